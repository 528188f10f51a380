"""What a user has decided about a cohort's scans, by editing volumes.csv. It is kept apart, in decisions.csv.

A decision is about one cell of a scan's row: "qc", "intracranial_ml", or "column:" and the name of one of the user's
own columns. The decision about "row" is that the row is deleted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..._core.errors import InputError
from ..._core.remarks import NOTE, PASS, VERDICTS, WARNING, Remark, at_most
from ..._core.results import with_remarks
from ..._files.tables.delimited import read_table, unescaped, write_table
from ..._files.tables.text import parse_number
from ..pipeline.result import ScanOutcome

DECISIONS = "decisions.csv"
ROW, QC, INTRACRANIAL, COLUMN = "row", "qc", "intracranial_ml", "column:"
_HEADER = ("about", "id", "value")

Cells = dict[str, str]
"""Some cells of one scan's row, by what they are about."""


def read_decisions(folder: Path) -> dict[str, Cells]:
    """Each scan's decisions, by its id."""
    if not (path := folder / DECISIONS).exists():
        return {}
    if not (table := read_table(path, {name: (name,) for name in _HEADER}, _HEADER)):
        raise InputError(path, f"it lacks the columns {', '.join(_HEADER)}", "Mend it, or delete it to undo them all")
    decisions: dict[str, Cells] = {}
    for row in table.rows:
        about, scan_id, value = (unescaped(table.cell(row, name)) for name in _HEADER)
        decisions.setdefault(scan_id, {})[about] = value
    return decisions


def write_decisions(folder: Path, decisions: Mapping[str, Cells]) -> None:
    rows = [(about, scan_id, value) for scan_id, cells in decisions.items() for about, value in cells.items()]
    if rows or (folder / DECISIONS).exists():
        write_table(folder / DECISIONS, _HEADER, rows)


def cells_of(scan: ScanOutcome) -> Cells:
    """The cells of a scan's row that a user may decide about."""
    own = {COLUMN + name.strip(): cell for name, cell in scan.columns.items()}
    return own | {QC: scan.qc or "", INTRACRANIAL: "" if scan.intracranial_ml is None else str(scan.intracranial_ml)}


def with_edits(decisions: Cells, given: Cells, written: Cells, found: Cells) -> Cells:
    """A scan's decisions, with the edits that turned the row that was `written` into the one that is `found`.

    `given` are its cells as the list and the machine gave them.
    """
    edited = dict(decisions)
    for about in written.keys() - found.keys() - {QC, INTRACRANIAL}:  # a deleted column
        edited.pop(about, None)
        edited |= {about: ""} if about in given else {}
    for about, cell in found.items():
        if about not in written or not is_same(cell, written[about]):
            edited[about] = cell
    return edited


def decided(scan: ScanOutcome, decisions: Cells, before: Cells) -> tuple[ScanOutcome, Cells]:
    """A scan's outcome under the user's decisions, and those of them that still hold.

    `before` are its cells as the list and the machine gave them when the table was last written.
    """
    given, holding = cells_of(scan), {}
    spelt = {about.casefold(): about for about in given}
    for typed, value in decisions.items():
        about = spelt.get(typed.casefold(), typed)
        now, then = given.get(about), before.get(about)
        if (now is not None and is_same(value.casefold() if about == QC else value, now)) or (about, value) == (QC, ""):
            continue
        if objection := _objection(about, value, then, now):
            scan = with_remarks(scan, [objection])
        else:
            scan, holding[about] = _applied(scan, about, value), value
    return scan, holding


def is_same(first: str, second: str) -> bool:
    """Whether two cells say the same. A spreadsheet may write a number in another way."""
    number = parse_number(first)
    return first.split() == second.split() or (number is not None and number == parse_number(second))


def _objection(about: str, value: str, then: str | None, now: str | None) -> Remark | None:
    """Why a decision does not hold, if it does not. The cell that it overrules was `then`, and is `now`."""
    name = about.removeprefix(COLUMN)
    if about.startswith(COLUMN):
        if is_same(then or "", now or ""):
            return None
        # The cell's own words are left out, as a column may have been taken away to keep them private.
        text = f"Its {name!r} was set in volumes.csv, and has since changed in the list of scans, which wins."
        return Remark("edit_overruled", text, NOTE)
    if about == QC and now and value.casefold() in VERDICTS:
        if VERDICTS.index(now) <= max(VERDICTS.index(value.casefold()), VERDICTS.index(then or now)):
            return None
        return Remark("edit_overruled", f"Its verdict was set to {value} by hand, but its new labels get {now}.")
    if about == ROW or (about == INTRACRANIAL and (not value or parse_number(value))):
        return None
    return Remark("edit_ignored", f"Its {name} cannot be {value!r}, so that edit was not taken.")


def _applied(scan: ScanOutcome, about: str, value: str) -> ScanOutcome:
    """The outcome with one cell as the user decided. A verdict becomes a remark, and no other stays graver."""
    if about == QC:
        verdict = value.casefold()
        text = f"Its verdict was set to {verdict} by hand. Quality control said {scan.qc}."
        others = [at_most(WARNING if verdict == PASS else verdict, remark) for remark in scan.remarks]
        by_hand = Remark("verdict_by_hand", text, NOTE if verdict == PASS else verdict)
        return with_remarks(replace(scan, warnings=(), notes=()), [by_hand, *others])
    if about == INTRACRANIAL:
        return replace(scan, intracranial_ml=parse_number(value))
    columns = dict(scan.columns)
    if about.startswith(COLUMN) and (value or columns.pop(about.removeprefix(COLUMN), None) is None):
        columns[about.removeprefix(COLUMN)] = value
    return replace(scan, columns=columns)
