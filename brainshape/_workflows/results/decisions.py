"""What a user has decided about a cohort's scans, by editing volumes.csv. It is kept apart, in decisions.csv.

A decision is about one cell of a scan's row: "qc", "intracranial_ml", "doubtful", or "column:" and the name of one
of the user's own columns. The decision about "row" is that the row is deleted.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

from ..._core.errors import InputError
from ..._core.remarks import NOTE, PASS, VERDICTS, WARNING, Remark, at_most
from ..._core.results import Table, with_remarks
from ..._files.tables.delimited import read_table, unescaped, write_table
from ..._files.tables.text import parse_number
from ..._methods.fusion.volumes import LabelVolume
from ..pipeline.result import ScanOutcome
from .volume_table import OUR_COLUMNS, our_cells, parse_labels

DECISIONS = "decisions.csv"
ROW, COLUMN = "row", "column:"
QC, DICE, INTRACRANIAL, CONTRAST, DOUBTFUL = OUR_COLUMNS
_HEADER = ("about", "id", "value")

Cells = dict[str, str]
"""Some cells of one scan's row, by what they are about."""


def read_decisions(folder: Path, ids: Collection[str]) -> dict[str, Cells]:
    """Each scan's decisions, by its id as it is spelled among these."""
    if not (path := folder / DECISIONS).exists():
        return {}
    if not (table := read_table(path, {name: (name,) for name in _HEADER}, _HEADER)):
        raise InputError(path, f"it lacks the columns {', '.join(_HEADER)}", "Mend it, or delete it to undo them all")
    decisions: dict[str, Cells] = {}
    for row in table.rows:
        about, scan_id, value = (unescaped(table.cell(row, name)) for name in _HEADER)
        decisions.setdefault(known_id(scan_id, ids), {})[about] = value
    return decisions


def write_decisions(folder: Path, decisions: Mapping[str, Cells]) -> None:
    rows = [(about, scan_id, value) for scan_id, cells in decisions.items() for about, value in cells.items()]
    if rows or (folder / DECISIONS).exists():
        write_table(folder / DECISIONS, _HEADER, rows)


def cells_of(scan: ScanOutcome) -> Cells:
    """The cells of a scan's row, apart from its id and its volumes."""
    own = {COLUMN + name.strip(): cell for name, cell in scan.columns.items()}
    ours = zip(OUR_COLUMNS, our_cells(scan), strict=True)
    return own | {about: "" if value is None else str(value) for about, value in ours}


def with_edits(decisions: Cells, given: Cells, written: Cells, found: Cells) -> Cells:
    """A scan's decisions, with the edits that turned the row that was `written` into the one that is `found`.

    `given` are its cells as the list and the machine gave them.
    """
    spelt = {about.casefold(): about for about in written}
    found = {spelt.get(about.casefold(), about): cell for about, cell in found.items()}
    edits = {about: cell for about, cell in found.items() if about not in written or not is_same(cell, written[about])}
    if DICE in edits:  # the row is from an earlier run's table, so its verdict is the machine's and not the user's
        edits = {about: cell for about, cell in edits.items() if about not in (QC, INTRACRANIAL, CONTRAST, DOUBTFUL)}
    edited = decisions | edits
    if edits.get(QC, "?").casefold() in ("", given.get(QC)):
        del edited[QC]
    for about in written.keys() - found.keys() - set(OUR_COLUMNS):  # a deleted column
        edited.pop(about, None)
        edited |= {about: ""} if about in given else {}
    return edited


