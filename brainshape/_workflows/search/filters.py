"""Choosing scans by their columns, with conditions such as age>=60."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

from ..._collection.catalogue import Record
from ..._core.errors import InputError

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "!=": operator.ne,
    "==": operator.eq,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(rf"\s*([^<>=!]+?)\s*({'|'.join(_COMPARISONS)})\s*([^<>=\s].*?)\s*")


def filtered(records: list[Record], conditions: Sequence[str]) -> list[Record]:
    """The scans that meet every condition. A scan with no value in a column meets no condition on it."""
    if not conditions:
        return records
    known = {"id"}.union(*(record.columns for record in records))
    for condition in conditions:
        records = _meeting(records, condition, known)
    if not records:
        raise InputError("where", f"no scan has {' and '.join(conditions)}", "See the columns with `brainshape list`")
    return records


def _meeting(records: list[Record], condition: str, known: set[str]) -> list[Record]:
    """The records that meet one condition, such as "age>=60". `known` holds the columns that it may name."""
    if not (parts := _CONDITION.fullmatch(condition)):
        raise InputError("where", f"{condition!r} is not a condition", "Write it like 'age>=60', 'sex=F' or 'sex!=M'")
    column, sign, wanted = parts.groups()
    if column not in known:
        raise InputError("where", f"the collection has no column {column!r}", f"Choose from {', '.join(sorted(known))}")
    compare, number, orders = _COMPARISONS[sign], _finite_number(wanted), sign[0] in "<>"
    if orders and number is None:
        raise InputError("where", f"{wanted!r} in {condition!r} is not a number", "Compare text with = or !=")

    def meets(text: str) -> bool:
        if number is not None and (value := _finite_number(text)) is not None:
            return compare(value, number)
        return bool(text) and not orders and compare(text, wanted)

    return [r for r in records if meets(r.id if column == "id" else r.columns.get(column, "").strip())]


def _finite_number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None
