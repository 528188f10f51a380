"""HAMMER's search: how alike two scans' attribute vectors are at each trial shift, and the shift that wins.

A vector is WIDTH bytes. The first is the edge type, and the others run from 0 to 255.
"""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint64

from .threads import inline, kernel, over_planes

WIDTH = 16
# A difference of 1 in the edge type leaves nothing of the product.
_SLOPES = np.array([1] + [1 / 255] * (WIDTH - 1), np.float32)


def trial_shifts(radius: int) -> np.ndarray:
    """List the whole shifts (x, y, z) within about `radius` voxels, as (n, 3).

    A radius of 1 just takes in the 26 neighbours.
    """
    shifts = np.indices((2 * radius + 1,) * 3).reshape(3, -1).T - radius
    return np.ascontiguousarray(shifts[(shifts**2).sum(axis=1) <= radius**2 + 2])


def shift_similarities(
    vectors: tuple[np.ndarray, np.ndarray],
    scale: np.ndarray,
    field: np.ndarray,
    active: np.ndarray,
    shifts: np.ndarray,
    samples: int,
    turn: int,
) -> np.ndarray:
    """Score each trial shift at each node, as [shift, z, y, x].

    A score is the summed similarity of each scan's attribute vectors to the other's, were they shifted so much further.

    Args:
        vectors: For each scan, [scale, z, y, x, WIDTH] on voxels. Each node has 2 x 2 x 2.
        scale: Which scale each node compares.
        field: The half-way field, in nodes.
        active: The nodes to do.
        shifts: From `trial_shifts`.
        samples: How many of a node's voxels take part in each direction.
        turn: Changes which they are.
    """
    out = np.zeros((len(shifts), *active.shape), np.float32)
    over_planes(_similarities, len(active), *vectors, scale, field, active, shifts, _SLOPES, samples, turn, out)
    return out


@inline
def _clamped(position: float, size: int, margin: int) -> int:
    """Cut a position along an axis of `size` voxels to a whole index, at least `margin` from both ends."""
    return min(max(int32(position), margin), size - 1 - margin)


@kernel
def _similarities(
    first: int,
    last: int,
    a: np.ndarray,
    b: np.ndarray,
    scale: np.ndarray,
    field: np.ndarray,
    active: np.ndarray,
    shifts: np.ndarray,
    slopes: np.ndarray,
    samples: int,
    turn: int,
    out: np.ndarray,
) -> None:
    """Compute `shift_similarities` for the planes of nodes from `first` to `last`.

    Two vectors' similarity is the product, over their attributes, of 1 - slope |difference|.
    """
    _, nz, ny, nx, _ = a.shape
    margin, steps = shifts.max(), (shifts[:, 2] * ny + shifts[:, 1]) * nx + shifts[:, 0]
    own = np.empty(WIDTH, np.float32)
    sums = np.empty((active.shape[2], len(shifts)), np.float32)
    for z in range(first, last):
        for y in range(active.shape[1]):
            if not active[z, y].any():
                continue
            sums[:] = 0
            for sign in (1, -1):
                source, target = (a.reshape(-1), b.reshape(-1)) if sign > 0 else (b.reshape(-1), a.reshape(-1))
                for x in range(active.shape[2]):
                    for n in range(samples if active[z, y, x] else 0):
                        # Rounding by a low-discrepancy dither is right on average, so shifts resolve parts of a voxel.
                        count = ((turn * 131 + z) * 137 + y) * 139 + x * samples + n
                        dx, dy, dz = (count * 53685 & 65535), (count * 43977 & 65535), (count * 36025 & 65535)
                        ux, uy, uz = sign * field[0, z, y, x], sign * field[1, z, y, x], sign * field[2, z, y, x]
                        corner = (n >> 1) + turn + x + 2 * y + 3 * z + 1 + sign & 3 ^ 7 * (n & 1)
                        i = _clamped(2 * (x - ux) + (corner & 1) + 0.5, nx, 0)
                        j = _clamped(2 * (y - uy) + (corner >> 1 & 1) + 0.5, ny, 0)
                        k = _clamped(2 * (z - uz) + (corner >> 2) + 0.5, nz, 0)
                        plane = scale[z, y, x] * nz
                        at = uint64((((plane + k) * ny + j) * nx + i) * WIDTH)
                        for c in range(uint64(WIDTH)):
                            own[c] = source[at + c]
                        i = _clamped(i + 4 * ux + dx / 65536, nx, margin)
                        j = _clamped(j + 4 * uy + dy / 65536, ny, margin)
                        centre = ((plane + _clamped(k + 4 * uz + dz / 65536, nz, margin)) * ny + j) * nx + i
                        for s in range(uint64(len(steps))):
                            at, product = uint64((centre + sign * steps[s]) * WIDTH), float32(1)
                            for c in range(uint64(len(slopes))):
                                product *= max(
                                    float32(1) - slopes[c] * abs(own[c] - float32(target[at + c])), float32(0)
                                )
                            sums[x, s] += product
            for s in range(len(steps)):
                for x in range(active.shape[2]):
                    out[s, z, y, x] = sums[x, s]


def best_shifts(similarities: np.ndarray, shifts: np.ndarray, driving: np.ndarray, squarings: int) -> np.ndarray:
    """Find each driving node's mean shift from its [shift, z, y, x] similarities, as [6, z, y, x].

    The first three are the shift (x, y, z) in voxels, and the others its certainty along each axis, from 0 to 1. A
    shift weighs as its share of the best similarity, squared `squarings` times. Along an edge the certainty is 0.
    """
    out = np.zeros((6, *driving.shape), np.float32)
    over_planes(_best, len(driving), similarities, shifts.astype(np.float32), driving, squarings, out)
    return out


@kernel
def _best(
    first: int, last: int, found: np.ndarray, shifts: np.ndarray, driving: np.ndarray, squarings: int, out: np.ndarray
) -> None:
    """Compute `best_shifts` for the planes of nodes from `first` to `last`."""
    width, spread = driving.shape[2], (shifts[:, 0] ** 2).mean()
    best, weight, total = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    sums = np.empty((6, width), np.float32)
    for z in range(first, last):
        for y in range(driving.shape[1]):
            if not driving[z, y].any():
                continue
            best[:], total[:], sums[:] = 1e-3, 0, 0
            for s in range(len(shifts)):
                for x in range(width):
                    best[x] = max(best[x], found[s, z, y, x])
            for s in range(len(shifts)):
                for x in range(width):
                    weight[x] = max(found[s, z, y, x] / best[x], float32(0.3))  # the floor keeps denormals out
                for _ in range(squarings):
                    for x in range(width):
                        weight[x] *= weight[x]
                for x in range(width):
                    total[x] += weight[x]
                for c in range(3):
                    shift = shifts[s, c]
                    for x in range(width):
                        sums[c, x] += shift * weight[x]
                        sums[c + 3, x] += shift * shift * weight[x]
            for c in range(3):
                for x in range(width):
                    if driving[z, y, x]:
                        mean = sums[c, x] / total[x]
                        out[c, z, y, x] = mean
                        out[c + 3, z, y, x] = max(1 - (sums[c + 3, x] / total[x] - mean * mean) / spread, 0)
