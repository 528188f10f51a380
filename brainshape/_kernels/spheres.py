"""Rotation-invariant moments in a sphere around each voxel, and the local entropy of such attributes."""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from .threads import inline, kernel, over_planes

INVARIANTS = 4
FULL = 65535
BINS = 16


def sphere_invariants(shares: np.ndarray, radius: float) -> np.ndarray:
    """Compute four moment invariants of each 8-bit [tissue, z, y, x] map, within `radius` voxels of each voxel.

    They are the volume, and the second moments' trace, sum of minors and determinant.

    The result is uint16 [z, y, x, tissue * INVARIANTS], and FULL where the sphere holds nothing but that tissue.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    reach, width = int(radius), shares.shape[3]
    squares = np.arange(-reach, reach + 1) ** 2
    ball = squares[:, None, None] + squares[:, None] + squares <= radius**2
    half_widths = (ball.sum(axis=2)[reach:, reach:] - 1) // 2
    norms = (1 / (255 * np.array([ball.sum(), (ball * squares).sum()]))).astype(np.float32)
    filled = np.asarray(shares.any(axis=0))
    rows = np.asarray(filled.any(axis=2))
    starts = minimum_filter(np.where(rows, filled.argmax(axis=2) - reach, width), len(squares))
    ends = maximum_filter(np.where(rows, width - filled[..., ::-1].argmax(axis=2) + reach, 0), len(squares))
    padded = np.pad(shares, [(0, 0), *[(reach, reach)] * 3])
    out = np.zeros((*shares.shape[1:], len(shares) * INVARIANTS), np.uint16)
    over_planes(_invariants, len(out), padded, half_widths, norms, np.stack([starts, ends]).clip(0, width), out)
    return out


@kernel
def _invariants(
    first: int, last: int, padded: np.ndarray, half: np.ndarray, norms: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    """Compute `sphere_invariants` for the planes from `first` to `last`.

    `half` is the sphere's half-width along x at each (dz, dy). From its poles in x inwards, the sphere's slices are
    ever larger discs, so each row joins the sums once.
    """
    reach = len(half) - 1
    disc = np.empty((6, padded.shape[3]), np.float32)  # 1, yy, zz, yz, y, z
    ball = np.empty((7, padded.shape[3]), np.float32)  # 1, yy, zz, yz, xy, xz, xx
    for z in range(first, last):
        for y in range(out.shape[1]):
            start, count = spans[0, z, y], spans[1, z, y] - spans[0, z, y]
            for t in range(len(padded) if count > 0 else 0):
                disc[:] = 0
                ball[:] = 0
                for dx in range(reach, -1, -1):
                    for dz in range(reach + 1):
                        for dy in range(reach + 1):
                            if half[dz, dy] == dx:
                                _add_rows(disc, padded[t], z + reach, y + reach, dz, dy, start, count + 2 * reach)
                    _add_discs(ball, disc, reach, dx, count)
                for x in range(uint64(count)):
                    yy, zz, yz = ball[1, x] * norms[1], ball[2, x] * norms[1], ball[3, x] * norms[1]
                    xy, xz, xx = ball[4, x] * norms[1], ball[5, x] * norms[1], ball[6, x] * norms[1]
                    minor_x, minor_y, minor_z = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
                    determinant = xx * minor_x - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
                    i, c = uint64(start) + x, uint64(INVARIANTS * t)
                    out[z, y, i, c] = _quantised(ball[0, x] * norms[0])
                    out[z, y, i, c + uint64(1)] = _quantised((xx + yy + zz) / float32(3))
                    out[z, y, i, c + uint64(2)] = _quantised((minor_x + minor_y + minor_z) / float32(3))
                    out[z, y, i, c + uint64(3)] = _quantised(determinant)


@inline
def _quantised(share: float) -> np.int32:
    """Clip a share to between 0 and 1, and scale it to an integer from 0 to FULL."""
    return np.int32(min(max(share, float32(0)), float32(1)) * float32(FULL))


@inline
def _add_rows(disc: np.ndarray, volume: np.ndarray, z: int, y: int, dz: int, dy: int, start: int, count: int) -> None:
    """Add the four voxel rows at (z +- dz, y +- dy) to `disc`, the [6, x] moments of a disc in the y-z plane.

    On an axis the rows coincide in pairs, and then count half.
    """
    once = float32((1 if dz else 0.5) * (1 if dy else 0.5))
    fy, fz, at = float32(dy), float32(dz), uint64(start)
    z0, z1, y0, y1 = uint64(z - dz), uint64(z + dz), uint64(y - dy), uint64(y + dy)
    for x in range(uint64(count)):
        a, b = once * float32(volume[z0, y0, at + x]), once * float32(volume[z0, y1, at + x])
        c, d = once * float32(volume[z1, y0, at + x]), once * float32(volume[z1, y1, at + x])
        total = a + b + c + d
        disc[0, x] += total
        disc[1, x] += fy * fy * total
        disc[2, x] += fz * fz * total
        disc[3, x] += fy * fz * (a - b - c + d)
        disc[4, x] += fy * (b - a + d - c)
        disc[5, x] += fz * (c - a + d - b)


@inline
def _add_discs(ball: np.ndarray, disc: np.ndarray, reach: int, dx: int, count: int) -> None:
    """Add the two discs at x +- dx to `ball`, the [7, x] moments of the sphere around each voxel of a row."""
    once, fx, low, high = float32(1 if dx else 0.5), float32(dx), uint64(reach - dx), uint64(reach + dx)
    for m in range(4):
        for x in range(uint64(count)):
            ball[m, x] += once * (disc[m, high + x] + disc[m, low + x])
    for m in range(4, 6):
        for x in range(uint64(count)):
            ball[m, x] += fx * (disc[m, high + x] - disc[m, low + x])
    for x in range(uint64(count)):
        ball[6, x] += fx * fx * (disc[0, high + x] + disc[0, low + x])


def stretched_at(volume: np.ndarray, points: np.ndarray, low: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Interpolate a uint16 [z, y, x, channel] volume at (n, 3) indices (x, y, z), as 8-bit [n, channel].

    Each channel becomes (value - low) * gain, clipped.
    """
    out = np.empty((len(points), volume.shape[3]), np.uint8)
    over_planes(_stretched_at, len(out), volume, np.ascontiguousarray(points, np.float32), low, gain, out)
    return out


