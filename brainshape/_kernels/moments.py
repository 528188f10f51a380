"""The normal equations of the affine stage."""

from __future__ import annotations

from typing import Any

import numpy as np

from .lanes import floats, get, lane, of_width, put, store, where
from .threads import inline, kernel

_BATCH, WIDTH = 128, 8  # a row of 15 numbers is held in two halves
arange, load, load_some = of_width(WIDTH)


@inline
def _cell(position: Any, size: int) -> tuple[int, Any]:
    """Return the voxel before a position along an axis of `size`, and the fraction past it, both kept in the volume."""
    position = min(max(position, np.float32(0)), np.float32(size - 1))
    index = max(min(int(position), size - 2), 0)
    return index, position - np.float32(index)


@kernel
def affine_moments(points: np.ndarray, values: np.ndarray, to_volume: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Sum the weighted outer products r r' over (n, 3) points, as the 15 x 15 matrix of a Gauss-Newton step.

    `volume` is [z, y, x, 5]: a value v, its gradient, and a weight. It is sampled where the matrix `to_volume` takes
    each point. r holds the derivatives of v by that matrix's 12 entries, then v, the point's own entry in `values`, and
    1. Points are taken in order, on one thread.
    """
    nz, ny, nx, _ = volume.shape
    total, part = np.zeros((15, 15)), np.zeros(256, np.float32)
    rows, weighted = np.zeros(16 * _BATCH, np.float32), np.zeros(16 * _BATCH, np.float32)
    m, dy, dz, zero = to_volume, 5 * nx, 5 * ny * nx, floats(0 * arange())
    for start in range(0, len(points), _BATCH):  # short float32 sums, gathered in float64
        count = min(_BATCH, len(points) - start)
        for n in range(count):
            x, y, z = get(points, 3 * (start + n)), get(points, 3 * (start + n) + 1), get(points, 3 * (start + n) + 2)
            i, fx = _cell(get(m, 0) * x + get(m, 1) * y + get(m, 2) * z + get(m, 3), nx)
            j, fy = _cell(get(m, 4) * x + get(m, 5) * y + get(m, 6) * z + get(m, 7), ny)
            k, fz = _cell(get(m, 8) * x + get(m, 9) * y + get(m, 10) * z + get(m, 11), nz)
            found, one = zero, np.float32(1)
            for c in range(4):
                at = (k + (c >> 1)) * dz + (j + (c & 1)) * dy + 5 * i
                left, right = load(volume, at), load_some(volume, at + 5, volume.size - at - 5)
                found += (left + fx * (right - left)) * ((fz if c >> 1 else one - fz) * (fy if c & 1 else one - fy))
            index = arange()
            place = where((index & 3) == 0, x, where((index & 3) == 1, y, where((index & 3) == 2, z, 1.0)))
            rest = where(index == 4, lane(found, 0), where(index == 5, get(values, start + n), 1.0))
            front = place * where(index < 4, lane(found, 1), lane(found, 2))
            back = where(index < 4, place * lane(found, 3), rest)
            store(rows, 16 * n, front)
            store(rows, 16 * n + WIDTH, back)
            store(weighted, 16 * n, front * lane(found, 4))
            store(weighted, 16 * n + WIDTH, back * lane(found, 4))
        for c in range(0, 15, 3):
            a0 = a1 = b0 = b1 = c0 = c1 = zero
            for n in range(0, 16 * count, 16):
                front, back = load(rows, n), load(rows, n + WIDTH)
                wa, wb, wc = get(weighted, n + c), get(weighted, n + c + 1), get(weighted, n + c + 2)
                a0 += wa * front
                a1 += wa * back
                b0 += wb * front
                b1 += wb * back
                c0 += wc * front
                c1 += wc * back
            for n, sums in enumerate((a0, a1, b0, b1, c0, c1)):
                store(part, 16 * c + WIDTH * n, sums)
        for c in range(15):
            for d in range(15):
                put(total, 15 * c + d, get(total, 15 * c + d) + get(part, 16 * c + d))
    return total
