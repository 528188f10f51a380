"""The format of a cohort's volumes.csv. It loads no method, so that the Slicer panels can use it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from ..._core.errors import InputError
from ..._core.remarks import Remark
from ..._core.results import column_names, rounded, volume_columns
from ..._files.disk.paths import safe_name
from ..._files.tables.delimited import read_table, unescaped, write_table
from ..._files.tables.numbers import without_thousands_marks

TABLE, RATES = "volumes.csv", "rates.csv"
RATE_HEADING = re.compile(r"(.*?)\s*(?:\[(-?\d+)\])?\s*%/year", re.DOTALL | re.IGNORECASE)
OUR_COLUMNS = ("qc", "expected_dice", "intracranial_ml", "contrast", "doubtful")
VOLUME_HEADING = re.compile(r"(.*?)\s*\[(-?\d+)\]\s*mm3", re.DOTALL | re.IGNORECASE)


def rate_heading(name: str, label: int | None) -> str:
    return f"{name} %/year" if label is None else f"{name} [{label}] %/year"


def write_volume_table(path: Path, scans: Sequence[Any], last: Collection[str] = ()) -> None:
    """Write a row for each `ScanOutcome`: its own columns, one for each label, OUR_COLUMNS, and the `last`."""
    own_names = column_names(scan.columns for scan in scans)
    extra, last = [name for name in own_names if name not in last], [name for name in last if name in own_names]
    volumes = volume_columns([scan.volumes for scan in scans])
    rows: list[list[object]] = []
    for n, scan in enumerate(scans):
        own, mm3 = (scan.columns.get(name, "") for name in extra), (rounded(one[n], 2) for one in volumes.values())
        rows.append([scan.id, *own, *mm3, *our_cells(scan), *(scan.columns.get(name, "") for name in last)])
    taken = {name.casefold() for name in extra}
    ours = []
    for name in OUR_COLUMNS:
        while name in taken:  # the user's column keeps its name
            name = f"brainshape_{name}"
        ours.append(name)
    write_table(path, ["id", *extra, *volumes, *ours, *last], rows)


def our_cells(scan: Any) -> list[object]:
    """What a `ScanOutcome` has in OUR_COLUMNS."""
    return [scan.qc, scan.expected_dice, scan.intracranial_ml, scan.contrast, " ".join(map(str, scan.doubtful))]


def parse_labels(cell: str) -> tuple[int, ...] | None:
    """The label values in a cell of the column `doubtful`, or None if it holds anything else."""
    words = re.sub("[,;]", " ", cell).split()
    return tuple(sorted({*map(int, words)})) if all(re.fullmatch("-?[0-9]+", word) for word in words) else None


def read_volume_table(path: Path) -> tuple[dict[str, dict[str, str]], tuple[Remark, ...]]:
    """Each scan's cells by their headings, by its id, and what was assumed in reading them."""

    def is_scan(cells: list[str]) -> bool:
        return os.path.isdir(path.parent / safe_name(cells[0]))

    if not (table := read_table(path, {"id": ("id",)}, ["id"], is_data=is_scan)):
        return {}, ()
    header, scans = [*map(unescaped, table.header)], {}
    for row in table.rows:
        cells = dict(zip(header, map(unescaped, row.cells), strict=True))
        if not (scan_id := cells.pop(header[table.columns["id"]])):
            raise InputError(path, f"line {row.line} has no id", "Fill it in, or remove the row")
        if scan_id in scans:
            raise InputError(path, f"it lists {scan_id!r} twice", "Keep one row for each scan")
        scans[scan_id] = {heading: cell for heading, cell in cells.items() if heading}
    intracranial = our_heading(header, "intracranial_ml")
    measured = [name for name in header if VOLUME_HEADING.fullmatch(name) or name == intracranial]
    plain = without_thousands_marks(path, (row[name] for row in scans.values() for name in measured))
    for own in scans.values() if plain else ():
        own |= {name: plain.get(own[name], own[name]) for name in measured}
    return scans, table.notes


def our_heading(headings: Iterable[str], name: str) -> str:
    """The heading of one of OUR_COLUMNS, or "". It has a prefix where the user has a column of that name."""
    return max((one for one in headings if re.fullmatch(f"(brainshape_)*{name}", one, re.I)), key=len, default="")