@kernel
def _stretched_at(
    first: int, last: int, volume: np.ndarray, points: np.ndarray, low: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    """Compute `stretched_at` for the points from `first` to `last`."""
    nz, ny, nx, channels = volume.shape
    flat, total, one = volume.reshape(-1), np.empty(channels, np.float32), float32(1)
    for n in range(first, last):
        x, y, z = max(points[n, 0], float32(0)), max(points[n, 1], float32(0)), max(points[n, 2], float32(0))
        i, j, k = int(x), int(y), int(z)
        fx, fy, fz = x - float32(i), y - float32(j), z - float32(k)
        for c in range(uint64(channels)):
            total[c] = -low[c]
        for corner in range(8):
            cx, cy, cz = corner & 1, corner >> 1 & 1, corner >> 2
            weight = (fx if cx else one - fx) * (fy if cy else one - fy) * (fz if cz else one - fz)
            if weight > 0:
                at = uint64(((min(k + cz, nz - 1) * ny + min(j + cy, ny - 1)) * nx + min(i + cx, nx - 1)) * channels)
                for c in range(uint64(channels)):
                    total[c] += weight * float32(flat[at + c])
        for c in range(uint64(channels)):
            out[n, c] = np.int32(min(max(total[c] * gain[c], float32(0)), float32(255)))


def entropy(attributes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the entropy of each group of 8-bit [n, channel] attributes, from 0 to 1 and averaged over the channels.

    Each row of `groups` lists one group's rows in `attributes`.
    """
    shares = np.arange(1, groups.shape[1] + 1) / groups.shape[1]
    terms = np.append(0, -shares * np.log(shares) / np.log(BINS) / attributes.shape[1]).astype(np.float32)
    out = np.empty(len(groups), np.float32)
    over_planes(_entropy, len(out), attributes, np.ascontiguousarray(groups, np.int32), terms, out)
    return out


@kernel
def _entropy(
    first: int, last: int, attributes: np.ndarray, groups: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    """Compute `entropy` for the groups from `first` to `last`. terms[k] is what a bin with k members adds."""
    counts = np.empty(attributes.shape[1] * BINS, np.uint32)
    for n in range(first, last):
        counts[:] = 0
        for member in range(groups.shape[1]):
            row = uint64(groups[n, member])
            for c in range(uint64(attributes.shape[1])):
                counts[c * uint64(BINS) + uint64(attributes[row, c]) // uint64(256 // BINS)] += 1
        total = float32(0)
        for count in counts:
            total += terms[count]
        out[n] = total
