"""How unevenly a field of shifts strains a region."""

from __future__ import annotations

import numpy as np

from .lanes import get, put
from .threads import inline, kernel


def gradient_variance(shifts: np.ndarray, inside: np.ndarray) -> tuple[float, int]:
    """Return the summed variances of the nine slopes of [3, z, y, x] shifts, and how many nodes they are taken over.

    Slopes are as `np.gradient` takes them. A node counts if it is `inside`, and none of its slopes is NaN.
    """
    if shifts.shape != (3, *inside.shape) or min(inside.shape) < 2:
        raise ValueError(f"Shifts of shape {shifts.shape} have no slopes in a region of shape {inside.shape}")
    sums = np.zeros(9)
    squares, count = _sum_slopes(np.ascontiguousarray(shifts, np.float32), np.ascontiguousarray(inside, bool), sums)
    return (max(float(squares - sums @ sums / count), 0.0) / count if count else 0.0), count


@inline
def _slopes(shifts: np.ndarray, at: int, index: int, size: int, step: int) -> tuple[float, float, float]:
    """Differentiate the three shifts along the axis of stride `step`, as `np.gradient` does.

    The node has the flat index `at`, and is number `index` of `size` along that axis.
    """
    low, high, one = at - step * (index > 0), at + step * (index < size - 1), shifts.size // 3
    scale = 0.5 if 0 < index < size - 1 else 1.0
    return (
        scale * (get(shifts, high) - get(shifts, low)),
        scale * (get(shifts, one + high) - get(shifts, one + low)),
        scale * (get(shifts, 2 * one + high) - get(shifts, 2 * one + low)),
    )


@kernel
def _sum_slopes(shifts: np.ndarray, inside: np.ndarray, sums: np.ndarray) -> tuple[float, int]:
    """Add each of the nine slopes to `sums` over the nodes that count, and return their sum of squares and number."""
    (nz, ny, nx), squares, count = inside.shape, 0.0, 0
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                if not inside[z, y, x]:
                    continue
                at = (z * ny + y) * nx + x
                slopes = _slopes(shifts, at, x, nx, 1) + _slopes(shifts, at, y, ny, nx)
                nine, square = slopes + _slopes(shifts, at, z, nz, ny * nx), 0.0
                for slope in nine:
                    square += slope * slope
                if square < np.inf:  # `isfinite` subtracts, and fast math takes x - x for 0
                    squares, count = squares + square, count + 1
                    for n in range(9):
                        put(sums, n, get(sums, n) + nine[n])
    return squares, count
