"""A table's columns, read as numbers or as groups."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from ..._core.errors import InputError
from ..._core.remarks import some_of
from ..._core.results import column_names
from ..._files.tables.numbers import without_thousands_marks
from ..._files.tables.text import parse_number

Columns = Mapping[str, Mapping[str, str]]
"""Each scan's cells by their headings, by its id."""

_SPELLINGS = ({"m": "m", "male": "m", "f": "f", "female": "f"}, {"y": "y", "yes": "y", "n": "n", "no": "n"})
# Three or more whole numbers under such a heading are no scale.
_OF_GROUPS = re.compile(
    r"(site|cent(re|er)|scanner|group|diagnosis|dx|batch|cohort|arm|race|ethnicity|genotype|sex|gender)(id|code|no|number)?"
)
_MOST_CODES = 6
_FAR_OUT = 0.5  # one scan's share of a column's variance


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a model. `values` holds each scan's number, or the index of its group in `groups`.

    The first group is the reference.
    """

    name: str
    values: np.ndarray
    groups: tuple[str, ...] = ()

    @property
    def matrix(self) -> np.ndarray:
        """Its [scan, term] part of the design: the centred numbers, or an indicator of each group but the first."""
        if self.groups:
            return (self.values[:, None] == np.arange(1, len(self.groups))).astype(float)
        return self.values[:, None] - self.values.mean()

    @property
    def units(self) -> list[str]:
        """What each effect is for, in words."""
        contrasts = [f"for {group} against {self.groups[0]}" for group in self.groups[1:]]
        return contrasts or [f"for each unit of {self.name}"]


def plain_heading(heading: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", heading.casefold())


def heading_of(source: object, scans: Columns, name: str) -> str:
    """The heading that a user means by `name`: the same one, or else one that differs only in case and punctuation."""
    headings = column_names(scans.values())
    for plain in (str, plain_heading):
        if len(found := [heading for heading in headings if plain(heading) == plain(name)]) == 1:
            return found[0]
    choices = get_close_matches(name, headings) or headings
    remedy = f"Choose from {some_of(choices)}" if choices else "List the scans in a table that has it"
    raise InputError(source, f"it has no column {name!r}", remedy)


def parse_column(source: object, scans: Columns, name: str) -> Column:
    """Read a column as numbers or as groups. It refuses one that mixes the two, or is constant."""
    cells = {scan_id: " ".join(row.get(name, "").split()) for scan_id, row in scans.items()}
    plain = without_thousands_marks(f"{source}, column {name!r}", cells.values())
    cells = {scan_id: plain.get(cell, cell) for scan_id, cell in cells.items()}
    numbers = {scan_id: parse_number(cell) for scan_id, cell in cells.items()}
    words = [scan_id for scan_id, number in numbers.items() if number is None or not np.isfinite(number)]
    _check_number_format(source, name, list(cells.values()))
    codes = set() if words else set(numbers.values())
    if len(codes) > 2 and _OF_GROUPS.fullmatch(plain_heading(name)) and all(n % 1 == 0 for n in codes if n):
        found, values = np.unique(np.array(list(numbers.values()), float), return_inverse=True)
        column = Column(name, values, tuple(f"{code:g}" for code in found))
    elif not words:
        column = Column(name, np.array(list(numbers.values()), float))
    elif len(words) <= len(cells) / 2:
        cause = f"the column {name!r} holds numbers, but {cells[words[0]]!r} for {words[0]}"
        raise InputError(source, cause, "Make them all numbers, or all names of groups")
    else:
        column = _group_column(name, list(cells.values()))
    if np.ptp(column.values) == 0:
        cause = f"the column {name!r} is constant: every scan has {next(iter(cells.values()))!r}"
        raise InputError(source, cause, "Leave it out")
    return column


def _check_number_format(source: object, name: str, cells: Sequence[str]) -> None:
    """Refuse a column whose numbers would be misread: those with a unit."""
    with_unit = len(set(cells)) > _MOST_CODES and all(re.fullmatch(r"[\d.,]+ ?[^\W\d]+", cell) for cell in cells)
    if with_unit:
        raise InputError(source, f"the column {name!r} has numbers such as {cells[0]!r}", "Write them without units")


def _group_column(name: str, cells: Sequence[str]) -> Column:
    """Make a column of groups from texts.

    Spellings such as "M", "m" and "male" are one group, named by the commonest.
    """
    keys = [cell.casefold() for cell in cells]
    for spellings in _SPELLINGS:
        keys = [spellings.get(key, key) for key in keys] if len(set(keys) - spellings.keys()) < 2 else keys
    found, values = np.unique(keys, return_inverse=True)
    spelt = (Counter(cell for cell, own in zip(cells, keys, strict=True) if own == key) for key in found)
    return Column(name, values, tuple(counts.most_common(1)[0][0] for counts in spelt))


def group_key(cell: str) -> str:
    """One spelling for a sex, such as "m" for "Male"."""
    return _SPELLINGS[0].get(key := " ".join(cell.casefold().split()), key)


def suspicion(column: Column, ids: Sequence[str]) -> str:
    """Say why a column looks mistyped, or looks like groups that are coded as numbers.

    It gives "" if it looks sound.
    """
    if column.groups:
        alone = [group for group, count in zip(column.groups, np.bincount(column.values), strict=True) if count == 1]
        return f"In the column {column.name!r}, only one scan has {some_of(alone)}." if alone else ""
    codes, squares = np.unique(column.values), np.square(column.matrix[:, 0])
    if 2 < len(codes) <= min(_MOST_CODES, len(ids) / 3) and not (codes % 1).any():
        return f"The column {column.name!r} was taken for a scale. If its numbers stand for groups, name them instead."
    if len(ids) < 10 or squares.max() < _FAR_OUT * squares.sum():
        return ""
    n = int(squares.argmax())
    return f"In the column {column.name!r}, {ids[n]} has {column.values[n]:g}, which is far from all the others."
