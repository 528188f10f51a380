"""Charts, drawn by matplotlib as SVG. It is slow to import, so that waits until one is drawn."""

from __future__ import annotations

import io
import math
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._files.library_warnings import ignoring_warnings_of
from .page import Color, Html, css_color, image
from .pictures import SIGNED_COLORS

PALETTE = ((0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233))
GREY = (190, 196, 205)
BLUE, ORANGE = map(css_color, PALETTE[:2])

_STYLE = {
    "svg.fonttype": "none",  # text stays text, which can be edited for a paper
    "svg.hashsalt": "BrainShape",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
}
_WIDTH_INCHES = 10.0
_LONGEST_LABEL = 20
_drawing = threading.RLock()  # matplotlib's settings belong to the whole process


@dataclass(frozen=True)
class Mark:
    """How a point looks. `title` shows on hovering, and `label` above it where there is room."""

    title: str
    color: Color = PALETTE[0]
    square: bool = False
    label: str = ""
    href: str = ""


@contextmanager
def new_figure(height_inches: float, width_inches: float = _WIDTH_INCHES) -> Iterator[Any]:
    """A matplotlib figure in our style, whatever the user's own is. Save it within this context."""
    import matplotlib.style
    from matplotlib.figure import Figure

    # Its warnings of letters that a font lacks are laid at the caller's door. The browser has other fonts.
    with _drawing, matplotlib.style.context(["default", _STYLE]), ignoring_warnings_of(r"(matplotlib|brainshape)"):
        yield Figure((width_inches, height_inches), layout="constrained")


@contextmanager
def panels(count: int, columns: int = 4, height_inches: float = 2.1) -> Iterator[tuple[Any, list[Any]]]:
    """A `new_figure` with so many small plots, in rows."""
    rows = math.ceil(count / columns)
    with new_figure(rows * height_inches) as figure:
        yield figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def plain(text: str, longest: int = 60) -> str:
    """A user's text as a chart can hold it. Ids tend to differ at their ends, so a long one loses its middle."""
    text = re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"


def as_svg(figure: Any) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return buffer.getvalue()


def as_png(figure: Any, dots_an_inch: int = 150) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=dots_an_inch, metadata={"Software": None})
    return buffer.getvalue()


def shown(content: bytes, description: str) -> Html:
    """A saved figure, for a page. On a narrow screen it scrolls, so that its text stays legible."""
    kind = "png" if content.startswith(b"\x89PNG") else "svg+xml"
    return Html('<div class="chart">{}</div>').format(image(kind, content, description))


