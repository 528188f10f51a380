"""A cohort's folder of results. Its volumes.csv is derived from the scans' records and the user's decisions.

Users edit that table too. So a hidden copy remembers what was written, and what differs from it is a new decision.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..._collection.catalogue import CATALOGUE
from ..._collection.store import OWN_NAMES
from ..._core.errors import InputError
from ..._core.remarks import CHECK, FAIL, Remark, some_of, summed_up
from ..._core.results import Table, column_names
from ..._files.disk.atomic import atomic_path
from ..._files.disk.outputs import REPLACED, is_as_written
from ..._files.disk.paths import safe_names
from ..._files.stored_formats import StoredFormat
from ..pipeline.result import ScanOutcome
from .decisions import (
    COLUMN,
    DECISIONS,
    INTRACRANIAL,
    QC,
    ROW,
    Cells,
    cells_of,
    decided,
    is_same,
    read_decisions,
    with_edits,
    write_decisions,
)
from .old_stamps import stamped_columns
from .scan_record import read_record
from .volume_table import QUALITY_COLUMNS, TABLE, VOLUME_HEADING, our_heading, read_volume_table, write_volume_table

WRITTEN_TABLE = ".table.json"
_FORMAT = StoredFormat("BrainShape written table", 1)


class _WrittenRow(NamedTuple):
    """A scan's folder, its cells as they were `given`, and as they were `written`: None if it had no row."""

    folder: str
    given: Cells
    written: Cells | None


class CohortFolder:
    """The folder at `path`, for the scans with these columns. Make it before any scan is labelled.

    Attributes:
        folders: The name of each scan's own folder, by its id.
    """

    def __init__(self, path: Path, columns_by_id: Mapping[str, Mapping[str, str]]) -> None:
        self.path, self._rows = path, _read_rows(path)
        self.folders = scan_folders(path, columns_by_id)
        read_decisions(path)  # so that a file that cannot be read is refused before the long work
        if not self._rows and (found := self._found_rows()):
            self.folders = scan_folders(path, {**columns_by_id, **found})
            edited = not is_as_written(path, TABLE)
            self._rows = {i: self._guessed_row(i, columns_by_id.get(i, {}), found.get(i), edited) for i in self.folders}
            self._remember(path)

    def decide(self, scans: Sequence[ScanOutcome]) -> tuple[Table[ScanOutcome], list[Remark]]:
        """Take up the user's edits of the table. Returns the scans of the new one, and a warning of any left out."""
        decisions = self._with_edits(read_decisions(self.path))
        # Of a scan that is away, only what its decisions need is remembered.
        rows = {
            i: _WrittenRow(
                row.folder, {about: c for about, c in row.given.items() if about in decisions.get(i, ())}, None
            )
            for i, row in self._rows.items()
        }
        kept, deleted = list[ScanOutcome](), list[ScanOutcome]()
        for scan in scans:
            before = self._rows[scan.id].given if scan.id in self._rows else {}
            outcome, decisions[scan.id] = decided(scan, decisions.get(scan.id, {}), before)
            (deleted if ROW in decisions[scan.id] else kept).append(outcome)
            rows[scan.id] = _WrittenRow(scan.folder, cells_of(scan), None)
        blank = dict.fromkeys(column_names(map(cells_of, kept)), "")
        self._rows = rows | {scan.id: rows[scan.id]._replace(written=blank | cells_of(scan)) for scan in kept}
        write_decisions(self.path, decisions)
        text = (
            f"These scans are left out, as their rows were deleted: {some_of([scan.id for scan in deleted])}. "
            f"To bring one back, delete its line in {DECISIONS}."
        )
        return Table(kept, ScanOutcome), [Remark("rows_deleted", text)] if deleted else []

    def write_table(self, staging: Path, scans: Sequence[ScanOutcome]) -> None:
        """Write the table of the scans that `decide` gave, and its hidden copy."""
        write_volume_table(staging / TABLE, scans)
        self._remember(staging)

    def _with_edits(self, decisions: dict[str, Cells]) -> dict[str, Cells]:
        """The decisions, and those that the user has made in the table since it was written."""
        found = self._found_rows()
        # Where a row is nobody's, an id may have been mistyped, and then a missing row is no decision.
        deletes = bool(found) and found.keys() <= self._rows.keys()
        for scan_id, (_, given, written) in self._rows.items():
            own = decisions.setdefault(scan_id, {})
            if scan_id in found and written is not None:
                spelt = {about.casefold(): about for about in written}
                cells = {spelt.get(about.casefold(), about): cell for about, cell in found[scan_id].items()}
                decisions[scan_id] = with_edits(own, given, written, cells)
            elif scan_id in found:
                own.pop(ROW, None)
            elif deletes and written is not None:
                own[ROW] = "deleted"
        return decisions

    def _found_rows(self) -> dict[str, Cells]:
        """The table as it is now. It is empty if it cannot be read, and `publish` then keeps a copy and says so."""
        try:
            rows = read_volume_table(self.path / TABLE)[0]
        except InputError:
            return {}
        header = column_names(rows.values())
        ours = {our_heading(header, name): name for name in QUALITY_COLUMNS}
        about = {name: COLUMN + name for name in header if name not in ours and not VOLUME_HEADING.fullmatch(name)}
        about |= {heading: name for heading, name in ours.items() if heading and name in (QC, INTRACRANIAL)}
        missing, found = [i for i in self._rows if i not in rows], {}
        for typed_id, row in rows.items():  # a spreadsheet turns the id 007 into 7
            scan_id = (
                typed_id if typed_id in self._rows else next((i for i in missing if is_same(i, typed_id)), typed_id)
            )
            found[scan_id] = {about[heading]: row[heading] for heading in about}
        return found

    def _guessed_row(self, scan_id: str, columns: Mapping[str, str], found: Cells | None, edited: bool) -> _WrittenRow:
        """What was written for a scan, where no copy tells that: release 0.1.0 kept none.

        If the table was `edited`, the scan's record tells. If not, it is the row that is `found`, less added columns.
        """
        folder = self.folders[scan_id]
        record, stamped = read_record(self.path / folder), stamped_columns(self.path / folder)
        outcome = record.outcome if record else ScanOutcome(scan_id, folder, False, {})
        given = cells_of(replace(outcome, columns={name: stamped.get(name, cell) for name, cell in columns.items()}))
        if record and edited:
            return _WrittenRow(folder, given, given)
        given = {about: (found or {}).get(about, cell) for about, cell in given.items()}
        return _WrittenRow(folder, given, None if found is None else given)

    def _remember(self, folder: Path) -> None:
        with atomic_path(folder / WRITTEN_TABLE) as partial:
            partial.write_text(json.dumps({**_FORMAT.stamp, "rows": self._rows}), "ascii")


