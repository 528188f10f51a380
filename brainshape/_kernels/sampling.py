"""Trilinear sampling of images, labels and fields, and the affine stage's normal equations, which are built on it.

`positions` are [3, z, y, x] arrays of continuous (x, y, z) indices into the volume that is sampled.
"""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint64

from .threads import inline, kernel, over_planes


@inline
def _cell(x: float, y: float, z: float, nx: int, ny: int, nz: int) -> tuple[int, float, float, float]:
    """The flat address of the cell around a point, and the point's place in it. Edges repeat."""
    x = min(max(x, float32(0)), float32(nx - 1))
    y = min(max(y, float32(0)), float32(ny - 1))
    z = min(max(z, float32(0)), float32(nz - 1))
    i, j, k = min(int32(x), nx - 2), min(int32(y), ny - 2), min(int32(z), nz - 2)
    return uint64((k * ny + j) * nx + i), x - float32(i), y - float32(j), z - float32(k)


@inline
def _lerp(flat: np.ndarray, at: int, step: int, fraction: float) -> float:
    return float32(flat[at]) + fraction * (float32(flat[at + step]) - float32(flat[at]))


@inline
def _trilinear(flat: np.ndarray, at: int, dx: int, dy: int, dz: int, fx: float, fy: float, fz: float) -> float:
    v00, v01 = _lerp(flat, at, dx, fx), _lerp(flat, at + dy, dx, fx)
    v10, v11 = _lerp(flat, at + dz, dx, fx), _lerp(flat, at + dz + dy, dx, fx)
    low = v00 + fy * (v01 - v00)
    return low + fz * (v10 + fy * (v11 - v10) - low)


@inline
def _moved(m: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3],
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3],
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3],
    )