def decided(scan: ScanOutcome, decisions: Cells, before: Cells, new_image: bool) -> tuple[ScanOutcome, Cells]:
    """A scan's outcome under the user's decisions, and those of them that still hold.

    `before` are its cells as the list and the machine gave them when the table was last written.
    """
    given, holding = cells_of(scan), {}
    spelt = {about.casefold(): about for about in given}
    for typed, value in decisions.items():
        about = spelt.get(typed.casefold(), typed)
        if about != QC and about in given and is_same(value, given[about]):
            continue
        if new_image and about in (QC, INTRACRANIAL, DOUBTFUL):
            scan = with_remarks(scan, [Remark("edit_overruled", f"Its {about} was set by hand, for another image.")])
        elif objection := _objection(about, value, before.get(about), given.get(about)):
            scan = with_remarks(scan, [objection])
        else:
            scan, holding[about] = _applied(scan, about, value), value
    return scan, holding


def decided_columns(columns: Mapping[str, str], decisions: Cells, before: Cells) -> dict[str, str]:
    """A scan's listed columns under the decisions that hold, as `decided` will give them once it is labelled."""
    cells, spelt = dict(columns), {(COLUMN + name.strip()).casefold(): name for name in columns}
    for about, value in decisions.items():
        name = spelt.get(about.casefold(), about.removeprefix(COLUMN))
        if about.startswith(COLUMN) and not _objection(about, value, before.get(about), columns.get(name)):
            cells[name] = value
    return cells


def known_id(typed: str, ids: Collection[str]) -> str:
    """The id that a table's cell stands for. Cells are trimmed, and a spreadsheet turns the id 007 into 7."""
    return typed if typed in ids else next((scan_id for scan_id in ids if is_same(scan_id, typed)), typed)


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
        text = f"Its {name!r} was set in volumes.csv, and is now another in the list of scans, which wins."
        return Remark("edit_overruled", text, NOTE)
    if about == QC and now and value.casefold() in VERDICTS:
        if VERDICTS.index(now) <= max(VERDICTS.index(value.casefold()), VERDICTS.index(then or now)):
            return None
        return Remark("edit_overruled", f"Its verdict was set to {value} by hand, but its new labels get {now}.")
    if about == ROW or (about == INTRACRANIAL and (not value or parse_number(value))):
        return None
    if about == DOUBTFUL and parse_labels(value) is not None:
        if set((now or "").split()) <= set((then or "").split()):
            return None
        return Remark("edit_overruled", "Its doubtful structures were set by hand, but its new labels have others.")
    if about == CONTRAST:
        return Remark("edit_ignored", "An edit of its contrast in volumes.csv was not taken. Set it with --contrast.")
    if about == DICE:
        return Remark("edit_ignored", f"Its row in volumes.csv had another run's {DICE}, so its verdict was not taken.")
    return Remark("edit_ignored", f"Its {name} cannot be {value!r}, so that edit was not taken.")


def with_verdict(scan: ScanOutcome, verdict: str, how: str) -> ScanOutcome:
    """The outcome with the user's verdict, which becomes a remark. No other remark stays graver."""
    text = f"Its verdict was set to {verdict} {how}. Quality control said {scan.qc}."
    others = [at_most(WARNING if verdict == PASS else verdict, remark) for remark in scan.remarks]
    by_hand = Remark("verdict_by_hand", text, NOTE if verdict == PASS else verdict)
    return with_remarks(replace(scan, warnings=(), notes=()), [by_hand, *others])


def _applied(scan: ScanOutcome, about: str, value: str) -> ScanOutcome:
    """The outcome with one cell as the user decided."""
    if about == QC:
        return with_verdict(scan, value.casefold(), "by hand")
    if about == INTRACRANIAL:
        return replace(scan, intracranial_ml=parse_number(value))
    if about == DOUBTFUL:
        doubtful = parse_labels(value) or ()
        volumes = (replace(row, doubtful=row.label in doubtful) for row in scan.volumes)
        return replace(scan, doubtful=doubtful, volumes=Table(volumes, LabelVolume))
    columns = dict(scan.columns)
    if about.startswith(COLUMN) and (value or columns.pop(about.removeprefix(COLUMN), None) is None):
        columns[about.removeprefix(COLUMN)] = value
    return replace(scan, columns=columns)
