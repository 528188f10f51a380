"""The report of an evaluation of search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..reports import charts, page
from .search_scores import CORRELATION, PairScore, QueryScore, SearchScore

_MEASURES = (
    "Pi is the share of a query's k nearest scans by registration that a method also finds. Gamma is how much wider a "
    "ball its ranking needs to hold all of them; 1 is best. R² and the slope are those of a line from similarity to "
    "distance, in standard deviations, so the slope should be negative. Dice is that of a majority vote of k atlases."
)


def search_report(
    methods: Sequence[SearchScore],
    scores: Sequence[QueryScore],
    pairs: Sequence[PairScore],
    warnings: Sequence[str],
    settings: Mapping[str, object],
) -> str:
    headings = ("Method", "Pi", "Gamma", "R²", "Slope", "Dice", "Bytes a scan")
    rows = [
        (m.method, page.score(m.pi, 3), *_cells(m.gamma, m.r_squared, m.slope, m.dice), m.signature_bytes or "-")
        for m in methods
    ]
    first = methods[0].method
    by_query = [(s.query, s.method, *_cells(s.pi, s.gamma, s.dice)) for s in scores]
    return page.page(
        "Evaluation of search",
        "How well search finds the neighbours that deformable registration finds.",
        page.warnings(warnings),
        page.section("Methods", page.paragraph(_MEASURES), page.table(headings, rows, numeric=range(1, 7))),
        page.section(
            "Pairs", _scatter(pairs, first, f"Similarity, {first}"), _scatter(pairs, CORRELATION, "Correlation")
        ),
        page.section("Queries", page.table(("Query", "Method", "Pi", "Gamma", "Dice"), by_query, numeric=range(2, 5))),
        page.methods(
            "Its search (Zhu et al.) was scored against distances by deformable registration.", ["zhu"], settings
        ),
    )


def _scatter(pairs: Sequence[PairScore], method: str, label: str) -> page.Html:
    """Plot each pair's registration distance against its similarity by one method."""
    points = [
        (pair.similarity, pair.distance, charts.Mark(f"{pair.query} and {pair.scan}"))
        for pair in pairs
        if pair.method == method
    ]
    return charts.scatter(points, x_label=label, y_label="Registration distance")


def _cells(*scores: float | None) -> list[str]:
    """Format scores for a table, with a dash for one that was not measured."""
    return ["-" if score is None else f"{score:.3f}" for score in scores]
