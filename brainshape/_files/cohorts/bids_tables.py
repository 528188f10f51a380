"""What a BIDS folder's tables and sidecars say of each scan."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from ..._core.errors import InputError
from ..._core.remarks import Remark, some_of
from ..._core.results import remarks_of
from ..images.formats import image_stem
from ..tables.delimited import read_table

PARTICIPANTS = "participants.tsv"
_ROLES = {"participant_id": ("participantid",), "session_id": ("sessionid", "session")}

# A person's rows by their session. That of a row for all sessions is "".
_Rows = dict[str, dict[str, str]]


class BidsTables:
    """The tables of the BIDS folder `root`, for people with these `sessions`. Labels lack their "sub-" and "ses-"."""

    def __init__(self, root: Path, sessions: dict[str, set[str]]) -> None:
        self.root, self.sessions, self._notes = root, sessions, list[Remark]()
        self._people, self._visits = (self._read(root / name) for name in (PARTICIPANTS, "sessions.tsv"))
        for subject in sessions:
            self._visits |= self._read(root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv", subject)
        several = [rows for rows in self._people.values() if len(rows) > 1]
        self._varying = {name for rows in several for row in rows.values() for name in row if _varies(rows, name)}

    @property
    def absent(self) -> list[str]:
        """The participants who have no anatomical image."""
        return [subject for subject in self._people if subject not in self.sessions]

    def columns(self, subject: str, session: str, image: Path) -> dict[str, str]:
        """A scan's columns. A row for another session gives only what cannot change."""
        rows, own = self._people.get(subject, {}), self._visits.get(subject, {}).get(session, {})
        if (row := rows.get(session, rows.get(""))) is None:
            other = next(iter(rows.values()), {})
            varying = {name for name in other if name in self._varying or re.match("age|session|.*date", name.lower())}
            row = other if not session and len(rows) == 1 else {n: "" if n in varying else other[n] for n in other}
        elif session not in rows and any(
            "age" in map(str.lower, one) for one in self._visits.get(subject, {}).values()
        ):
            row = {name: "" if name.lower() == "age" else cell for name, cell in row.items()}
        spelt = {name.casefold(): name for name in row}
        columns = row | {
            spelt.get(name.casefold(), name): cell for name, cell in own.items() if cell or name not in row
        }
        told = {
            "scanner": _scanner(self.root, image),
            "subject": f"sub-{subject}",
            "session": session and f"ses-{session}",
        }
        return columns | {name: cell for name, cell in told.items() if cell and name not in map(str.casefold, columns)}

    def notes(self) -> list[Remark]:
        """What was assumed in reading the tables, and whom they lack."""
        notes = list(dict.fromkeys(self._notes))
        if self._people and (ids := [f"sub-{subject}" for subject in self.sessions if subject not in self._people]):
            notes.append(Remark("columns_missing", f"{PARTICIPANTS} has no row for {some_of(ids)}."))
        once = [
            s for s, rows in self._people.items() if "age" in map(str.lower, rows.get("", ())) and s not in self._visits
        ]
        if ids := [f"sub-{subject}" for subject in once if len(self.sessions.get(subject, ())) > 1]:
            text = f"These people have several sessions and one age, which each session got: {some_of(ids)}."
            notes.append(Remark("columns_missing", f"{text} Give each session's age in sub-*_sessions.tsv."))
        return notes

    def _read(self, path: Path, subject: str = "") -> dict[str, _Rows]:
        """Each person's rows in a table, which may be one `subject`'s own."""
        if not path.is_file():
            return {}
        needed = "session_id" if subject else "participant_id"
        if not (table := read_table(path, _ROLES, [needed])):
            if path.name == PARTICIPANTS:
                raise InputError(path, f"it has no column headed {needed!r}", "Head its first column so")
            self._notes.append(Remark("columns_missing", f"{path} was not used, as it has no column {needed!r}."))
            return {}
        self._notes += remarks_of(table)
        ids = {table.columns.get("participant_id"), *([table.columns[needed]] if subject else [])}
        found: dict[str, _Rows] = defaultdict(dict)
        typed = {table.cell(row, "participant_id").removeprefix("sub-") for row in table.rows}
        by_number, every = _by_number(self.sessions.keys() - typed), set[str]().union(*self.sessions.values())
        # A column "session" may well hold something else, such as the time of day.
        keyed = any(
            _label(table.cell(row, "session_id"), "ses-", every, _by_number(every)) in every - {""}
            for row in table.rows
        )
        for row in table.rows:
            person = subject or _label(table.cell(row, "participant_id"), "sub-", self.sessions, by_number)
            known = self.sessions.get(person, set())
            session = (
                _label(table.cell(row, "session_id"), "ses-", known, _by_number(known)) if keyed and any(known) else ""
            )
            cells = enumerate(zip(table.header, row.cells, strict=True))
            columns = {name: "" if cell == "n/a" else cell for n, (name, cell) in cells if name and n not in ids}
            session = session or (table.cell(row, "session_id") if found[person] else "")
            if found[person].setdefault(session, columns) != columns:
                cause = f"line {row.line} lists {table.cell(row, needed)!r} again"
                raise InputError(path, cause, "Keep one row for each, or tell them apart in a column session_id")
        return dict(found)


def _varies(rows: _Rows, name: str) -> bool:
    return len({row[name] for row in rows.values()}) > 1


def _by_number(labels: Collection[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for label in labels:
        found[label.lstrip("0")].append(label)
    return found


def _label(cell: str, prefix: str, labels: Collection[str], by_number: dict[str, list[str]]) -> str:
    """The label that a cell stands for. A spreadsheet may have dropped its prefix and its leading zeros."""
    typed = "" if cell == "n/a" else cell.removeprefix(prefix)
    same = by_number.get(typed.lstrip("0"), []) if typed and typed not in labels else []
    return same[0] if len(same) == 1 else typed


def _scanner(root: Path, image: Path) -> str:
    """The maker and model that the scan's sidecar states, or else the one for all scans of its kind."""
    stem = image_stem(image)
    for path in (image.with_name(f"{stem}.json"), root / f"{stem.rpartition('_')[2]}.json"):
        with suppress(OSError, ValueError, AttributeError):
            stored = json.loads(path.read_bytes())
            if text := " ".join(
                str(stored.get(key) or "") for key in ("Manufacturer", "ManufacturersModelName")
            ).strip():
                return text
    return ""
