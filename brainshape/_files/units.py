"""Units of length, as headers spell them."""

from __future__ import annotations

import re
import unicodedata

_MM = {"n": 1e-6, "u": 1e-3, "m": 1.0, "c": 10.0, "": 1e3}
_PREFIXES = {"nano": "n", "micro": "u", "\u03bc": "u", "milli": "m", "centi": "c"}


def millimetres_in(unit: str) -> float | None:
    """The millimetres in one unit, such as 10 for "cm". None if the unit is not known."""
    text = re.sub("^microns?$", "um", unicodedata.normalize("NFKC", unit).strip().lower())
    found = re.fullmatch(rf"({'|'.join([*_PREFIXES, *_MM])})(m|met(er|re)s?)", text)
    return _MM[_PREFIXES.get(found[1], found[1])] if found else None
