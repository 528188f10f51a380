"""Reading a cohort's volumes.csv back. It loads no method, so that the Slicer panels can use it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..._core.errors import InputError
from ..._core.results import column_names
from ..._files.tables.delimited import read_table

QUALITY_COLUMNS = ("qc", "expected_dice", "intracranial_ml")
"""Of a scan with labels; None for the others."""
VOLUME_HEADING = re.compile(r"(.*?)\s*\[(-?\d+)\]\s*mm3", re.DOTALL | re.IGNORECASE)
_AS_TEXT = re.compile(r"^'(?=\s*[=+@-])")  # what keeps a spreadsheet from running a cell


def read_volume_table(path: Path) -> tuple[dict[str, dict[str, str]], tuple[str, ...]]:
    """Each scan's cells by their headings, by its id, and what was assumed in reading them."""
    if not (table := read_table(path, {"id": ("id",)}, ["id"])):
        return {}, ()
    header, scans = [_AS_TEXT.sub("", heading) for heading in table.header], {}
    for row in table.rows:
        cells = dict(zip(header, (_AS_TEXT.sub("", cell) for cell in row.cells), strict=True))
        if not (scan_id := cells.pop(header[table.columns["id"]])):
            raise InputError(path, f"line {row.line} has no id", "Fill it in, or remove the row")
        if scan_id in scans:
            raise InputError(path, f"it lists {scan_id!r} twice", "Keep one row for each scan")
        scans[scan_id] = {heading: cell for heading, cell in cells.items() if heading}
    return scans, table.notes


def our_heading(headings: Iterable[str], name: str) -> str:
    """Of one of the `QUALITY_COLUMNS`. It has a prefix where the user has a column of this name."""
    return max((one for one in headings if re.fullmatch(f"(brainshape_)*{name}", one)), key=len, default="")


def own_columns(path: Path) -> dict[str, dict[str, str]]:
    """The user's columns in an earlier table, if there is one."""
    with suppress(InputError):
        scans = read_volume_table(path)[0]
        ours = {our_heading(column_names(scans.values()), name) for name in QUALITY_COLUMNS}
        return {
            scan_id: {
                name: cell for name, cell in row.items() if name not in ours and not VOLUME_HEADING.fullmatch(name)
            }
            for scan_id, row in scans.items()
        }
    return {}
