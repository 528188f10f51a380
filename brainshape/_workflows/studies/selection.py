"""Which scans a question can be asked of."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._core.errors import InputError
from ..._core.remarks import Remark
from ..._core.results import column_names
from ..._files.cohorts.names import subject_and_session
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.tables.text import parse_number
from ..inputs.conditions import meeting
from .columns import Columns, heading_of, plain_heading

_BLANK = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "?", ".", "unk", "missing", "not available", "not known"}
_OF_PEOPLE = ("subject", "participantid", "subjectid", "participant", "patientid", "personid")
_CODE = re.compile(r"-[1-9]|-?(9{2,}[89]?|8{3,}|7{3,})|-(88|77)")


@dataclass(frozen=True)
class Question:
    """What a study asks, in the user's words. Without a `test`, it only picks scans `where` the conditions hold."""

    test: str | None = None
    adjust: Sequence[str] = ()
    where: Sequence[str] = ()
    subject: str | None = None

    @property
    def names(self) -> list[str]:
        return [] if self.test is None else [self.test, *self.adjust]


def question(
    test: str | None, adjust: str | Sequence[str], where: str | Sequence[str], subject: str | None
) -> Question:
    if test is None and (adjust or subject):
        raise InputError(
            "adjust" if adjust else "subject", "it applies only to a test", "Give a column to test, or leave it out"
        )
    return Question(test, tuple(one_or_more(adjust)), tuple(one_or_more(where)), subject)


def selected(source: object, scans: Columns, asked: Question) -> tuple[Columns, dict[str, str]]:
    """The scans that meet the conditions and have every cell that is needed, and why each that lacks one is not."""
    known = {scan_id: dict(row) for scan_id, row in scans.items()}
    for name in column_names(scans.values()) if asked.where else ():
        for scan_id in unknown_cells(name, {key: row.get(name, "") for key, row in scans.items()}):
            known[scan_id][name] = ""  # so that an age of -999 is not under 30
    scans = {scan_id: scans[scan_id] for scan_id in meeting(known, asked.where, f"{source}", "Check them")}
    names, left_out = [heading_of(source, scans, name) for name in asked.names], dict[str, str]()
    for name in dict.fromkeys(names):
        unknown = unknown_cells(name, {scan_id: row.get(name, "") for scan_id, row in scans.items()})
        if len(unknown) == len(scans):
            raise InputError(source, f"the column {name!r} has missing values for every scan", "Leave it out")
        for scan_id, cell in unknown.items():
            why = f"have {cell} for {name!r}, which was taken for unknown" if cell else f"have no {name!r}"
            left_out.setdefault(scan_id, why)
    return {scan_id: row for scan_id, row in scans.items() if scan_id not in left_out}, left_out


def is_blank(cell: str) -> bool:
    return " ".join(cell.casefold().split()) in _BLANK | {"-"}


def unknown_cells(name: str, cells: Mapping[str, str]) -> dict[str, str]:
    """By id, the cells of a column that say nothing. A blank is given as "", and a code such as -999 as it is."""
    signs = "+" in cells.values()
    unknown = {key: "" for key, cell in cells.items() if is_blank(cell) and not (signs and cell == "-")}
    if not name.endswith("contrast"):
        unknown |= {key: cell for key, cell in cells.items() if cell.casefold() == "unknown"}
    if name.casefold() in ("sex", "gender"):
        unknown |= {key: cell for key, cell in cells.items() if cell in ("9", "U", "u")}
    numbers = {key: number for key, cell in cells.items() if (number := parse_number(cell)) is not None}
    codes = {key: number for key, number in numbers.items() if _CODE.fullmatch(f"{number:g}")}
    if others := [number for key, number in numbers.items() if key not in codes]:
        low, high = min(others), max(others)
        is_age = re.fullmatch(r"age([\W_]*(at|in|scan|visit|mri|years?))*", name.casefold()) and low >= 0
        # A code lies further from the other values than those do from each other.
        far = {key for key, code in codes.items() if low < high and not 2 * low - high <= code <= 2 * high - low}
        unknown |= {
            key: cells[key] for key, code in codes.items() if (code < 0 or code > 130 if is_age else key in far)
        }
    return unknown


def left_out_remarks(left_out: Mapping[str, str]) -> list[Remark]:
    """A warning for each reason, which names every scan."""
    ids = {why: ", ".join(key for key in left_out if left_out[key] == why) for why in dict.fromkeys(left_out.values())}
    return [Remark("scans_left_out", f"These scans {why}, and were left out: {own}.") for why, own in ids.items()]


def people_of(source: object, scans: Columns, subject: str | None = None) -> list[str]:
    """Each scan's person: by the given column, or by one of the usual names, or by its id. Else it is its own."""
    plain = {plain_heading(name): name for name in column_names(scans.values())}
    usual = next((plain[name] for name in _OF_PEOPLE if name in plain), "")
    heading = usual if subject is None else subject if subject == "id" else heading_of(source, scans, subject)
    people = []
    for scan_id, row in scans.items():
        cell = scan_id if heading == "id" else row.get(heading, "")
        bids = re.match(r"sub-[^_]+", scan_id)
        named = bids[0] if bids else subject_and_session(scan_id).get("subject", scan_id)
        people.append(named if is_blank(cell) or cell.casefold() == "unknown" else cell)
    return people
