"""The digests that name a collection's files."""

from __future__ import annotations

import hashlib
import itertools
from dataclasses import replace

import numpy as np

from .._core.grid import Grid
from .._core.image import Volume, content_key
from .._core.landmarks import Landmarks

_HEADER_PRECISION = 5e-7  # a few steps of float32


def stored_key(content: Volume | Landmarks) -> str:
    if isinstance(content, Volume):
        return content_key(content)
    points = content.names, content.points_lps.tolist(), content.descriptions
    return hashlib.sha256(ascii(points).encode()).hexdigest()[:32]


def has_key(content: Volume | Landmarks, key: str) -> bool:
    """Whether what was read from a collection is what was stored under this key."""
    if isinstance(content, Landmarks):
        return stored_key(content) == key
    # A key rounds the geometry, and NIfTI's single precision can carry a number across a rounding's edge.
    matrix = content.grid.index_to_lps
    slack = _HEADER_PRECISION * (1 + np.abs(matrix))
    choices = map(set, zip((matrix - slack).round(3).flat, (matrix + slack).round(3).flat, strict=True))
    grids = (Grid(content.grid.size, np.reshape(numbers, (4, 4))) for numbers in itertools.product(*choices))
    return any(content_key(replace(content, grid=grid)) == key for grid in grids)
