"""Local normalised cross-correlation in a 5-voxel box, and the force that raises it."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from .threads import inline, kernel, over_planes

BORDER = 4
"""Voxels at each face of the volume that get no force."""

_BLOCK_ROWS = 16  # with its neighbours in z, a block stays in the second-level cache


def correlation_force(pair: np.ndarray, weight: np.ndarray, spans: np.ndarray, noise: float, force: np.ndarray) -> None:
    """The force that pulls pair[0] back and pair[1] forward onto each other, summed over cells of 2 x 2 x 2 voxels.

    As in ANTs, each voxel answers for its own window alone. `noise` is a variance that is added to both images'.
    `weight` is 8-bit, and `spans` are its rows' extents. Cells beyond the spans are left as they were.
    """
    over_planes(_force, force.shape[1], pair, weight, spans, np.float32(noise), force)


@inline
def _five(values: np.ndarray, centre: int, step: int) -> float:
    outer = values[centre - step - step] + values[centre + step + step]
    return outer + (values[centre - step] + values[centre + step]) + values[centre]


@kernel
def _force(
    first: int, last: int, pair: np.ndarray, weight: np.ndarray, spans: np.ndarray, noise: float, force: np.ndarray
) -> None:
    _, nz, ny, nx = pair.shape
    a, b, flat_weight, flat_force = pair[0].reshape(-1), pair[1].reshape(-1), weight.reshape(-1), force.reshape(-1)
    room = (_BLOCK_ROWS + 4) * nx + 32
    sums, boxes = np.zeros(5 * room, np.float32), np.zeros(5 * room, np.float32)
    cells = np.zeros(3 * (nx + 16), np.float32)
    dy, dz, one = uint64(nx), uint64(ny * nx), uint64(1)
    c1, c2, c3, c4 = uint64(room), uint64(2 * room), uint64(3 * room), uint64(4 * room)
    cell_y, cell_z, mean, floor = uint64(nx + 16), uint64(2 * nx + 32), float32(1 / 125), float32(125) * noise
    for top in range(BORDER, ny - BORDER, _BLOCK_ROWS):
        for z in range(2 * max(first, BORDER // 2), min(2 * last, nz - BORDER)):
            x0, x1, y0, y1 = nx, 0, ny, 0
            for y in range(top, min(top + _BLOCK_ROWS, ny - BORDER)):
                for plane in (z & ~1, z | 1):
                    if spans[plane, y, 1]:
                        x0, x1 = min(x0, spans[plane, y, 0] & ~1), max(x1, spans[plane, y, 1])
                        y0, y1 = min(y0, y & ~1), (y | 1) + 1
            x0, x1 = max(x0, BORDER), min((x1 + 1) & ~1, nx - BORDER)
            if x1 <= x0:
                continue
            # Rows are padded to whole vectors. What they read past x1 is in the volume, and is not used.
            width = min((x1 - x0 + 4 + 7) & ~7, nx)
            for y in range(y0 - 2, y1 + 2):
                at, to = uint64(((z - 2) * ny + y) * nx + x0 - 2), uint64((y - y0 + 2) * width)
                for i in range(uint64(width)):
                    sa = sb = saa = sbb = sab = float32(0)
                    for k in range(5):
                        va, vb = a[at + uint64(k) * dz + i], b[at + uint64(k) * dz + i]
                        sa, sb, saa, sbb, sab = sa + va, sb + vb, saa + va * va, sbb + vb * vb, sab + va * vb
                    j = to + i
                    sums[j], sums[c1 + j], sums[c2 + j], sums[c3 + j], sums[c4 + j] = sa, sb, saa, sbb, sab
            inner = uint64((y1 - y0) * width)
            for c in range(5):
                to, at = uint64(c * room), uint64(c * room + 2 * width)
                for i in range(inner):
                    boxes[to + i] = _five(sums, at + i, uint64(width))
                for i in range(inner):
                    sums[to + i] = _five(boxes, to + uint64(2) + i, one)
            for y in range(y0, y1):
                at, row = uint64((z * ny + y) * nx + x0), uint64((y - y0) * width)
                keep = float32(y & 1)
                for i in range(uint64((x1 - x0 + 7) & ~7)):
                    j, v = row + i, at + i
                    mean_a, mean_b = sums[j] * mean, sums[c1 + j] * mean
                    var_a = max(sums[c2 + j] - sums[j] * mean_a, float32(0)) + floor
                    var_b = max(sums[c3 + j] - sums[c1 + j] * mean_b, float32(0)) + floor
                    cov = sums[c4 + j] - sums[j] * mean_b
                    inverse = float32(1) / (var_a * var_b)
                    # |cov|, not cov: a window of opposite contrast is pushed out of it, not further in.
                    gain = abs(cov) * inverse * float32(flat_weight[v])
                    da, db = a[v] - mean_a, b[v] - mean_b
                    pull_a = gain * (db - cov * var_b * inverse * da)
                    pull_b = gain * (da - cov * var_a * inverse * db)
                    fx = pull_b * (b[v + one] - b[v - one]) - pull_a * (a[v + one] - a[v - one])
                    fy = pull_b * (b[v + dy] - b[v - dy]) - pull_a * (a[v + dy] - a[v - dy])
                    fz = pull_b * (b[v + dz] - b[v - dz]) - pull_a * (a[v + dz] - a[v - dz])
                    cells[i] = keep * cells[i] + fx
                    cells[cell_y + i] = keep * cells[cell_y + i] + fy
                    cells[cell_z + i] = keep * cells[cell_z + i] + fz
                if y & 1:
                    keep = float32(z & 1)
                    for c in range(3):
                        to = uint64(((c * (nz // 2) + z // 2) * (ny // 2) + y // 2) * (nx // 2) + x0 // 2)
                        at = uint64(c) * cell_y
                        for i in range(uint64((x1 - x0) // 2)):
                            flat_force[to + i] = keep * flat_force[to + i] + cells[at + i + i] + cells[at + i + i + one]
