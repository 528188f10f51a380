"""Radial profiles: the mean and the deviation of two feature images over rings of samples around points."""

from __future__ import annotations

import numpy as np
from numba import float32, int64, uint64

from .threads import kernel, over_planes


def radial_profiles(features: np.ndarray, points: np.ndarray, offsets: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """Measure two feature images over rings around (n, 3) points, as [point, feature, ring, (mean, deviation)].

    `features` is float32 [z, y, x, 2], and the points are continuous (x, y, z) indices.

    `offsets` are whole (x, y, z) steps, sorted by their `rings`. A point too near the edge is moved in.
    """
    _, ny, nx, _ = features.shape
    low, high = -offsets.min(axis=0), np.array(features.shape[2::-1]) - offsets.max(axis=0) - 1.001
    ends = np.cumsum(np.bincount(rings))
    out = np.empty((len(points), 2, len(ends), 2), np.float32)
    inside = np.ascontiguousarray(np.clip(points, low, high), np.float64)
    over_planes(_profiles, len(out), features, inside, 2 * (offsets @ (1, nx, ny * nx)), ends, out)
    return out


@kernel
def _profiles(
    first: int,
    last: int,
    features: np.ndarray,
    points: np.ndarray,
    steps: np.ndarray,
    ends: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compute `radial_profiles` for the points from `first` to `last`.

    `steps` are the samples' flat offsets from a point, and `ends` say where each ring's samples end among them.
    """
    _, ny, nx, _ = features.shape
    flat, one = features.reshape(-1), float32(1)
    dx, dy, dz = uint64(2), uint64(2 * nx), uint64(2 * ny * nx)
    for n in range(first, last):
        i, j, k = int64(points[n, 0]), int64(points[n, 1]), int64(points[n, 2])
        # Whole steps leave the trilinear weights the same for every sample.
        fx, fy, fz = float32(points[n, 0] - i), float32(points[n, 1] - j), float32(points[n, 2] - k)
        w0, w1, w2, w3 = (one - fy) * (one - fz), fy * (one - fz), (one - fy) * fz, fy * fz
        for feature in range(2):
            base, start = 2 * ((k * ny + j) * nx + i) + feature, 0
            for ring in range(len(ends)):
                total, squares = 0.0, 0.0
                for s in range(start, ends[ring]):
                    a = uint64(base + steps[s])
                    b = a + dx
                    left = w0 * flat[a] + w1 * flat[a + dy] + w2 * flat[a + dz] + w3 * flat[a + dy + dz]
                    right = w0 * flat[b] + w1 * flat[b + dy] + w2 * flat[b + dz] + w3 * flat[b + dy + dz]
                    value = np.float64(left + fx * (right - left))
                    total += value
                    squares += value * value
                count, start = ends[ring] - start, ends[ring]
                out[n, feature, ring, 0] = total / count
                out[n, feature, ring, 1] = np.sqrt(max(squares / count - (total / count) ** 2, 0.0))