def scan_folders(path: Path, ids: Iterable[str]) -> dict[str, str]:
    """The name of each scan's folder under a cohort's, by its id. A scan keeps the one that it had."""
    had = {scan_id: row.folder for scan_id, row in _read_rows(path).items()}
    taken = [TABLE, DECISIONS, "report.html", REPLACED, *collection_names(path), *had.values()]
    return had | safe_names([scan_id for scan_id in ids if scan_id not in had], taken)


def collection_names(path: Path) -> list[str]:
    """The names in a folder of results that belong to a collection, which may be this very folder or lie in it."""
    inner = [catalogue.parent.name for catalogue in path.glob(f"*/{CATALOGUE}")]
    return [*inner, *OWN_NAMES] if (path / CATALOGUE).exists() else inner


def cohort_remarks(scans: Sequence[ScanOutcome], skipped: Mapping[str, str]) -> list[Remark]:
    """Which scans were skipped, failed or are to be checked, and then the scans' own remarks, summed up."""
    remarks = [Remark("scan_skipped", f"Skipped {scan_id!r}: {why}") for scan_id, why in skipped.items()]
    for qc, words in ((FAIL, "failed quality control"), (CHECK, "should be checked")):
        if ids := [scan.id for scan in scans if scan.qc == qc]:
            remarks.append(Remark("scans_not_passed", f"{len(ids)} of {len(scans)} scans {words}: {some_of(ids)}.", qc))
    return remarks + summed_up({scan.id: scan.remarks for scan in scans})


def _read_rows(path: Path) -> dict[str, _WrittenRow]:
    """The hidden copy of a folder's table, or nothing if it has none that can be read."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError, AttributeError):
        _FORMAT.check(path, stored := json.loads((path / WRITTEN_TABLE).read_bytes()))
        rows = {scan_id: _WrittenRow(*row) for scan_id, row in stored["rows"].items()}
        return {scan_id: row for scan_id, row in rows.items() if row.folder == Path(row.folder).name != ".."}
    return {}
