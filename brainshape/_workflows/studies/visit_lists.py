"""A cohort's scans as people, each with the times of their visits."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from ..._core.errors import InputError
from ..._files.cohorts.names import day_in, subject_and_session
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.tables.text import parse_number
from .columns import plain_heading
from .selection import is_blank, people_of

_YEARS_A_UNIT = {"y": 1.0, "m": 1 / 12, "w": 7 / 365.25, "d": 1 / 365.25}
_VISIT = r"(session|visit|timepoint)(id)?"
_COLUMNS = "date (such as 2021-04-30), age, years, months or days"


class Person(NamedTuple):
    """Someone's visits, the earliest first, and the `years` from that to each. `rough` ones are from whole ages."""

    id: str
    visits: Sequence[ScanFiles]
    years: Sequence[float]
    rough: bool


def people_in(source: object, listed: Sequence[ScanFiles]) -> tuple[list[Person], dict[str, str]]:
    """The people whose change can be measured, and why each other one's cannot."""
    by_person, people, skipped = defaultdict(list), [], dict[str, str]()
    for scan, name in zip(listed, people_of(source, {one.id: one.columns for one in listed}), strict=True):
        by_person[name].append(scan)
    for name, scans in by_person.items():
        usable = [scan for scan in scans if not scan.fault]
        skipped |= {scan.id: str(scan.fault) for scan in scans if scan.fault}
        # Two runs in one session are one visit.
        usable = list({next(_cells(one, _VISIT), one.id): one for one in reversed(usable)}.values())[::-1]
        skipped |= {one.id: "It repeats another scan's visit." for one in scans if one not in usable and not one.fault}
        if len(usable) < 2:
            skipped[name] = "There is only one visit."
        elif person := _timed(name, usable):
            people.append(person)
        else:
            skipped[name] = f"The times of the visits are missing, or equal. Give them in a column {_COLUMNS}."
    if not people and any(len(scans) > 1 for scans in by_person.values()):
        raise InputError(source, "it does not say when the visits were", f"List them with a column {_COLUMNS}")
    if not people:
        remedy = f"Give two or more scans of one person, or a table with the columns subject, image and {_COLUMNS}"
        raise InputError(source, "it has too few visits: no person has two", remedy)
    return people, skipped


def _cells(scan: ScanFiles, heading: str) -> Iterator[tuple[str, str]]:
    """The plain headings that match a pattern, each with its cell, unless that is blank."""
    plain = ((plain_heading(name), cell) for name, cell in scan.columns.items())
    return (
        (name, cell) for name, cell in plain if re.fullmatch(heading, name) and not is_blank(cell) and cell != "-999"
    )


def _by_day(scan: ScanFiles) -> float | None:
    cells = [cell for _, cell in _cells(scan, rf"(scan|study|exam|visit|acq|session|mri)?(date|time)|{_VISIT}")]
    for text in (*cells, subject_and_session(scan.id).get("session", "")):
        with suppress(ValueError):
            return date.fromisoformat(day_in(text.replace("/", "-"))).toordinal() / 365.25
    return None


def _by_interval(scan: ScanFiles) -> float | None:
    for heading, cell in _cells(scan, r"(time|interval)?(in)?(years?|months?|weeks?|days?)((since|from|after).*|bl)?"):
        if (number := parse_number(cell)) is not None and (unit := re.search("year|month|week|day", heading)):
            return number * _YEARS_A_UNIT[unit[0][0]]
    return None


def _by_age(scan: ScanFiles) -> float | None:
    ages = (parse_number(cell) for _, cell in _cells(scan, r"age(at)?(scan|visit|mri)?(years)?"))
    return next((age for age in ages if age is not None and 0 <= age < 130), None)


def _by_name(scan: ScanFiles) -> float | None:
    """From a session's name such as M12, month6 or baseline."""
    name = next(_cells(scan, _VISIT), ("", subject_and_session(scan.id).get("session", "")))[1]
    if (name := name.casefold().removeprefix("ses-")) in ("bl", "baseline"):
        return 0.0
    found = re.fullmatch(r"(m|month|y|year|week|d|day)[ _-]?(\d+)", name)
    return int(found[2]) * _YEARS_A_UNIT[found[1][0]] if found else None


def _timed(name: str, visits: Sequence[ScanFiles]) -> Person | None:
    """Time the visits by the most exact of their columns that tells them all apart."""
    ways: list[Callable[[ScanFiles], float | None]] = [_by_day, _by_interval, _by_age, _by_name]
    for way in ways:
        times = [time for visit in visits if (time := way(visit)) is not None]
        if len(set(times)) == len(visits):
            order = sorted(range(len(visits)), key=times.__getitem__)
            rough = way is _by_age and all(time.is_integer() for time in times)
            return Person(name, [visits[n] for n in order], [times[n] - min(times) for n in order], rough)
    return None
