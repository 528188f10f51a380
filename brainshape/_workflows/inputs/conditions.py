"""Choosing scans by their columns, with conditions such as age>=60."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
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
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
_CONDITION = re.compile(rf"\s*([^<>=!]+?)\s*({'|'.join(_COMPARISONS)})\s*([^<>=\s].*?)\s*")


def meeting(scans: Mapping[str, Mapping[str, str]], conditions: Sequence[str], source: str, remedy: str) -> list[str]:
    """The ids of the scans whose columns meet every condition. A scan with no value in a column meets none on it."""
    ids, known = list(scans), {"id"}.union(*scans.values()) if conditions else set()
    for condition in conditions:
        column, meets = _parsed(condition, known, source)
        ids = [key for key in ids if meets(key if column == "id" else scans[key].get(column, "").strip())]
    if conditions and not ids:
        raise InputError("where", f"no scan has {' and '.join(conditions)}", remedy)
    return ids


def filtered(records: Sequence[Record], conditions: Sequence[str]) -> list[Record]:
    """Those of a collection's scans that meet every condition."""
    columns = {record.id: record.columns for record in records}
    ids = set(meeting(columns, conditions, "the collection", "See the columns with `brainshape list`"))
    return [record for record in records if record.id in ids]


def _parsed(condition: str, known: set[str], source: str) -> tuple[str, Callable[[str], bool]]:
    """The column that a condition such as "age>=60" names among the `known`, and its test of a cell."""
    if not (parts := _CONDITION.fullmatch(condition)):
        raise InputError("where", f"{condition!r} is not a condition", "Write it like 'age>=60', 'sex=F' or 'sex!=M'")
    column, sign, wanted = parts.groups()
    if column not in known:
        raise InputError("where", f"{source} has no column {column!r}", f"Choose from {', '.join(sorted(known))}")
    compare, number, orders = _COMPARISONS[sign], _finite_number(wanted), sign[0] in "<>"
    if orders and number is None:
        raise InputError("where", f"{wanted!r} in {condition!r} is not a number", "Compare text with = or !=")

    def meets(text: str) -> bool:
        if number is not None and (value := _finite_number(text)) is not None:
            return compare(value, number)
        return (
            bool(text)
            and not orders
            and compare(_SEXES.get(text.casefold(), text), _SEXES.get(wanted.casefold(), wanted))
        )

    return column, meets


def _finite_number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text.replace(",", "."))) else None
    except ValueError:
        return None
