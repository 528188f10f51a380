"""How large an input may be. Readers ask before they allocate, so that a wrong file cannot exhaust the memory."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._core.errors import InputError

MAX_VOXELS = 1024**3
MAX_LABELS = 20_000
MAX_LANDMARKS = 100_000
MAX_ROWS = 250_000
MAX_CELLS = 20_000_000
MAX_TEXT_BYTES = 64_000_000
MAX_SKIPPED_BYTES = 64_000_000  # that a compressed image may have us inflate before its voxels
MAX_DEFLATE_RATIO = 1032  # no gzip or zlib stream expands further
_CHUNK_VOXELS = 1 << 20


def check_limit(source: object, count: float, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(source, f"it has more than the limit of {limit:,} {what}", remedy)


def check_voxels(source: object, size: Sequence[int]) -> None:
    what = f"voxels ({' x '.join(map(str, size))})"
    check_limit(source, math.prod(size), MAX_VOXELS, what, "Crop it, or resample it to larger voxels")


def check_rows(source: object, count: int) -> None:
    check_limit(source, count, MAX_ROWS, "rows", "Split it into several tables")


def check_cells(source: object, count: int) -> None:
    check_limit(source, count, MAX_CELLS, "cells", "Remove the columns that you do not need")


def check_landmarks(source: object, count: int) -> None:
    check_limit(source, count, MAX_LANDMARKS, "landmarks", "Give fewer points")


def check_text_bytes(source: object, count: int) -> None:
    check_limit(source, count, MAX_TEXT_BYTES, "bytes of text", "Check that it is the file you meant, or split it")


def check_skipped_bytes(source: object, count: float) -> None:
    check_limit(source, count, MAX_SKIPPED_BYTES, "bytes to inflate before its voxels", "Copy or export it again")


def label_values(source: object, voxels: np.ndarray) -> list[int]:
    """The values other than 0, in order. Counting stops as soon as they are too many."""
    flat, values = voxels.reshape(-1), np.zeros(1, voxels.dtype)
    for start in range(0, flat.size, _CHUNK_VOXELS):
        chunk = flat[start : start + _CHUNK_VOXELS]
        values = np.unique(np.concatenate([values, chunk[:1], chunk[1:][chunk[1:] != chunk[:-1]]]))
        check_limit(source, len(values) - 1, MAX_LABELS, "labels", "Check that it is a label map, not a scan")
    return values[values != 0].tolist()
