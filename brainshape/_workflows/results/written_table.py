"""A cohort's table as it was written and as it is found. What differs between the two is a user's edit.

A hidden copy remembers what was written.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..._core.errors import InputError
from ..._core.remarks import Remark, some_of
from ..._core.results import column_names
from ..._files.disk.atomic import atomic_path
from ..._files.stored_formats import StoredFormat
from ..inputs.choices import CONTRASTS
from .decisions import COLUMN, CONTRAST, DOUBTFUL, Cells, cells_of, known_id
from .links import scan_href
from .old_stamps import has_stamps, stamped_columns
from .scan_record import read_record
from .volume_table import OUR_COLUMNS, TABLE, VOLUME_HEADING, our_heading, parse_labels, read_volume_table

WRITTEN_TABLE = ".table.json"
_FORMAT = StoredFormat("BrainShape written table", 1)


class WrittenRow(NamedTuple):
    """A scan's folder and image key, its cells as the list and the machine had `given` them, and as `written`.

    The last is None if it had no row. They are stored in this order.
    """

    folder: str
    image: str
    given: Cells
    written: Cells | None


def remember_rows(folder: Path, rows: Mapping[str, WrittenRow]) -> None:
    with atomic_path(folder / WRITTEN_TABLE) as partial:
        partial.write_text(json.dumps({**_FORMAT.stamp, "rows": rows}), "ascii")


def written_rows(folder: Path) -> dict[str, WrittenRow]:
    """The hidden copy of a folder's table, by id, or nothing if it has none that can be read."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError, AttributeError):
        _FORMAT.check(folder, stored := json.loads((folder / WRITTEN_TABLE).read_bytes()))
        rows = {scan_id: WrittenRow(*row) for scan_id, row in stored["rows"].items()}
        return {scan_id: row for scan_id, row in rows.items() if row.folder == Path(row.folder).name != ".."}
    return {}


def found_rows(folder: Path, ids: Collection[str]) -> tuple[dict[str, Cells], list[Remark]]:
    """A folder's table as it is now, for the scans with these ids, and remarks on what could not be taken from it."""
    try:
        rows, notes = read_volume_table(folder / TABLE) if (folder / TABLE).exists() else ({}, ())
    except InputError as error:
        return {}, [Remark("edit_ignored", f"No edit of {error.source} was taken, as {error.cause}.")]
    header = column_names(rows.values())
    about = {heading: COLUMN + heading for heading in header if not VOLUME_HEADING.fullmatch(heading)}
    about |= {heading: name for name, heading in our_headings(folder, rows.values()).items()}
    found = {known_id(typed, ids): {about[name]: row[name] for name in about} for typed, row in rows.items()}
    if not (strangers := [scan_id for scan_id in found if scan_id not in ids]):
        return found, list(notes)
    text = f"These rows of {TABLE} are no scan's, so they and any deleted rows were ignored: {some_of(strangers)}."
    return found, [*notes, Remark("edit_ignored", text)]


def our_headings(folder: Path, rows: Collection[Mapping[str, str]]) -> dict[str, str]:
    """The heading of each of OUR_COLUMNS that we wrote into a folder's table, which has these rows.

    Release 0.1.0 wrote neither `contrast` nor `doubtful`, but its user may have.
    """
    header = column_names(rows)
    ours = {name: heading for name in OUR_COLUMNS if (heading := our_heading(header, name))}
    later = ours.keys() & {CONTRAST, DOUBTFUL}
    if written := [row.written for row in written_rows(folder).values() if row.written is not None]:
        abouts = {about.casefold() for about in column_names(written)}
        users = {name for name in later if name not in abouts or COLUMN + ours[name].casefold() in abouts}
    elif has_stamps(folder):
        users = later
    else:
        users = {name for name in later if not all(_could_be_ours(name, row[ours[name]]) for row in rows)}
    return {name: heading for name, heading in ours.items() if name not in users}


def _could_be_ours(name: str, cell: str) -> bool:
    return cell in (*CONTRASTS, "unknown") if name == CONTRAST else parse_labels(cell) is not None


def guessed_row(folder: Path, listed: Mapping[str, str], found: Cells | None, edited: bool, report: str) -> WrittenRow:
    """What was written for the scan in this folder, where no hidden copy tells that: release 0.1.0 kept none.

    `listed` are the scan's columns in the list, and `found` is its row. If the table was not `edited`, that row was
    written, less any added columns. If it was, the scan's record tells, and the cohort's `report` whether it had a row.
    """
    if (record := read_record(folder)) is None:
        ours = found and {name: found[name] for name in OUR_COLUMNS if name in found}
        return WrittenRow(folder.name, "", {}, ours)
    columns = {name: cell for name, cell in stamped_columns(folder).items() if name in listed} if edited else listed
    outcome = replace(record.outcome, folder=folder.name, columns=columns)
    cells = cells_of(outcome)
    if found is None:
        had_row = edited and f'"{scan_href(outcome)}"' in report
        written = {about: cell for about, cell in cells.items() if about not in (CONTRAST, DOUBTFUL)}
        return WrittenRow(folder.name, record.provenance.image, cells, written if had_row else None)
    cells = {about: cell if edited else found[about] for about, cell in cells.items() if about in found}
    return WrittenRow(folder.name, record.provenance.image, cells, cells)
