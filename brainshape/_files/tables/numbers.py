"""Numbers as spreadsheets save them, with marks between the thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..._core.errors import InputError

_SPACED = re.compile(r"(?<=\d)[ '\u2019\u00a0\u2009\u202f](?=\d{3}(\D|$))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?") for mark in ".,"}


def without_thousands_marks(source: object, cells: Iterable[str]) -> dict[str, str]:
    """The plain form of each of these cells that has such marks. They must all be written in one way.

    Whether 1,234 is about one or about a thousand is told from the other cells.
    """
    plain = {cell: _SPACED.sub("", cell) for cell in cells}
    numbers = [one for one in plain.values() if re.fullmatch(r"[+-]?\d[\d.,]*", one)]
    unsure = {found[1]: one for one in numbers if (found := _EITHER.fullmatch(one))}
    sure = [one for one in numbers if not _EITHER.fullmatch(one)]
    grouping = {mark for mark in ".," for one in sure if _GROUPED[mark].fullmatch(one)}
    decimal = {mark for mark in ".," for one in sure if mark in one and not _GROUPED[mark].fullmatch(one)}
    # Beside 987, the number 1.234 is a little more, but 812.375 is a little less.
    hundreds = any(len(one) == 3 and one.isdecimal() for one in sure)
    few_thousands = any(_EITHER.fullmatch(one) and len(one) < 7 for one in numbers)
    for mark in unsure.keys() - grouping - decimal:
        if decimal or (not grouping and hundreds and few_thousands):
            grouping.add(mark)
        elif mark == "," and not grouping:
            cause = f"the comma in {unsure[mark]!r} may mark the thousands or the decimals"
            raise InputError(source, cause, "Save the numbers without marks between the thousands")
    for cell, one in plain.items():
        plain[cell] = next((one.replace(mark, "") for mark in grouping if _GROUPED[mark].fullmatch(one)), one)
    return {cell: one for cell, one in plain.items() if one != cell and re.fullmatch(r"[+-]?\d[\d.,]*", one)}
