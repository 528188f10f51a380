"""review.csv, which a cohort's report saves: the scans that the user has accepted or rejected."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from ..._core.errors import InputError
from ..._core.remarks import FAIL, PASS, Remark, some_of
from ..._files.tables.delimited import read_table, unescaped
from .decisions import known_id
from .scan_record import read_record

REVIEW = "review.csv"
VERDICT_OF = {"accept": PASS, "reject": FAIL}
_COLUMNS = {name: (name,) for name in ("decision", "id", "labels")}


def labels_key(folder: Path) -> str:
    """A short name of the labels in a scan's folder. It begins with a letter, so no spreadsheet makes it a number."""
    record = read_record(folder)
    return f"x{(record.labels_voxels or record.labels_file)[:10]}" if record else ""


def reviewed_verdicts(root: Path, folders: Mapping[str, str]) -> tuple[dict[str, str], list[Remark]]:
    """The verdicts that any review gives the scans with these folders, by id, and warnings of decisions that lapsed.

    A rejection always holds. An acceptance holds only for the labels that were looked at, if the row names them.
    """
    if not (path := root / REVIEW).exists():
        return {}, []
    if not (table := read_table(path, _COLUMNS, ("decision", "id"))):
        raise InputError(path, "it lacks the columns decision and id", "Save it again from the cohort's report")
    verdicts, lapsed, strangers = {}, [], []
    for row in table.rows:
        decision, typed, key = (unescaped(table.cell(row, name)) for name in _COLUMNS)
        verdict = VERDICT_OF.get(decision.casefold().removesuffix("ed"))
        if decision and not verdict:
            raise InputError(path, f"line {row.line} has the decision {decision!r}", "Write accept or reject")
        if (scan_id := known_id(typed, folders)) not in folders:
            strangers.append(typed)
        elif verdict == PASS and key and key.casefold() != labels_key(root / folders[scan_id]):
            lapsed.append(scan_id)
        elif verdict:
            verdicts[scan_id] = verdict
    remarks = list(table.notes)
    if lapsed:
        text = f"These scans were accepted in {REVIEW} with other labels, so look at them again: {some_of(lapsed)}."
        remarks.append(Remark("edit_overruled", text))
    if strangers:
        remarks.append(Remark("edit_ignored", f"These rows of {REVIEW} are no scan's: {some_of(strangers)}."))
    return verdicts, remarks
