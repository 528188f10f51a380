"""Charts as inline SVG: scatter plots, line charts and graphs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .graph_layout import graph_layout
from .page import Color, Html, join

PALETTE = ((0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233))
GREY = (190, 196, 205)

_WIDTH, _HEIGHT = 960, 540
_LEFT, _RIGHT, _TOP, _BOTTOM = 80, _WIDTH - 30, 20, _HEIGHT - 55
_LETTER = 7.5  # a generous width, for keeping texts apart
_LONGEST_LABEL = 20


@dataclass(frozen=True)
class Mark:
    """How a point looks. `title` shows on hovering, and `label` above it where there is room."""

    title: str
    color: Color = PALETTE[0]
    square: bool = False
    label: str = ""
    href: str = ""


def ramp(colors: Sequence[Color], fraction: float) -> Color:
    """The colour at a fraction of the way through equally spaced colours."""
    red, green, blue = (round(np.interp(fraction, np.linspace(0, 1, len(colors)), c)) for c in np.transpose(colors))
    return red, green, blue


def scatter(
    points: Sequence[tuple[float, float, Mark]], *, x_label: str, y_label: str, legend: Sequence[Mark] = ()
) -> Html:
    """Points that are not finite are left out. The legend shows each of its marks with its title."""
    points = [point for point in points if np.isfinite(point[:2]).all()]
    xs, ys = _Axis([p[0] for p in points], _LEFT, _RIGHT), _Axis([p[1] for p in points], _BOTTOM, _TOP)
    marks = _marks([(xs.place(x), ys.place(y), mark) for x, y, mark in points], 6 if len(points) < 100 else 4)
    return _svg(f"{y_label} against {x_label}", _HEIGHT, [*_axes(xs, ys, x_label, y_label), *marks], legend)


def small_scatter(
    xs: np.ndarray,
    ys: np.ndarray,
    lines: Sequence[tuple[float, float, float, float]],
    *,
    x_label: str,
    y_label: str,
    groups: Sequence[str] = (),
) -> Html:
    """A small scatter plot, for a page of many.

    Each line runs from one (x, y) to another. `groups` name the places 0, 1, ... along x.
    """
    left, right, top, bottom = 56, 325, 10, 190
    across = _Axis([-0.5, len(groups) - 0.5] if groups else xs.tolist(), left, right, 5)
    up = _Axis(ys.tolist(), bottom, top, 5)
    ticks: list[tuple[float, str]] = list(enumerate(groups)) or [(x, f"{x:.10g}") for x in across.ticks]
    grid = "".join(f"M{left} {up.place(y):.1f}H{right}" for y in up.ticks)
    dots = "".join(f"M{across.place(x):.0f} {up.place(y):.0f}h0" for x, y in zip(xs, ys, strict=True))
    ends = ((across.place(a), up.place(b), across.place(c), up.place(d)) for a, b, c, d in lines)
    parts = [
        f'<path d="{grid}" stroke="#dde2e9"/>',
        f'<path d="{dots}" stroke="rgb{PALETTE[0]}" stroke-opacity="0.7" stroke-width="4" stroke-linecap="round"/>',
        *('<path d="M{:.1f} {:.1f}L{:.1f} {:.1f}" stroke="#c62828" stroke-width="2"/>'.format(*one) for one in ends),
        *(_text(across.place(x), bottom + 16, text[:_LONGEST_LABEL]) for x, text in ticks),
        *(_text(left - 6, up.place(y) + 4, f"{y:.10g}", "end") for y in up.ticks),
        _text((left + right) / 2, bottom + 33, x_label),
        f'<g transform="rotate(-90)">{_text(-(top + bottom) / 2, 12, y_label)}</g>',
    ]
    return _svg(f"{y_label} against {x_label}", 230, parts, (), 340)


def line_chart(series: Mapping[str, Sequence[tuple[float, float]]], *, x_label: str, y_label: str) -> Html:
    """A line through the finite (x, y) of each name."""
    series = {name: [point for point in points if np.isfinite(point).all()] for name, points in series.items()}
    every = [point for points in series.values() for point in points]
    xs, ys = _Axis([x for x, _ in every], _LEFT, _RIGHT), _Axis([y for _, y in every], _BOTTOM, _TOP)
    parts = _axes(xs, ys, x_label, y_label)
    legend = [Mark(name, PALETTE[n % len(PALETTE)]) for n, name in enumerate(series)]
    for key, points in zip(legend, series.values(), strict=True):
        dots = [(xs.place(x), ys.place(y), Mark(f"{key.title}: {x:.4g}, {y:.4g}", key.color)) for x, y in points]
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y, _ in dots)
        parts += [f'<polyline points="{path}" fill="none" stroke="rgb{key.color}" stroke-width="2"/>', *_marks(dots, 3)]
    return _svg(f"{y_label} against {x_label}", _HEIGHT, parts, legend)


def graph(nodes: Sequence[Mark], edges: Sequence[tuple[int, int]], *, title: str, legend: Sequence[Mark] = ()) -> Html:
    """Draw a graph, whose edges hold positions in `nodes`. Where labels would collide, the earlier node wins."""
    root = math.sqrt(max(len(nodes), 1))
    height, radius, margin = min(round(180 + 60 * root), 720), min(max(70 / root, 6), 11), (80, 36)
    size = _WIDTH - 2 * margin[0], height - 2 * margin[1]
    places = graph_layout(len(nodes), edges, size, gap=min(0.55 * math.sqrt(size[0] * size[1]) / root, 90)) + margin
    path = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*places[a], *places[b]) for a, b in edges)
    lines = f'<path d="{path}" fill="none" stroke="rgb{GREY}" stroke-width="{max(radius / 10, 1):.1f}"/>'
    marks = _marks([(x, y, node) for (x, y), node in zip(places, nodes, strict=True)], radius)
    return _svg(title, height, [lines, *marks], legend)


class _Axis:
    """Round ticks that span the values, laid between two pixel positions."""

    def __init__(self, values: Sequence[float], start: float, end: float, steps: int = 7) -> None:
        low, high = min(values, default=0.0), max(values, default=1.0)
        if math.isclose(low, high):
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        rough = (high - low) / steps
        step = next(s for factor in (1, 2, 5, 10) if (s := factor * 10 ** math.floor(math.log10(rough))) >= rough)
        self.ticks = [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
        self._start, self._end = start, end

    def place(self, value: float) -> float:
        """The pixel position of a value."""
        return self._start + (self._end - self._start) * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])


def _axes(xs: _Axis, ys: _Axis, x_label: str, y_label: str) -> list[str]:
    """The SVG elements of a chart's grid lines, tick labels and axis titles."""
    grid = "".join(f"M{xs.place(x):.1f} {_TOP}V{_BOTTOM}" for x in xs.ticks)
    grid += "".join(f"M{_LEFT} {ys.place(y):.1f}H{_RIGHT}" for y in ys.ticks)
    return [
        f'<path d="{grid}" stroke="#dde2e9"/>',
        *(_text(xs.place(x), _BOTTOM + 20, f"{x:.10g}") for x in xs.ticks),
        *(_text(_LEFT - 8, ys.place(y) + 4, f"{y:.10g}", "end") for y in ys.ticks),
        _text((_LEFT + _RIGHT) / 2, _BOTTOM + 44, x_label),
        f'<g transform="rotate(-90)">{_text(-(_TOP + _BOTTOM) / 2, 14, y_label)}</g>',
    ]


