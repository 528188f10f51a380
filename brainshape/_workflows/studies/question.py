"""What a study asks, and the design that a table's columns give for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.errors import InputError
from ..._core.remarks import NOTE, Remark
from ..._methods.statistics.linear_model import LEAST_FREEDOM, Design
from .columns import Column, Columns, heading_of, parse_column, suspicion
from .selection import Question, people_of

FINDING = 0.05
"""The p, or the q, under which an effect counts as found."""

_CONFOUNDED, _NEARLY_CONFOUNDED = 1e-4, 0.1  # the share of a column's variance that the others leave


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model of the `tested` column, which allows for the `adjusted` ones, and numbers the scans' `people`."""

    tested: Column
    adjusted: Sequence[Column]
    people: np.ndarray
    warnings: tuple[Remark, ...]

    @property
    def design(self) -> Design:
        constant = np.ones((len(self.tested.values), 1))
        return Design(
            self.tested.matrix, np.hstack([constant, *(column.matrix for column in self.adjusted)]), self.people
        )

    def __str__(self) -> str:
        others = ", ".join(column.name for column in self.adjusted)
        return self.tested.name + (f", adjusted for {others}" if others else "")


def model_of(source: object, scans: Columns, asked: Question) -> Model:
    """Build the model that tests one column and adjusts for others, from scans that were `selected` for that.

    It refuses a question that these scans cannot answer, and names the column at fault.
    """
    names = [heading_of(source, scans, name) for name in asked.names]
    if names[0] in names[1:]:
        raise InputError(source, f"the column {names[0]!r} is both tested and adjusted for", "Give it only once")
    columns = [parse_column(source, scans, name) for name in dict.fromkeys(names)]
    people = np.unique(people_of(source, scans, asked.subject), return_inverse=True)[1]
    if (count := int(people.max()) + 1) <= LEAST_FREEDOM and count < len(scans):
        raise InputError(source, f"its scans are of only {count} people", "Add more people, or check the subjects")
    if len(scans) < (least := 1 + sum(column.matrix.shape[1] for column in columns) + LEAST_FREEDOM):
        shown = ", ".join(repr(c.name) + (f" ({len(c.groups)} groups)" if c.groups else "") for c in columns)
        cause = f"{len(scans)} scans are too few for a model of {shown}, which needs {least}"
        raise InputError(source, cause, "Add scans, or use fewer columns")
    text = f"These {len(scans)} scans are of {count} people. The test allows for several scans of the same person."
    warnings = [Remark("repeated_subjects", text, NOTE)] if count < len(scans) else []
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
        if text := suspicion(column, list(scans)):
            warnings.append(Remark("suspect_column", text))
    return Model(columns[0], columns[1:], people, tuple(warnings))


def _unexplained(column: Column, others: Sequence[Column]) -> float:
    """The share of a column's variance, from 0 to 1, that the other columns do not explain.

    For a column of groups it is the least share over all contrasts between them.
    """
    own, *rest = (np.linalg.qr(one.matrix - one.matrix.mean(axis=0))[0] for one in (column, *others))
    if rest:
        own = own - np.hstack(rest) @ np.linalg.lstsq(np.hstack(rest), own, rcond=1e-8)[0]
    return float(np.linalg.svd(own, compute_uv=False).min() ** 2)