def signed_colors(limit: float) -> Any:
    """matplotlib's mapping of values from minus `limit` to `limit` onto the SIGNED_COLORS."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    return ScalarMappable(
        Normalize(-limit, limit), LinearSegmentedColormap.from_list("", np.divide(SIGNED_COLORS, 255))
    )


def add_signed_scale(figure: Any, plots: Sequence[Any], limit: float, words: str) -> None:
    """Draw the scale of `signed_colors` under these plots."""
    sizes = {"shrink": 0.45, "aspect": 30, "fraction": 0.05, "pad": 0.02}
    figure.colorbar(signed_colors(limit), ax=plots, location="bottom", extend="both", label=plain(words, 120), **sizes)


def ramp(colors: Sequence[Color], fraction: float) -> Color:
    """The colour at a fraction of the way through equally spaced colours."""
    red, green, blue = (round(np.interp(fraction, np.linspace(0, 1, len(colors)), c)) for c in np.transpose(colors))
    return red, green, blue


def scatter(
    points: Sequence[tuple[float, float, Mark]], *, x_label: str, y_label: str, legend: Sequence[Mark] = ()
) -> Html:
    """Points that are not finite are left out. The legend shows each of its marks with its title."""
    points = [point for point in points if np.isfinite(point[:2]).all()]
    with new_figure(5.5) as figure:
        axes = figure.add_subplot(xlabel=plain(x_label), ylabel=plain(y_label))
        return _marked(figure, axes, points, legend, f"{y_label} against {x_label}")


def line_chart(series: Mapping[str, Sequence[tuple[float, float]]], *, x_label: str, y_label: str) -> Html:
    """A line through the (x, y) of each name."""
    with new_figure(5) as figure:
        axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
        for (name, points), color in zip(series.items(), PALETTE, strict=False):
            axes.plot(*np.reshape(points, (-1, 2)).T, "o-", markersize=3, color=css_color(color), label=name)
        axes.legend(frameon=False)
        return shown(as_svg(figure), f"{y_label} against {x_label}")


def graph(nodes: Sequence[Mark], edges: Sequence[tuple[int, int]], *, title: str, legend: Sequence[Mark] = ()) -> Html:
    """Draw a graph, whose edges hold positions in `nodes`. Where labels would collide, the earlier node wins."""
    from .graph_layout import graph_layout  # it loads scipy's graphs

    root = math.sqrt(max(len(nodes), 1))
    size = _WIDTH_INCHES, min(1.8 + 0.6 * root, 7.2)
    places = graph_layout(
        len(nodes), edges, (100 * size[0], 100 * size[1]), min(55 * math.prod(size) ** 0.5 / root, 90)
    )
    with new_figure(size[1]) as figure:
        axes = figure.add_subplot()
        axes.set_axis_off()
        ends = places[np.reshape(edges, (-1, 2)).astype(int)]
        axes.plot(*np.insert(ends, 2, np.nan, axis=1).reshape(-1, 2).T, color=css_color(GREY), linewidth=1, zorder=0)
        return _marked(figure, axes, [(x, y, node) for (x, y), node in zip(places, nodes, strict=True)], legend, title)


def _marked(
    figure: Any, axes: Any, points: Sequence[tuple[float, float, Mark]], legend: Sequence[Mark], title: str
) -> Html:
    """Draw the marks, and return the figure as inline SVG, in which each has its tooltip and any link."""
    for square, marker in enumerate("os"):
        if own := [n for n, point in enumerate(points) if point[2].square == square]:
            colors = [css_color(points[n][2].color) for n in own]
            xs, ys = np.array([points[n][:2] for n in own]).T
            dots = axes.scatter(xs, ys, 60 if len(points) < 100 else 22, colors, marker, linewidths=0.5, ec="#1c2430")
            dots.set_urls([f"#{n}" for n in own])
    axes.margins(0.08)
    axes.autoscale_view()
    _label(axes, points)
    if legend:
        keys = [axes.scatter([], [], 40, css_color(one.color), "os"[one.square]) for one in legend]
        figure.legend(
            keys, [plain(one.title, 30) for one in legend], loc="outside lower center", ncols=5, frameon=False
        )

    def anchor(found: re.Match[str]) -> str:
        mark = points[int(found[1])][2]
        return Html("<a{}><title>{}</title>").format(
            Html(' href="{}"').format(mark.href) if mark.href else "", mark.title
        )

    body = re.sub(
        r'<a xlink:href="#(\d+)"[^>]*>', anchor, as_svg(figure).decode().partition("<svg")[2].partition(">")[2]
    )
    start = Html('<div class="chart"><svg viewBox="0 0 {:g} {:g}" aria-label="{}">')
    return start.format(*72 * figure.get_size_inches(), title) + Html(body) + Html("</div>")


def _label(axes: Any, points: Sequence[tuple[float, float, Mark]]) -> None:
    """Write those of the marks' labels that overlap no earlier one."""
    taken: list[tuple[float, float, float]] = []
    for x, y, mark in points:
        if label := plain(mark.label, _LONGEST_LABEL):
            (across, up), half = axes.transData.transform((x, y)), 3.8 * len(label)
            if not any(abs(across - a) < half + other and abs(up - b) < 14 for a, b, other in taken):
                taken.append((across, up, half))
                axes.annotate(label, (x, y), (0, 7), textcoords="offset points", ha="center", in_layout=False)
