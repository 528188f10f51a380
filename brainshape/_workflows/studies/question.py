"""What a study asks, and the design that a table's columns give for it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from ..._core.errors import InputError
from ..._core.remarks import Remark, some_of
from ..._core.results import column_names
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.tables.text import parse_number
from ..._methods.statistics.linear_model import LEAST_FREEDOM, Design

Columns = Mapping[str, Mapping[str, str]]
"""Each scan's cells by their headings, by its id."""

FINDING = 0.05
"""The p, or the q, under which an effect counts as found."""

_BLANK = {"", "na", "n/a", "#n/a", "nan", "null", "?", "."}
_SPELLINGS = ({"m": "m", "male": "m", "f": "f", "female": "f"}, {"y": "y", "yes": "y", "n": "n", "no": "n"})
_CONFOUNDED, _NEARLY_CONFOUNDED = 1e-4, 0.1  # the share of a column's variance that the others leave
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


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model of the `tested` column, which allows for the `adjusted` ones."""

    tested: Column
    adjusted: Sequence[Column]
    warnings: tuple[Remark, ...]

    @property
    def design(self) -> Design:
        constant = np.ones((len(self.tested.values), 1))
        return Design(self.tested.matrix, np.hstack([constant, *(column.matrix for column in self.adjusted)]))

    def __str__(self) -> str:
        others = ", ".join(column.name for column in self.adjusted)
        return self.tested.name + (f", adjusted for {others}" if others else "")


def heading_of(source: object, scans: Columns, name: str) -> str:
    """The heading that a user means by `name`: the same one, or else one that differs only in case and punctuation."""
    headings = column_names(scans.values())
    for plain in (str, lambda text: re.sub(r"[\W_]", "", text.casefold())):
        if len(found := [heading for heading in headings if plain(heading) == plain(name)]) == 1:
            return found[0]
    choices = get_close_matches(name, headings) or headings
    remedy = f"Choose from {some_of(choices)}" if choices else "List the scans in a table that has it"
    raise InputError(source, f"it has no column {name!r}", remedy)


def model_of(source: object, scans: Columns, test: str, adjust: str | Sequence[str]) -> Model:
    """Build the model that tests one column and adjusts for others.

    It refuses a question that these scans cannot answer, and names the column at fault.
    """
    names = [heading_of(source, scans, name) for name in (test, *one_or_more(adjust))]
    if names[0] in names[1:]:
        raise InputError(source, f"the column {names[0]!r} is both tested and adjusted for", "Give it only once")
    columns = [_parse_column(source, scans, name) for name in dict.fromkeys(names)]
    if len(scans) < (least := 1 + sum(column.matrix.shape[1] for column in columns) + LEAST_FREEDOM):
        shown = ", ".join(repr(c.name) + (f" ({len(c.groups)} groups)" if c.groups else "") for c in columns)
        cause = f"{len(scans)} scans are too few for a model of {shown}, which needs {least}"
        raise InputError(source, cause, "Add scans, or use fewer columns")
    people = Counter(found[1] for scan_id in scans if (found := re.match(r"(sub-[^_]+)_", scan_id)))
    repeated = [person for person, count in people.items() if count > 1]
    text = f"These people have several scans, so p and q are too small: {some_of(repeated)}. Keep one of each."
    warnings = [Remark("repeated_subjects", text)] if repeated else []
    for column in columns:
        others = [other for other in columns if other is not column]
        if (own := _unexplained(column, others)) < _CONFOUNDED:
            needed = [one for one in others if _unexplained(column, [o for o in others if o is not one]) >= _CONFOUNDED]
            named = " and ".join(repr(one.name) for one in needed or others)
            cause = f"the column {column.name!r} is confounded with {named}, so their effects cannot be told apart"
            raise InputError(source, cause, "Leave one of them out")
        if own < _NEARLY_CONFOUNDED and column is columns[0]:
            text = f"The other columns explain {1 - own:.0%} of {column.name!r}, so its effects are unsure."
            warnings.append(Remark("nearly_confounded", text))
        if text := _suspicion(column, list(scans)):
            warnings.append(Remark("suspect_column", text))
    return Model(columns[0], columns[1:], tuple(warnings))


def _parse_column(source: object, scans: Columns, name: str) -> Column:
    """Read a column as numbers or as groups. It refuses one that has blanks, mixes the two, or is constant."""
    cells = {scan_id: " ".join(row.get(name, "").split()) for scan_id, row in scans.items()}
    blank = _BLANK if "+" in cells.values() else _BLANK | {"-"}
    if missing := [scan_id for scan_id, cell in cells.items() if cell.casefold() in blank]:
        cause = f"the column {name!r} has missing values, for {some_of(missing)}"
        raise InputError(source, cause, "Fill them in, or leave out those scans or that column")
    numbers = {scan_id: parse_number(cell) for scan_id, cell in cells.items()}
    words = [scan_id for scan_id, number in numbers.items() if number is None or not np.isfinite(number)]
    _check_number_format(source, name, list(cells.values()))
    if not words:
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
    """Refuse a column whose numbers would be misread: those with a unit, or with commas between the thousands."""
    with_unit = len(set(cells)) > _MOST_CODES and all(re.fullmatch(r"[\d.,]+ ?[^\W\d]+", cell) for cell in cells)
    commas, large = [cell for cell in cells if "," in cell], any(re.fullmatch(r"\d{3,}", cell) for cell in cells)
    if with_unit or (commas and large and all(re.fullmatch(r"\d{1,3},\d{3}", cell) for cell in commas)):
        cause = f"the column {name!r} has numbers such as {(commas or cells)[0]!r}"
        raise InputError(source, cause, "Write them without units, and without commas between the thousands")


def _group_column(name: str, cells: Sequence[str]) -> Column:
    """Make a column of groups from texts.

    Spellings such as "M", "m" and "male" are one group, named by the commonest.
    """
    keys = [cell.casefold() for cell in cells]
    for spellings in _SPELLINGS:
        keys = [spellings[key] for key in keys] if spellings.keys() >= set(keys) else keys
    found, values = np.unique(keys, return_inverse=True)
    spelt = (Counter(cell for cell, own in zip(cells, keys, strict=True) if own == key) for key in found)
    return Column(name, values, tuple(counts.most_common(1)[0][0] for counts in spelt))


def _unexplained(column: Column, others: Sequence[Column]) -> float:
    """The share of a column's variance, from 0 to 1, that the other columns do not explain.

    For a column of groups it is the least share over all contrasts between them.
    """
    own, *rest = (np.linalg.qr(one.matrix - one.matrix.mean(axis=0))[0] for one in (column, *others))
    if rest:
        own = own - np.hstack(rest) @ np.linalg.lstsq(np.hstack(rest), own, rcond=1e-8)[0]
    return float(np.linalg.svd(own, compute_uv=False).min() ** 2)


def _suspicion(column: Column, ids: Sequence[str]) -> str:
    """Say why a column looks mistyped, or looks like groups that are coded as numbers.

    It gives "" if it looks sound.
    """
    if column.groups:
        alone = [group for group, count in zip(column.groups, np.bincount(column.values), strict=True) if count == 1]
        return f"In the column {column.name!r}, only one scan has {some_of(alone)}." if alone else ""
    codes, squares = np.unique(column.values), np.square(column.matrix[:, 0])
    if 2 < len(codes) <= min(_MOST_CODES, len(ids) / 3) and np.all(np.diff(codes) == 1):
        return f"The column {column.name!r} was taken for a scale. If its numbers stand for groups, name them instead."
    if len(ids) < 10 or squares.max() < _FAR_OUT * squares.sum():
        return ""
    n = int(squares.argmax())
    return f"In the column {column.name!r}, {ids[n]} has {column.values[n]:g}, which is far from all the others."
