"""The report on a population of shapes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..._methods.statistics.permutation import PERMUTATIONS
from ..reports import page
from ..reports.charts import GREY, PALETTE, Mark, scatter
from .question import FINDING, Model
from .result import Population, Shape, ShapeTest

_DRAWN = 5  # how many of the most unusual shapes are drawn
_SIDE = 300  # of a drawing, in pixels
_LEGAL, _ILLEGAL = Mark("Legal", PALETTE[0]), Mark("Illegal", PALETTE[1], square=True)
# Each view's name, and the sense in which its two LPS axes run across and down the page.
_VIEWS = {(0, 1): ("axial", (1, 1)), (0, 2): ("coronal", (1, -1)), (1, 2): ("sagittal", (1, -1))}


def shapes_report(
    population: Population, axes: Sequence[int], model: Model | None = None, typical: str | None = None
) -> str:
    """The HTML report of `shapes`. `axes` are the LPS axes along which the shapes extend."""
    order = sorted(range(len(population.shapes)), key=lambda n: -population.shapes[n].geodesic)
    ranked = [population.shapes[n] for n in order]
    dots = [
        (s.mahalanobis, s.geodesic, Mark(s.id, _mark(s).color, not s.legal, s.id if n < _DRAWN else ""))
        for n, s in enumerate(ranked)
    ]
    rows = [(n, s.id, f"{s.geodesic:.3f}", f"{s.mahalanobis:.1f}", _mark(s).title) for n, s in enumerate(ranked, 1)]
    figures = {
        "Shapes": len(ranked),
        "Illegal": sum(not shape.legal for shape in ranked),
        "Geodesic limit": f"{population.limit:.3f}",
        "Points": len(population.mean.names),
        "Knots": len(population.knots),
        "Modes of the model": len(population.model.modes),
    }
    drawings = [view for n in order[:_DRAWN] for view in _shape_views(population, n, axes)]
    test, surface = population.test, f"difference.vtk shows this on the surface of {typical}, in that scan's place."
    headings = "Rank", "Shape", "Geodesic", "Mahalanobis", "Variation"
    key = "A line joins each point, in colour, to its place in the mean, in grey. All are at one scale."
    caution = " Geodesic distances compare only under one ball and kernel."
    x, y, z, radius_mm = population.ball
    ball = f"The ball has its centre at ({x:.4g}, {y:.4g}, {z:.4g}) in LPS, and a radius of {radius_mm:.4g} mm."
    return page.page(
        "Shapes",
        "How far each shape lies from the mean, once position, rotation and size are removed.",
        page.headline_figures(figures.items()),
        page.warnings(population.warnings),
        _test_section(population.mean.points_lps, test, model, axes) if test and model else page.Html(),
        page.paragraph(surface) if model and typical else page.Html(),
        page.section(
            "The two distances",
            page.paragraph(
                "The geodesic distance grows quickly where points crowd together or pass each other, and a shape "
                "beyond its limit counts as illegal. The Mahalanobis distance is under a linear model of the others."
            ),
            scatter(dots, x_label="Mahalanobis distance", y_label="Geodesic distance", legend=(_LEGAL, _ILLEGAL)),
        ),
        page.section(
            "The most unusual shapes",
            page.paragraph(key),
            *(_row_of_three(drawings[n : n + 3]) for n in range(0, len(drawings), 3)),
        ),
        page.section("Ranking", page.table(headings, rows, numeric=(0, 2, 3))),
        page.methods(ball + caution, ["twining"]),
    )


def _test_section(mean_lps: np.ndarray, test: ShapeTest, model: Model, axes: Sequence[int]) -> page.Html:
    """A section that says whether shape depends on the tested column, and draws how each point of the mean moves."""
    differing, longest_mm = test.point_p < FINDING, float(np.linalg.norm(test.effects_mm, axis=1).max())
    extent_mm = float(np.ptp(mean_lps, axis=0).max()) or 1.0
    centred, scale = mean_lps - (mean_lps.min(axis=0) + mean_lps.max(axis=0)) / 2, 0.8 * _SIDE / extent_mm
    both = np.array([centred, centred + test.effects_mm * 0.08 * extent_mm / (longest_mm or 1)]) * scale
    views = [_drawing(points, PALETTE[1], name.capitalize(), differing) for name, points in _projections(both, axes)]
    words = (
        f"The shape {'depends' if test.p < FINDING else 'was not shown to depend'} on {model}: p = {test.p:.2g}, from "
        f"{PERMUTATIONS} permutations. Of its {len(differing)} points, {differing.sum()} differ by themselves, and are "
        f"drawn in colour. The longest movement is {longest_mm:.2g} mm {model.tested.units[-1]}; lines are enlarged."
    )
    return page.section(f"Shape and {test.column}", page.paragraph(words), _row_of_three(views))


def _mark(shape: Shape) -> Mark:
    """The colour, symbol and word that show whether a shape is legal."""
    return _LEGAL if shape.legal else _ILLEGAL


def _shape_views(population: Population, n: int, axes: Sequence[int]) -> list[page.Html]:
    """Draw the n-th shape against the mean in each plane, at the scale that fits the whole population."""
    shape, every = population.shapes[n], population.aligned_lps.reshape(-1, 3)
    middle = (every.min(axis=0) + every.max(axis=0)) / 2
    scale = 0.92 * _SIDE / (np.ptp(every, axis=0).max() or 1.0)
    both = (np.array([population.mean.points_lps, population.aligned_lps[n]]) - middle) * scale
    return [
        _drawing(points, _mark(shape).color, f"{shape.id}, {name}: geodesic {shape.geodesic:.3f}")
        for name, points in _projections(both, axes)
    ]


def _projections(points: np.ndarray, axes: Sequence[int]) -> Iterator[tuple[str, np.ndarray]]:
    """Project [..., 3] points, centred and in pixels, onto each plane of these axes. Yield its name and [..., 2]."""
    for plane in combinations(axes, 2):
        name, senses = _VIEWS[plane]
        yield name, points[..., plane] * senses + _SIDE / 2


def _row_of_three(figures: Sequence[page.Html]) -> page.Html:
    """A row of up to three figures, each a third of the page wide."""
    return page.gallery([*figures, page.Html(), page.Html()][:3])


def _drawing(both: np.ndarray, color: page.Color, caption: str, shown: np.ndarray | slice = slice(None)) -> page.Html:
    """An SVG figure of [2, point, xy] pixels: the mean in grey, and a line from each `shown` point to the shape's."""

    mean, own = both

    def dots(points: np.ndarray, ink: page.Color) -> str:
        path, width = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points), 7 if len(mean) < 100 else 4
        return f'<path d="{path}" stroke="rgb{ink}" stroke-width="{width}" stroke-linecap="round"/>'

    lines = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*ends) for ends in np.hstack([mean, own])[shown])
    return page.Html(
        f'<figure><svg viewBox="0 0 {_SIDE} {_SIDE}" width="100%" aria-label="{page.join(caption)}">'
        f'<rect width="{_SIDE}" height="{_SIDE}" rx="4" fill="#f4f6f9"/>{dots(mean, GREY)}'
        f'<path d="{lines}" stroke="rgb{color}" stroke-opacity="0.6"/>{dots(own[shown], color)}</svg>'
        f"<figcaption>{page.join(caption)}</figcaption></figure>"
    )
