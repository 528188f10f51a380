"""The report on a population of shapes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..._methods.statistics.permutation import PERMUTATIONS
from ..reports.charts import GREY, PALETTE, Mark, scatter
from ..reports.page import (
    Color,
    Html,
    bullets,
    gallery,
    headline_figures,
    join,
    page,
    paragraph,
    section,
    table,
    warnings,
)
from ..reports.papers import citations
from .question import FINDING, Model
from .result import Population, Shape, ShapeTest

_DRAWN = 5
_SIDE = 300
_LEGAL, _ILLEGAL = Mark("Legal", PALETTE[0]), Mark("Illegal", PALETTE[1], square=True)
# Each view's name, and the sense in which its two LPS axes run across and down the page.
_VIEWS = {(0, 1): ("axial", (1, 1)), (0, 2): ("coronal", (1, -1)), (1, 2): ("sagittal", (1, -1))}


def shapes_report(
    population: Population, axes: Sequence[int], model: Model | None = None, typical: str | None = None
) -> str:
    """`axes` are those of LPS along which the shapes extend."""
    order = sorted(range(len(population.shapes)), key=lambda n: -population.shapes[n].geodesic)
    ranked = [population.shapes[n] for n in order]
    dots = [
        (s.mahalanobis, s.geodesic, Mark(s.id, _look(s).color, not s.legal, s.id if n < _DRAWN else ""))
        for n, s in enumerate(ranked)
    ]
    rows = [(n, s.id, f"{s.geodesic:.3f}", f"{s.mahalanobis:.1f}", _look(s).title) for n, s in enumerate(ranked, 1)]
    figures = {
        "Shapes": len(ranked),
        "Illegal": sum(not shape.legal for shape in ranked),
        "Geodesic limit": f"{population.limit:.3f}",
        "Points": len(population.mean.names),
        "Knots": len(population.knots),
        "Modes of the model": len(population.model.modes),
    }
    drawings = [view for n in order[:_DRAWN] for view in _views(population, n, axes)]
    ball = "The ball has its centre at ({:.4g}, {:.4g}, {:.4g}) in LPS, and a radius of {:.4g} mm."
    return page(
        "Shapes",
        "How far each shape lies from the mean, once position, rotation and size are removed.",
        headline_figures(figures.items()),
        warnings(population.warnings),
        _test(population.mean.points_lps, population.test, model, axes) if population.test and model else Html(),
        paragraph(f"difference.vtk shows this on the surface of {typical}, in that scan's place.")
        if model and typical
        else Html(),
        section(
            "The two distances",
            paragraph(
                "The geodesic distance grows quickly where points crowd together or pass each other, and a shape "
                "beyond its limit counts as illegal. The Mahalanobis distance is under a linear model of the others."
            ),
            scatter(dots, x_label="Mahalanobis distance", y_label="Geodesic distance", legend=(_LEGAL, _ILLEGAL)),
        ),
        section(
            "The most unusual shapes",
            paragraph("A line joins each point, in colour, to its place in the mean, in grey. All are at one scale."),
            *(gallery((drawings[n : n + 3] + [Html("")] * 2)[:3]) for n in range(0, len(drawings), 3)),
        ),
        section("Ranking", table(("Rank", "Shape", "Geodesic", "Mahalanobis", "Variation"), rows, numeric=(0, 2, 3))),
        section(
            "Method",
            paragraph(ball.format(*population.ball), " Geodesic distances compare only under one ball and kernel."),
            bullets(citations(["twining"])),
        ),
    )


def _test(mean_lps: np.ndarray, test: ShapeTest, model: Model, axes: Sequence[int]) -> Html:
    differing, longest_mm = test.point_p < FINDING, float(np.linalg.norm(test.effects_mm, axis=1).max())
    extent_mm = float(np.ptp(mean_lps, axis=0).max()) or 1.0
    centred, scale = mean_lps - (mean_lps.min(axis=0) + mean_lps.max(axis=0)) / 2, 0.8 * _SIDE / extent_mm
    both = np.array([centred, centred + test.effects_mm * 0.08 * extent_mm / (longest_mm or 1)]) * scale
    views = []
    for plane in combinations(axes, 2):
        name, senses = _VIEWS[plane]
        mean, moved = both[..., plane] * senses + _SIDE / 2
        views.append(_drawing(mean, moved, PALETTE[1], name.capitalize(), differing))
    words = (
        f"The shape {'depends' if test.p < FINDING else 'was not shown to depend'} on {model}: p = {test.p:.2g}, from "
        f"{PERMUTATIONS} permutations. Of its {len(differing)} points, {differing.sum()} differ by themselves, and are "
        f"drawn in colour. The longest movement is {longest_mm:.2g} mm {model.tested.units[-1]}; lines are enlarged."
    )
    return section(f"Shape and {test.column}", paragraph(words), gallery((views + [Html("")] * 2)[:3]))


def _look(shape: Shape) -> Mark:
    return _LEGAL if shape.legal else _ILLEGAL


def _views(population: Population, n: int, axes: Sequence[int]) -> list[Html]:
    shape, every = population.shapes[n], population.aligned_lps.reshape(-1, 3)
    middle = (every.min(axis=0) + every.max(axis=0)) / 2
    scale = 0.92 * _SIDE / (np.ptp(every, axis=0).max() or 1.0)
    both = (np.array([population.mean.points_lps, population.aligned_lps[n]]) - middle) * scale
    views = []
    for plane in combinations(axes, 2):
        name, senses = _VIEWS[plane]
        mean, own = both[..., plane] * senses + _SIDE / 2
        views.append(_drawing(mean, own, _look(shape).color, f"{shape.id}, {name}: geodesic {shape.geodesic:.3f}"))
    return views


def _drawing(
    mean: np.ndarray, own: np.ndarray, color: Color, caption: str, shown: np.ndarray | slice = slice(None)
) -> Html:
    def dots(points: np.ndarray, ink: Color) -> str:
        path, width = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points), 7 if len(mean) < 100 else 4
        return f'<path d="{path}" stroke="rgb{ink}" stroke-width="{width}" stroke-linecap="round"/>'

    lines = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*ends) for ends in np.hstack([mean, own])[shown])
    return Html(
        f'<figure><svg viewBox="0 0 {_SIDE} {_SIDE}" width="100%" aria-label="{join(caption)}">'
        f'<rect width="{_SIDE}" height="{_SIDE}" rx="4" fill="#f4f6f9"/>{dots(mean, GREY)}'
        f'<path d="{lines}" stroke="rgb{color}" stroke-opacity="0.6"/>{dots(own[shown], color)}</svg>'
        f"<figcaption>{join(caption)}</figcaption></figure>"
    )
