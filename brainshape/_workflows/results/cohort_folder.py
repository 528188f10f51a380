"""A cohort's folder of results. Its volumes.csv is derived from the scans' records and the user's decisions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..._collection.catalogue import CATALOGUE
from ..._collection.store import OWN_NAMES
from ..._core.image import Label
from ..._core.remarks import Remark, of_not_passed, of_skipped, some_of, summed_up
from ..._core.results import Table, column_names
from ..._files.disk.outputs import REPLACED, is_as_written
from ..._files.disk.paths import safe_names
from ..pipeline.result import ScanOutcome
from .decisions import (
    DECISIONS,
    ROW,
    Cells,
    cells_of,
    decided,
    decided_columns,
    read_decisions,
    with_edits,
    with_verdict,
    write_decisions,
)
from .label_groups import GROUPS, write_groups
from .map_table import write_means
from .review import REVIEW, reviewed_verdicts
from .scan_record import read_record
from .volume_table import TABLE, write_volume_table
from .written_table import WrittenRow, found_rows, guessed_row, remember_rows, written_rows


class CohortFolder:
    """The folder at `path`, for the scans with these columns. Make it before any scan is labelled.

    Attributes:
        folders: The name of each scan's own folder, by its id.
        columns: Each scan's columns, with what the user filled in or corrected in the table.
        reviewed: The verdicts of the user's review, by id.
    """

    def __init__(self, path: Path, columns_by_id: Mapping[str, Mapping[str, str]]) -> None:
        self.path, self._rows = path, written_rows(path)
        read_decisions(path, ())  # so that a file that cannot be read is refused before the long work
        if not self._rows and (found := found_rows(path, columns_by_id)[0]):
            edited = not is_as_written(path, TABLE)
            report = "".join(file.read_text("utf-8", "replace") for file in path.glob("report.html"))
            for scan_id, name in scan_folders(path, {**columns_by_id, **found}).items():
                if scan_id in columns_by_id or (path / name).is_dir():
                    listed = columns_by_id.get(scan_id, {})
                    self._rows[scan_id] = guessed_row(path / name, listed, found.get(scan_id), edited, report)
            remember_rows(path, self._rows)  # now, since labelling replaces the records that this came from
        self.folders = scan_folders(path, columns_by_id)
        self.reviewed = reviewed_verdicts(path, self.folders)[0]
        decisions = _edited(read_decisions(path, self._rows), self._rows, found_rows(path, self._rows)[0])
        self.columns = {
            i: decided_columns(columns, decisions[i], self._rows[i].given) if i in self._rows else columns
            for i, columns in columns_by_id.items()
        }

    def decide(self, scans: Sequence[ScanOutcome]) -> tuple[Table[ScanOutcome], list[Remark]]:
        """Take up the user's edits of the table. Returns the scans of the new one, and remarks on the edits."""
        earlier = written_rows(self.path)  # another run may have written the table since this one began
        found, remarks = found_rows(self.path, earlier)
        decisions = _edited(read_decisions(self.path, earlier), earlier, found)
        self._rows = {}
        for scan_id, row in earlier.items():  # of a scan that is away, only what its decisions need is remembered
            needed = {about: cell for about, cell in row.given.items() if about in decisions[scan_id]}
            self._rows[scan_id] = row._replace(given=needed, written=None)
        kept, deleted = list[ScanOutcome](), list[ScanOutcome]()
        self.reviewed, of_review = reviewed_verdicts(self.path, self.folders)
        remarks += of_review
        for scan in scans:
            record = read_record(self.path / scan.folder)
            row = WrittenRow(scan.folder, record.provenance.image if record else "", cells_of(scan), None)
            before, self._rows[scan.id] = earlier.get(scan.id, row), row
            new_image = before.image not in ("", row.image)
            outcome, decisions[scan.id] = decided(scan, decisions.get(scan.id, {}), before.given, new_image)
            if scan.id in self.reviewed:
                outcome = with_verdict(outcome, self.reviewed[scan.id], f"in {REVIEW}")
            (deleted if ROW in decisions[scan.id] else kept).append(outcome)
        blank = dict.fromkeys(column_names(map(cells_of, kept)), "")
        self._rows |= {scan.id: self._rows[scan.id]._replace(written=blank | cells_of(scan)) for scan in kept}
        write_decisions(self.path, decisions)
        if deleted:
            text = f"These scans are left out, as their rows were deleted: {some_of([scan.id for scan in deleted])}."
            remarks.append(Remark("rows_deleted", f"{text} To bring one back, delete its line in {DECISIONS}."))
        return Table(kept, ScanOutcome), remarks

    def write_table(
        self, staging: Path, scans: Sequence[ScanOutcome], names: Mapping[int, Label], last: Sequence[str] = ()
    ) -> None:
        """Write the table of the scans from `decide`, its hidden copy, their maps' means, and the labels' groups."""
        write_volume_table(staging / TABLE, scans, last)
        write_groups(staging, names)
        write_means(staging, scans, names)
        remember_rows(staging, self._rows)


def _edited(
    decisions: dict[str, Cells], earlier: Mapping[str, WrittenRow], found: Mapping[str, Cells]
) -> dict[str, Cells]:
    """The decisions, and those that the user made in turning the `earlier` table into the one that is `found`."""
    # Where a row is nobody's, an id may have been mistyped, and then a missing row is no decision.
    deletes = bool(found) and found.keys() <= earlier.keys()
    for scan_id, row in earlier.items():
        own = decisions.setdefault(scan_id, {})
        if scan_id in found and row.written is not None:
            decisions[scan_id] = with_edits(own, row.given, row.written, found[scan_id])
        elif scan_id in found:
            own.pop(ROW, None)
        elif deletes and row.written is not None:
            own[ROW] = "deleted"
    return decisions


def scan_folders(path: Path, ids: Iterable[str]) -> dict[str, str]:
    """The name of each scan's folder under a cohort's, by its id. A scan keeps the one that it had."""
    had = {scan_id: row.folder for scan_id, row in written_rows(path).items()}
    taken = [TABLE, DECISIONS, REVIEW, GROUPS, "report.html", REPLACED, *collection_names(path), *had.values()]
    return had | safe_names([scan_id for scan_id in ids if scan_id not in had], taken)


def collection_names(path: Path) -> list[str]:
    """The names in a folder of results that belong to a collection, which may be this very folder or lie in it."""
    inner = [catalogue.parent.name for catalogue in path.glob(f"*/{CATALOGUE}")]
    return [*inner, *OWN_NAMES] if (path / CATALOGUE).exists() else inner


def cohort_remarks(scans: Sequence[ScanOutcome], skipped: Mapping[str, str]) -> list[Remark]:
    """Which scans were skipped, failed or are to be checked, and then the scans' own remarks, summed up."""
    remarks = of_skipped(skipped) + of_not_passed({scan.id: scan.qc for scan in scans}, "scans")
    return remarks + summed_up({scan.id: scan.remarks for scan in scans})
