"""One point of a landmark file, from its text."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..disk.paths import PathLike
from ..tables.text import parse_number

UNPLACED = np.full(3, np.nan)


class Point(NamedTuple):
    name: str
    position_lps: np.ndarray
    description: str


_MISSING = (999, 1000, 9999)  # how morphometrics programs mark a point that could not be placed
TO_LPS = {"LPS": np.array([1.0, 1.0, 1.0]), "RAS": np.array([-1.0, -1.0, 1.0])}


def parse_position(path: PathLike, where: str, cells: list[str]) -> np.ndarray:
    if all(cell.lower() in ("", "nan", "none", "na", "n/a") for cell in cells):
        return UNPLACED
    position = np.array([parse_number(cell) for cell in cells], dtype=float)
    if position.shape != (3,) or not np.isfinite(position).all():
        raise InputError(path, f"{where} has the position ({', '.join(cells)})", "Give three numbers")
    return UNPLACED if len(set(position)) == 1 and abs(position[0]) in _MISSING else position


def scaled(position: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Multiply a position by a factor for each axis. An unplaced one stays the object `UNPLACED`."""
    return position if position is UNPLACED else position * factors


SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
