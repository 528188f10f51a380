"""Separable filters. Loops run over whole flattened planes, which keeps them long and vectorised."""

from __future__ import annotations

import numpy as np
from numba import uint64

from .threads import kernel, over_planes


def gaussian_taps(sigma: float) -> np.ndarray:
    """Return the centre and one side of a Gaussian filter of `sigma` voxels, for `smooth`."""
    if sigma < 0.6:  # sampling would lose the variance; three taps hold it exactly
        return np.array([1 - sigma**2, sigma**2 / 2], np.float32)
    taps = np.exp(-0.5 * (np.arange(int(2.5 * sigma + 0.5) + 1) / sigma) ** 2)
    return (taps / (2 * taps.sum() - taps[0])).astype(np.float32)


def box_taps(radius: int) -> np.ndarray:
    """Return the centre and one side of a mean filter that is 2 `radius` + 1 voxels wide, for `smooth`."""
    return np.full(radius + 1, 1 / (2 * radius + 1), np.float32)


def smooth(volumes: np.ndarray, taps: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Filter the last three axes by symmetric `taps`, with edges repeated. `out` must be another array."""
    volumes = np.ascontiguousarray(volumes, np.float32)
    out = np.empty_like(volumes) if out is None else out
    shape = (-1, *volumes.shape[-3:])
    over_planes(_smooth, volumes.shape[-3], volumes.reshape(shape), taps, out.reshape(shape))
    return out


def gaussian(volumes: np.ndarray, sigma: float) -> np.ndarray:
    """Blur the last three axes by a Gaussian of `sigma` voxels, giving float32."""
    return smooth(volumes, gaussian_taps(sigma))


@kernel
def _add_taps(out: np.ndarray, source: np.ndarray, taps: np.ndarray, at: np.ndarray) -> None:
    """Filter a flat array along one axis: out[i] is the sum of taps[k] times `source` k steps before and after.

    at[0, k] and at[1, k] are the offsets in `source` of those two runs. Each pass takes two taps.
    """
    n, centre, lo, hi = uint64(len(out)), at[0, 0], at[0, 1], at[1, 1]
    w0, w1 = taps[0], taps[1]
    for i in range(n):
        out[i] = w0 * source[centre + i] + w1 * (source[lo + i] + source[hi + i])
    for k in range(2, len(taps), 2):
        following = min(k + 1, len(taps) - 1)
        w0, w1 = taps[k], taps[following] if following > k else np.float32(0)
        lo, hi, far_lo, far_hi = at[0, k], at[1, k], at[0, following], at[1, following]
        for i in range(n):
            out[i] += w0 * (source[lo + i] + source[hi + i]) + w1 * (source[far_lo + i] + source[far_hi + i])


@kernel
def _smooth(first: int, last: int, volumes: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Filter the planes from `first` to `last` of [channel, z, y, x] volumes along z, then y, then x."""
    channels, nz, ny, nx = volumes.shape
    r, area = len(taps) - 1, ny * nx
    padded = np.empty(area + 2 * r * nx, np.float32)
    rows = np.zeros(area + 2 * r, np.float32)
    at = np.empty((3, 2, r + 1), np.uint64)
    for k in range(r + 1):
        at[1, 0, k], at[1, 1, k] = (r - k) * nx, (r + k) * nx
        at[2, 0, k], at[2, 1, k] = r - k, r + k
    for c in range(channels):
        source = volumes[c].reshape(-1)
        for z in range(first, last):
            for k in range(r + 1):
                at[0, 0, k], at[0, 1, k] = max(z - k, 0) * area, min(z + k, nz - 1) * area
            _add_taps(padded[r * nx : r * nx + area], source, taps, at[0])
            for k in range(r):
                for x in range(nx):
                    padded[k * nx + x] = padded[r * nx + x]
                    padded[area + (r + k) * nx + x] = padded[area + (r - 1) * nx + x]
            _add_taps(rows[r : r + area], padded, taps, at[1])
            plane = out[c, z].reshape(-1)
            _add_taps(plane, rows, taps, at[2])
            # The flat pass ran over the ends of the rows; swap what it read there for the repeated edge.
            for y in range(ny):
                start, end = r + y * nx, r + y * nx + nx - 1
                for k in range(1, r + 1):
                    for x in range(min(k, nx)):
                        plane[uint64(y * nx + x)] += taps[k] * (rows[uint64(start)] - rows[uint64(start + x - k)])
                        plane[uint64(end - r - x)] += taps[k] * (rows[uint64(end)] - rows[uint64(end - x + k)])


def halve(volume: np.ndarray) -> np.ndarray:
    """Halve an 8-bit volume's resolution.

    It is blurred by [1, 3, 3, 1] / 8, and voxel j of the result lies at 2 j + 0.5.
    """
    out = np.empty([(n + 1) // 2 for n in volume.shape], np.uint8)
    over_planes(_halve, len(out), volume, out)
    return out


@kernel
def _halve(first: int, last: int, volume: np.ndarray, out: np.ndarray) -> None:
    """Compute the planes from `first` to `last` of the result of `halve`."""
    nz, ny, nx = volume.shape
    row = np.empty(nx + 3, np.int32)
    for z in range(first, last):
        for y in range(out.shape[1]):
            row[:] = 0
            for dz in range(4):
                for dy in range(4):
                    weight = np.int32((3 if 0 < dz < 3 else 1) * (3 if 0 < dy < 3 else 1))
                    zz, yy = uint64(min(max(2 * z + dz - 1, 0), nz - 1)), uint64(min(max(2 * y + dy - 1, 0), ny - 1))
                    for x in range(nx):
                        row[x + 1] += weight * np.int32(volume[zz, yy, x])
            row[0], row[nx + 1], row[nx + 2] = row[1], row[nx], row[nx]
            for x in range(out.shape[2]):
                out[z, y, x] = (row[2 * x] + 3 * (row[2 * x + 1] + row[2 * x + 2]) + row[2 * x + 3] + 256) >> 9
