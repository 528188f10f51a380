"""Local normalised cross-correlation in a 5-voxel box, and the force that raises it."""

from __future__ import annotations

import numpy as np

from .lanes import WIDTH, Lanes, absolute, evens, floats, get, load, maximum, odds, prefetch, store, store_some
from .threads import inline, kernel, over_planes

BORDER = 4
"""Voxels at each face of the volume that get no force."""


def correlation_force(pair: np.ndarray, weight: np.ndarray, spans: np.ndarray, noise: float, force: np.ndarray) -> None:
    """Compute the force on a half-way field that raises the local correlation of a [2, z, y, x] `pair` of images.

    It pulls pair[0] back and pair[1] forward. `force` is [3, z / 2, y / 2, x / 2], summed over cells of 2 x 2 x 2
    voxels, and cells beyond the spans are left as they were. As in ANTs, each voxel answers for its own window alone.
    `noise` is a variance that is added to both images'. `weight` is 8-bit [z, y, x], and `spans` are its rows' extents.
    """
    over_planes(_force, force.shape[1], pair, weight, spans, np.float32(noise), force)


@inline
def _cell_span(spans: np.ndarray, z: int, y: int, low: int, high: int, nx: int) -> tuple[int, int]:
    """Widen the range `low` to `high` along x, to take in the spans of the 2 x 2 voxel rows that start at (z, y).

    The new ends are even, so that they hold whole cells, and stay BORDER voxels from the faces.
    """
    ny = spans.shape[1]
    for n in range(4 if BORDER <= y < ny - BORDER else 0):
        at = 2 * ((z + (n >> 1)) * ny + y + (n & 1))
        if get(spans, at + 1):
            low = min(low, max(get(spans, at) & ~1, BORDER))
            high = max(high, min((get(spans, at + 1) + 1) & ~1, nx - BORDER))
    return low, high


@inline
def _sum_of_five(values: np.ndarray, at: int) -> Lanes:
    """Sum the window of five entries along x around each of those from flat index `at` on."""
    return (
        (load(values, at - 2) + load(values, at - 1)) + (load(values, at) + load(values, at + 1)) + load(values, at + 2)
    )


@inline
def _difference(values: np.ndarray, at: int, step: int) -> Lanes:
    """Take the central difference, not halved, along the axis of stride `step`, at the voxels from index `at`."""
    return load(values, at + step) - load(values, at - step)


@kernel
def _force(
    first: int, last: int, pair: np.ndarray, weight: np.ndarray, spans: np.ndarray, noise: float, force: np.ndarray
) -> None:
    """Compute `correlation_force` for the planes of cells from `first` to `last`."""
    _, nz, ny, nx = pair.shape
    dz, second, room, floor = ny * nx, nz * ny * nx, (nx + 2 * WIDTH) & -WIDTH, floats(125 * noise)
    # Five sums (a, b, aa, bb, ab) for each of two planes: along z for the last 8 rows, then along y for two rows.
    # After those comes the force on a row of cells, before its voxels are paired along x.
    columns, sums = np.zeros(80 * room, np.float32), np.zeros(24 * room, np.float32)
    for z in range(2 * max(first, BORDER // 2), min(2 * last, nz - BORDER), 2):
        for y in range(BORDER - 4, ny - BORDER, 2):
            # Rows y + 2 and y + 3 lie in the windows of this row of cells, and of the next two.
            low, high = _cell_span(spans, z, y, nx, 0, nx)
            wide_low, wide_high = low, high
            for n in range(1, 3):
                wide_low, wide_high = _cell_span(spans, z, y + 2 * n, wide_low, wide_high, nx)
            for row in range(y + 2, y + 4):
                for x in range((wide_low - 2) & -WIDTH, wide_high + 2, WIDTH):
                    at, to = (z - 2) * dz + row * nx + x, (row & 7) * 10 * room + x
                    sa = sb = saa = sbb = sab = floats(0)
                    for k in range(1, 5):
                        a, b = load(pair, at + k * dz), load(pair, second + at + k * dz)
                        sa, sb, saa, sbb, sab = sa + a, sb + b, saa + a * a, sbb + b * b, sab + a * b
                    for plane in range(2):
                        a, b = load(pair, at + 5 * plane * dz), load(pair, second + at + 5 * plane * dz)
                        store(columns, to, sa + a)
                        store(columns, to + room, sb + b)
                        store(columns, to + 2 * room, saa + a * a)
                        store(columns, to + 3 * room, sbb + b * b)
                        store(columns, to + 4 * room, sab + a * b)
                        to += 5 * room
                        prefetch(pair, at + (4 + plane) * dz + 4 * nx)
                        prefetch(pair, second + at + (4 + plane) * dz + 4 * nx)
            if high <= low:
                continue
            step = 10 * room
            for c in range(0, step, room):
                r0, r1, r2 = c + ((y - 2) & 7) * step, c + (y & 7) * step, c + ((y + 2) & 7) * step
                for x in range((low - 2) & -WIDTH, high + 2, WIDTH):
                    shared = load(columns, r0 + step + x) + load(columns, r1 + x)
                    shared += load(columns, r1 + step + x) + load(columns, r2 + x)
                    store(sums, c + x, shared + load(columns, r0 + x))
                    store(sums, step + c + x, shared + load(columns, r2 + step + x))
            for x in range(low, high, WIDTH):
                fx = fy = fz = floats(0)
                for n in range(4):
                    at, j = (z + (n & 1)) * dz + (y + (n >> 1)) * nx + x, 5 * n * room + x
                    sa, sb = _sum_of_five(sums, j), _sum_of_five(sums, j + room)
                    mean_a, mean_b = sa * (1 / 125), sb * (1 / 125)
                    var_a = maximum(_sum_of_five(sums, j + 2 * room) - sa * mean_a, 0) + floor
                    var_b = maximum(_sum_of_five(sums, j + 3 * room) - sb * mean_b, 0) + floor
                    cov, inverse = _sum_of_five(sums, j + 4 * room) - sa * mean_b, 1 / (var_a * var_b)
                    # |cov|, not cov: a window of opposite contrast is pushed out of it, not further in.
                    gain, bt = absolute(cov) * inverse * floats(load(weight, at)), second + at
                    da, db = load(pair, at) - mean_a, load(pair, bt) - mean_b
                    pull_a = gain * (db - cov * inverse * var_b * da)
                    pull_b = gain * (da - cov * inverse * var_a * db)
                    fx += pull_b * _difference(pair, bt, 1) - pull_a * _difference(pair, at, 1)
                    fy += pull_b * _difference(pair, bt, nx) - pull_a * _difference(pair, at, nx)
                    fz += pull_b * _difference(pair, bt, dz) - pull_a * _difference(pair, at, dz)
                store(sums, 20 * room + x, fx)
                store(sums, 21 * room + x, fy)
                store(sums, 22 * room + x, fz)
            for c in range(3):
                to = c * (second >> 3) + ((z >> 1) * (ny >> 1) + (y >> 1)) * (nx >> 1)
                for x in range(low, high, 2 * WIDTH):
                    left, right = load(sums, (20 + c) * room + x), load(sums, (20 + c) * room + x + WIDTH)
                    store_some(force, to + (x >> 1), evens(left, right) + odds(left, right), (high - x) >> 1)