def affine_positions(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Where a 4 x 4 matrix takes each voxel of a grid."""
    z, y, x = (np.arange(n, dtype=np.float32) for n in shape)
    m = matrix[:3, :, None, None, None].astype(np.float32)
    return (m[:, 2] * z[:, None, None] + m[:, 1] * y[:, None] + m[:, 3]) + m[:, 0] * x


def within(positions: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which positions lie in the field of view of a volume of this shape."""
    inside = np.ones(positions.shape[1:], bool)
    for axis, n in zip(positions, shape[::-1], strict=True):
        inside &= (axis >= -0.5) & (axis <= n - 0.5)
    return inside


def sample(volume: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A float32 or 8-bit volume at `positions`, as float32. Edges repeat."""
    out = np.empty(positions.shape[1:], np.float32)
    over_planes(_sample, len(out), np.ascontiguousarray(volume), np.ascontiguousarray(positions, np.float32), out)
    return out


@kernel
def _sample(first: int, last: int, volume: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx = volume.shape
    flat = volume.reshape(-1)
    for z in range(first, last):
        xs, ys, zs, plane = positions[0, z].ravel(), positions[1, z].ravel(), positions[2, z].ravel(), out[z].ravel()
        for i in range(len(plane)):
            at, fx, fy, fz = _cell(xs[i], ys[i], zs[i], nx, ny, nz)
            plane[i] = _trilinear(flat, at, uint64(1), uint64(nx), uint64(ny * nx), fx, fy, fz)


def looked_up(table: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """The entry for each 8-bit voxel. numpy's `take` would first widen them all to 64 bits."""
    out = np.empty(volume.shape, np.float32)
    over_planes(_look_up, len(out), np.ascontiguousarray(table, np.float32), np.ascontiguousarray(volume), out)
    return out


@kernel
def _look_up(first: int, last: int, table: np.ndarray, volume: np.ndarray, out: np.ndarray) -> None:
    source, target = volume[first:last].ravel(), out[first:last].ravel()
    for i in range(len(source)):
        target[i] = table[source[i]]


def sample_labels(labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Of 16-bit labels, the one with most trilinear weight at each position. Edges repeat."""
    out = np.empty(positions.shape[1:], np.uint16)
    over_planes(_sample_labels, len(out), np.ascontiguousarray(labels, np.uint16), positions, out)
    return out


@kernel
def _sample_labels(first: int, last: int, labels: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx = labels.shape
    flat, one = labels.reshape(-1), float32(1)
    found, weights = np.empty(8, np.uint16), np.empty(8, np.float32)
    for z in range(first, last):
        xs, ys, zs, plane = positions[0, z].ravel(), positions[1, z].ravel(), positions[2, z].ravel(), out[z].ravel()
        for i in range(len(plane)):
            at, fx, fy, fz = _cell(xs[i], ys[i], zs[i], nx, ny, nz)
            best, mixed = flat[at], False
            for c in range(8):
                found[c] = flat[at + uint64(((c >> 2) * ny + (c >> 1 & 1)) * nx + (c & 1))]
                mixed |= found[c] != best
            if mixed:
                for c in range(8):
                    weights[c] = (fx if c & 1 else one - fx) * (fy if c & 2 else one - fy) * (fz if c & 4 else one - fz)
                most = float32(0)
                for c in range(8):
                    support = float32(0)
                    for d in range(8):
                        support += weights[d] if found[d] == found[c] else float32(0)
                    if support > most:
                        best, most = found[c], support
                    if most > 0.5:
                        break
            plane[i] = best


def cross_halfway(
    field: np.ndarray, to_field: np.ndarray, from_field: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Positions in one image for the voxels of a grid in the other, through a half-way field u in its own nodes.

    For each voxel v this solves x - u(x) = to_field v, and gives from_field (x + u(x)). Negate u to go the other way.
    """
    out = np.empty((3, *shape), np.float32)
    nodes = np.ascontiguousarray(np.moveaxis(field, 0, -1))
    over_planes(_cross, shape[0], nodes, to_field.astype(np.float32), from_field.astype(np.float32), out)
    return out


@kernel
def _cross(first: int, last: int, u: np.ndarray, to_field: np.ndarray, from_field: np.ndarray, out: np.ndarray) -> None:
    nz, ny, nx, _ = u.shape
    flat, dx, dy, dz = u.reshape(-1), uint64(3), uint64(3 * nx), uint64(3 * ny * nx)
    width = out.shape[3]
    goal, shift, before = (
        np.empty((width, 3), np.float32),
        np.empty((width, 3), np.float32),
        np.empty((width, 3), np.float32),
    )
    todo = np.empty(width, np.uint64)
    for z in range(first, last):
        shift[:] = 0
        before[:] = 0
        for y in range(out.shape[2]):
            for x in range(width):
                goal[x, 0], goal[x, 1], goal[x, 2] = _moved(to_field, float32(x), float32(y), float32(z))
                todo[x] = x
                for c in range(3):  # the last two rows predict this one
                    shift[x, c], before[x, c] = shift[x, c] + (shift[x, c] - before[x, c]), shift[x, c]
            # The fixed-point iteration contracts, as the gradient of u is under 1. Sweeping a whole row at a time
            # lets the processor overlap voxels, where one voxel's iterations would have to wait for each other.
            left = width
            for _ in range(60):
                count, left = left, 0
                for n in range(count):
                    i = todo[n]
                    sx, sy, sz = shift[i, 0], shift[i, 1], shift[i, 2]
                    at, fx, fy, fz = _cell(goal[i, 0] + sx, goal[i, 1] + sy, goal[i, 2] + sz, nx, ny, nz)
                    ux = _trilinear(flat, dx * at, dx, dy, dz, fx, fy, fz)
                    uy = _trilinear(flat, dx * at + uint64(1), dx, dy, dz, fx, fy, fz)
                    uz = _trilinear(flat, dx * at + uint64(2), dx, dy, dz, fx, fy, fz)
                    shift[i, 0], shift[i, 1], shift[i, 2] = ux, uy, uz
                    todo[uint64(left)] = i
                    left += abs(ux - sx) + abs(uy - sy) + abs(uz - sz) > float32(0.004)
                if left == 0:
                    break
            for x in range(width):
                px, py = goal[x, 0] + float32(2) * shift[x, 0], goal[x, 1] + float32(2) * shift[x, 1]
                pz = goal[x, 2] + float32(2) * shift[x, 2]
                out[0, z, y, x], out[1, z, y, x], out[2, z, y, x] = _moved(from_field, px, py, pz)


@kernel
def affine_moments(points: np.ndarray, values: np.ndarray, to_volume: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Sums over points of r r', where r holds a volume's derivatives by the 12 entries of a matrix, then (v, value, 1).

    `volume` is [z, y, x, 5]: the value v, its gradient, and a weight. Points are taken in order, on one thread.
    """
    nz, ny, nx, _ = volume.shape
    flat, dx, dy, dz = volume.reshape(-1), uint64(5), uint64(5 * nx), uint64(5 * ny * nx)
    total, part = np.zeros((16, 16)), np.zeros(256, np.float32)
    row, found = np.zeros(16, np.float32), np.empty(5, np.float32)
    for start in range(0, len(points), 256):  # short float32 sums, gathered in float64
        part[:] = 0
        for n in range(start, min(start + 256, len(points))):
            x, y, z = _moved(to_volume, points[n, 0], points[n, 1], points[n, 2])
            at, fx, fy, fz = _cell(x, y, z, nx, ny, nz)
            for c in range(5):
                found[c] = _trilinear(flat, dx * at + uint64(c), dx, dy, dz, fx, fy, fz)
            weight = found[4]
            for c in range(3):
                for d in range(3):
                    row[4 * c + d] = found[c + 1] * points[n, d]
                row[4 * c + 3] = found[c + 1]
            row[12], row[13], row[14] = found[0], values[n], 1
            for c in range(15):
                scaled = weight * row[c]
                for d in range(16):
                    part[16 * c + d] += scaled * row[d]
        for c in range(256):
            total[c >> 4, c & 15] += part[c]
    return total[:15, :15]