def _marks(placed: Sequence[tuple[float, float, Mark]], radius: float) -> list[str]:
    """The SVG elements of marks at (x, y) pixels, and of those of their labels that overlap no earlier one."""
    labels: list[str] = []
    taken: list[tuple[float, float, float]] = []
    for x, y, mark in placed:
        # Ids tend to differ at their ends.
        label = mark.label if len(mark.label) <= _LONGEST_LABEL else f"{mark.label[:9]}…{mark.label[-10:]}"
        half = len(label) * _LETTER / 2
        x, y = min(max(x, half), _WIDTH - half), y - radius - 4
        if label and not any(abs(x - a) < half + other and abs(y - b) < 14 for a, b, other in taken):
            taken.append((x, y, half))
            labels.append(_text(x, y, label))
    halo = '<g stroke="#fff" stroke-width="3" stroke-linejoin="round" paint-order="stroke" pointer-events="none">'
    return [*(_shape(x, y, mark, radius) for x, y, mark in placed), halo, *labels, "</g>"]


def _shape(x: float, y: float, mark: Mark, radius: float) -> str:
    """One mark as an SVG circle or square, with its tooltip and any link."""
    tag, place = "circle", f'cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"'
    if mark.square:
        side = 2 * radius
        tag, place = "rect", f'x="{x - radius:.1f}" y="{y - radius:.1f}" width="{side:.1f}" height="{side:.1f}"'
    shape = f'<{tag} {place} fill="rgb{mark.color}" stroke="#1c2430"><title>{join(mark.title)}</title></{tag}>'
    return f'<a href="{join(mark.href)}">{shape}</a>' if mark.href else shape


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{join(text)}</text>'


def _svg(title: str, height: int, parts: Iterable[str], legend: Sequence[Mark], view_width: int = _WIDTH) -> Html:
    """Wrap SVG elements into one picture, with the legend in rows below them."""
    body, x = "\n".join(parts), float(_LEFT)
    height += 28 if legend else 0
    for mark in legend:
        width = 40 + len(mark.title) * _LETTER
        if x > _LEFT and x + width > _WIDTH:
            x, height = _LEFT, height + 22
        body += _shape(x, height - 14, mark, 6) + _text(x + 12, height - 10, mark.title, "start")
        x += width
    return Html(
        f'<svg viewBox="0 0 {view_width} {height}" width="100%" font-size="13" fill="#1c2430" '
        f'aria-label="{join(title)}">{body}</svg>'
    )
