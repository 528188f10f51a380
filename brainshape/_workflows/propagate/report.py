"""The report of a propagated cohort."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from scipy.cluster.hierarchy import DisjointSet

from ..._core.results import column_names
from ..pipeline.provenance import Provenance
from ..pipeline.result import ScanOutcome
from ..reports import charts, page
from ..reports.pictures import CONFIDENCE_COLORS
from ..results.links import scan_href, scan_link, worst_first

_FLOW = "Votes also flowed through the other scans of the collection (Cardoso et al.)."
_ALL_NAMED = 40  # in a larger graph only the worst scans are named
_WORST_NAMED = 10
_LINKS_DRAWN = 3
_LEAST_COLOR_RANGE = 0.1  # so that trifling differences do not look alarming
_SOURCE_COLOR = (0, 158, 115)


def cohort_report(
    *,
    scans: Sequence[ScanOutcome],
    edges: Sequence[tuple[str, str, float]],
    warnings: Sequence[str],
    provenance: Provenance,
    notes: Sequence[str] = (),
) -> str:
    """One HTML document, for the folder above the scans' own. An edge is two ids and their similarity."""
    ranked = sorted((scan for scan in scans if not scan.source), key=worst_first)
    sources = [scan for scan in scans if scan.source]
    figures: list[tuple[str, object]] = [("Scans", len(scans)), ("Sources", len(sources))]
    if expected := [dice for scan in ranked if (dice := scan.expected_dice) is not None]:
        figures += [("Mean expected Dice", f"{sum(expected) / len(expected):.2f}"), ("Lowest", f"{min(expected):.2f}")]
    if doubtful := sum(scan.qc in ("check", "fail") for scan in ranked):
        figures.append(("To check", doubtful))
    return page.page(
        "Cohort",
        "Propagation from the sources to the other scans",
        page.warnings(warnings),
        page.headline_figures(figures),
        _graph_section(ranked, sources, edges, expected),
        _ranking_section(ranked),
        _sources_section(sources),
        page.methods(f"{provenance.in_words()} {_FLOW}", ("cardoso", "zhu"), provenance.settings()),
        page.notes(notes),
    )


def _column_names(scans: Sequence[ScanOutcome]) -> list[str]:
    return column_names(scan.columns for scan in scans)


def _ranking_section(ranked: Sequence[ScanOutcome]) -> page.Html:
    if not ranked:
        return page.section("Scans", page.paragraph("Every scan is a source, so nothing was propagated."))
    extra = _column_names(ranked)
    rows = [
        (
            scan_link(scan),
            scan.qc or "",
            "" if scan.expected_dice is None else page.score(scan.expected_dice, 3),
            "" if scan.intracranial_ml is None else f"{scan.intracranial_ml:,.0f}",
            f"{scan.indirect:.0%}",
            f"{scan.unreached:.0%}",
            *(scan.columns.get(name, "") for name in extra),
            " ".join(scan.warnings),
        )
        for scan in ranked
    ]
    note = page.paragraph(
        "Inspect the first ones. Expected Dice is an estimate of the mean over a scan's labels, made without "
        "true ones. Indirect is the share of the scan that was reached through other scans."
    )
    headings = ("Scan", "QC", "Expected Dice", "Intracranial (mL)", "Indirect", "Unreached", *extra, "Warnings")
    return page.section("Scans, worst first", note, page.table(headings, rows, numeric=(2, 3, 4, 5)))


def _sources_section(sources: Sequence[ScanOutcome]) -> page.Html:
    if not sources:
        return page.section("Sources", page.paragraph("Every source is partial, and so is listed among the scans."))
    extra = _column_names(sources)
    rows = [(scan_link(s), *(s.columns.get(name, "") for name in extra), " ".join(s.warnings)) for s in sources]
    return page.section("Sources", page.table(("Source", *extra, "Warnings"), rows))


def _graph_section(
    ranked: Sequence[ScanOutcome],
    sources: Sequence[ScanOutcome],
    edges: Sequence[tuple[str, str, float]],
    expected: Sequence[float],
) -> page.Html:
    """The cohort drawn as a graph, with each scan coloured by its `expected` Dice."""
    scans, high = [*ranked, *sources], max([*expected, _LEAST_COLOR_RANGE])
    low = min([*expected, high - _LEAST_COLOR_RANGE])
    named = len(scans) if len(scans) <= _ALL_NAMED else _WORST_NAMED

    def mark(scan: ScanOutcome, label: str) -> charts.Mark:
        if scan.source:
            return charts.Mark(f"{scan.id}: source", _SOURCE_COLOR, True, label, scan_href(scan))
        if (dice := scan.expected_dice) is None:
            return charts.Mark(scan.id, charts.GREY, False, label, scan_href(scan))
        color = charts.ramp(CONFIDENCE_COLORS, (dice - low) / (high - low))
        return charts.Mark(f"{scan.id}: expected Dice {dice:.3f}", color, False, label, scan_href(scan))

    nodes = [mark(scan, scan.id if n < named else "") for n, scan in enumerate(scans)]
    legend = [charts.Mark("Source", _SOURCE_COLOR, square=True)] if sources else []
    if len(expected) < len(ranked):
        legend.append(charts.Mark("Scan without labels", charts.GREY))
    note = page.paragraph(
        "Each scan is drawn with its strongest links only. Bright scans are doubtful. "
        "Hover over a scan for its name, and click it for its results."
    )
    picture = charts.graph(nodes, _strongest_links(scans, edges), title="The cohort's graph", legend=legend)
    scale = page.legend(CONFIDENCE_COLORS, (f"{low:.2f}", "Expected Dice", f"{high:.2f}")) if expected else page.Html()
    return page.section("Graph", note, picture, scale)


def _strongest_links(scans: Sequence[ScanOutcome], edges: Sequence[tuple[str, str, float]]) -> list[tuple[int, int]]:
    """Each scan's best few links, and those that hold the graph together, by position. All would draw as a blot."""
    position = {scan.id: n for n, scan in enumerate(scans)}
    pairs = [sorted((position[a], position[b])) for a, b, _ in sorted(edges, key=lambda edge: (-edge[2], edge))]
    seen: Counter[int] = Counter()
    joined, kept = DisjointSet(range(len(scans))), []
    for a, b in dict.fromkeys((a, b) for a, b in pairs if a != b):
        # A link to a source counts for the source alone, or the nearest source would be the hub of everything.
        ends = [end for end in (a, b) if scans[end].source] or [a, b]
        seen.update(ends)
        if joined.merge(a, b) or any(seen[end] <= _LINKS_DRAWN for end in ends):
            kept.append((a, b))
    return kept
