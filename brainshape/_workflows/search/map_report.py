"""The colours and the report of a collection's map."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from ..._core.results import column_names
from ..._files.tables.text import parse_number
from ..reports import charts, page
from .map_result import CohortMap, Group, MappedScan

_RAMP = ((48, 36, 110), (44, 110, 150), (48, 170, 130), (160, 210, 70), (252, 230, 60))
_MISSING = ("", "na", "n/a", "nan")
_ALL_NAMED = 40  # in a larger map only the outliers are named
_MOST_ROWS = 200


def color_groups(scans: Sequence[MappedScan], column: str | None) -> tuple[Group, ...]:
    """Sort the scans into the legend's entries by one of their columns.

    Numbers fall into equal ranges. Of texts, the commonest get a colour and a shape each.
    """
    if column is None:
        return (Group("Scans", charts.PALETTE[0], False, tuple(scan.id for scan in scans)),)
    by_text: dict[str, list[str]] = {}
    for scan in scans:
        if (text := scan.columns.get(column, "")).casefold() not in _MISSING:
            by_text.setdefault(text, []).append(scan.id)
    numbers = {text: n for text in by_text if (n := parse_number(text)) is not None and math.isfinite(n)}
    if len(numbers) == len(by_text) and len(set(numbers.values())) > len(_RAMP):
        groups = _range_groups(by_text, numbers)
    else:
        colors = len(charts.PALETTE)
        common = sorted(by_text, key=lambda text: (-len(by_text[text]), text))[: 2 * colors]
        groups = [
            Group(text, charts.PALETTE[n % colors], n >= colors, tuple(by_text[text]))
            for n, text in enumerate(sorted(common, key=lambda text: (numbers.get(text, math.inf), text)))
        ]
    colored = {id for group in groups for id in group.ids}
    name = "No value" if len(colored) == sum(map(len, by_text.values())) else "Other"
    groups.append(Group(name, charts.GREY, False, tuple(scan.id for scan in scans if scan.id not in colored)))
    return tuple(group for group in groups if group.ids)


def _range_groups(by_text: Mapping[str, list[str]], numbers: Mapping[str, float]) -> list[Group]:
    """Split a numeric column into equal ranges, each with a colour of the ramp. Empty ranges are left out.

    For each cell's text, `by_text` gives the ids of the scans that have it and `numbers` its value.
    """
    low, high = min(numbers.values()), max(numbers.values())
    ranges: dict[int, list[str]] = {}
    for text in sorted(numbers, key=numbers.__getitem__):
        ranges.setdefault(min(int(len(_RAMP) * (numbers[text] - low) / (high - low)), len(_RAMP) - 1), []).append(text)
    groups = []
    for n, texts in ranges.items():
        name = " to ".join(dict.fromkeys((texts[0], texts[-1])))
        groups.append(Group(name, _RAMP[n], False, tuple(id for text in texts for id in by_text[text])))
    return groups


def map_report(result: CohortMap, column: str | None) -> str:
    """The HTML report of a map, coloured by this column."""
    counts = ("Scans", result.scans), ("Outliers", result.outliers), ("Likely duplicates or rescans", result.duplicates)
    return page.page(
        "Cohort map",
        "The scans, placed by shape",
        page.warnings(result.warnings),
        page.headline_figures((name, len(items)) for name, items in counts),
        _map_section(result, column),
        _outliers_section(result),
        _duplicates_section(result),
        page.methods(
            f"The {len(result.scans)} scans were compared by their edges (Zhu et al.), and placed on the two "
            "main components of those similarities.",
            ["zhu"],
        ),
    )


def _map_section(result: CohortMap, column: str | None) -> page.Html:
    group_of = {id: group for group in result.groups for id in group.ids}
    points = []
    for scan in sorted(result.scans, key=lambda scan: scan.typicality):  # where names collide, the least typical wins
        title = "; ".join([scan.id, *(f"{name}: {value}" for name, value in scan.columns.items())])
        label = scan.id if scan.outlier or len(result.scans) <= _ALL_NAMED else ""
        group = group_of[scan.id]
        points.append((scan.x, scan.y, charts.Mark(title, group.color, group.square, label)))
    legend = [charts.Mark(group.name, group.color, group.square) for group in result.groups] if column else []
    note = page.paragraph(
        "Scans of like shape lie together. Two directions show only part of the differences, so close scans "
        "need not be alike. Hover over a scan for its name and columns."
    )
    picture = charts.scatter(points, x_label="First component", y_label="Second component", legend=legend)
    return page.section(f"Map, coloured by {column}" if column else "Map", note, picture)


def _outliers_section(result: CohortMap) -> page.Html:
    extra = column_names(scan.columns for scan in result.outliers)
    rows = [
        (s.id, page.score(s.typicality, 3), s.nearest, *(s.columns.get(name, "") for name in extra))
        for s in result.outliers
    ]
    note = (
        f"Scans with fewer than {result.rank} others at a similarity of {result.outlier_below:.3f} or more. "
        "Look for unusual anatomy, another contrast, or a failed alignment."
    )
    return _table_section("Outliers", note, ("Scan", "Typicality", "Nearest scan", *extra), rows, 1, "map.csv")


def _duplicates_section(result: CohortMap) -> page.Html:
    rows = [
        (d.first, d.second, page.score(d.similarity, 3), "yes" if d.same_image else "no") for d in result.duplicates
    ]
    note = f"Pairs with a similarity of {result.duplicate_from:.3f} or more, far above that of most neighbours."
    headings = "Scan", "Other scan", "Similarity", "Same image"
    return _table_section("Likely duplicates or rescans", note, headings, rows, 2, "duplicates.csv")


def _table_section(
    heading: str, note: str, headings: Sequence[str], rows: Sequence[Sequence[object]], numeric: int, file: str
) -> page.Html:
    """A section with a note and a table's first rows. `numeric` is the column of numbers, and `file` has all rows."""
    if not rows:
        return page.section(heading, page.paragraph(note), page.paragraph("There are none."))
    more = f" The first {_MOST_ROWS} are shown, and {file} has them all." if len(rows) > _MOST_ROWS else ""
    table = page.table(headings, rows[:_MOST_ROWS], numeric=(numeric,))
    return page.section(heading, page.paragraph(note, more), table)
