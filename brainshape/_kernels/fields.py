"""Keeping a half-way field u invertible, and stepping it.

x - u(x) in one image matches x + u(x) in the other. While the gradient of u has an operator norm under 1, both of
these maps are one-to-one, and so is the map between the images.
"""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from .lanes import WIDTH, Lanes, bits, floats, get, load_some, lowest_bit, put, store_some, where
from .threads import inline, kernel, over_planes


def adaptive_step(
    force: np.ndarray, momentum: np.ndarray, power: np.ndarray, rates: tuple[float, ...], out: np.ndarray
) -> None:
    """Move a [3, z, y, x] field by one step of Adam along `force`, and update its `momentum` and `power` in place.

    `power` is [z, y, x], the running mean of the squared force: one scale for a node's three components favours no
    axis.

    `rates` are the decay of the momentum and of the power, the power's bias correction, the floor under the scale, and
    the step. `out` is the field, and gains the step; its outermost nodes stay 0.
    """
    over_planes(_step, force.shape[1], force, momentum, power, np.array(rates, np.float32), out)


@kernel
def _step(
    first: int, last: int, force: np.ndarray, momentum: np.ndarray, power: np.ndarray, rates: np.ndarray, u: np.ndarray
) -> None:
    """Take `adaptive_step` in the planes from `first` to `last`."""
    decay, power_decay, correction, floor, step = rates
    area, y = power[0].size, uint64(power.size)
    z, one = y + y, float32(1)
    f, m, p, out = force.reshape(-1), momentum.reshape(-1), power.reshape(-1), u.reshape(-1)
    for plane in range(first, last):
        start = uint64(plane * area)
        for n in range(uint64(area)):
            i = start + n
            fx, fy, fz = f[i], f[y + i], f[z + i]
            level = power_decay * p[i] + (one - power_decay) * (fx * fx + fy * fy + fz * fz)
            scale = (one - decay) / (np.sqrt(level * correction) + floor)
            mx, my, mz = decay * m[i] + scale * fx, decay * m[y + i] + scale * fy, decay * m[z + i] + scale * fz
            p[i], m[i], m[y + i], m[z + i] = level, mx, my, mz
            out[i] += step * mx
            out[y + i] += step * my
            out[z + i] += step * mz


def map_vectors(matrix: np.ndarray, field: np.ndarray, to_last: bool = False, from_last: bool = False) -> np.ndarray:
    """Multiply each vector of a field by a matrix's linear part, giving float32.

    The field and the result are [3, z, y, x], or [z, y, x, 3] if `from_last` and `to_last` say so.
    """
    field, count = np.ascontiguousarray(field, np.float32), field.size // 3
    shape = field.shape[:3] if from_last else field.shape[1:]
    out = np.empty((*shape, 3) if to_last else (3, *shape), np.float32)
    strides = ((3, 1) if last else (1, count) for last in (from_last, to_last))
    over_planes(_map_vectors, count, np.ascontiguousarray(matrix[:3, :3], np.float32), field, *strides, out)
    return out


@kernel
def _map_vectors(
    first: int,
    last: int,
    m: np.ndarray,
    field: np.ndarray,
    steps: tuple[int, int],
    to: tuple[int, int],
    out: np.ndarray,
) -> None:
    """Multiply the vectors numbered from `first` to `last` by the 3 x 3 matrix `m`.

    `steps` and `to` are the strides between vectors and between their components, in `field` and in `out`.
    """
    a, b, c = (get(m, 0), get(m, 1), get(m, 2)), (get(m, 3), get(m, 4), get(m, 5)), (get(m, 6), get(m, 7), get(m, 8))
    for i in range(first, last):
        vector = get(field, i * steps[0]), get(field, i * steps[0] + steps[1]), get(field, i * steps[0] + 2 * steps[1])
        put(out, i * to[0], _dot(a, vector))
        put(out, i * to[0] + to[1], _dot(b, vector))
        put(out, i * to[0] + 2 * to[1], _dot(c, vector))


def pin_border(field: np.ndarray) -> None:
    """Zero a [3, z, y, x] field on its six faces, so that the map joins the affine one beyond them without a tear."""
    for end in (0, -1):
        field[:, end] = field[:, :, end] = field[:, :, :, end] = 0


def limit_gradient(field: np.ndarray, limit: float) -> None:
    """Smooth a [3, z, y, x] field in place, just where needed, until no gradient has an operator norm above `limit`.

    The gradient in a trilinear cell is a blend of those at its corners, so the bound holds between the nodes too.
    """
    _relax_until(field, np.float32(limit), False)


def unfold(field: np.ndarray, least_jacobian: float) -> None:
    """Smooth a [3, z, y, x] field in place until x + field(x) has a Jacobian above `least_jacobian` at every corner.

    Sampling a one-to-one map on a grid can fold it, where it squeezes a voxel to a sliver.
    """
    _relax_until(field, np.float32(least_jacobian), True)


def _relax_until(field: np.ndarray, limit: np.float32, by_jacobian: bool) -> None:
    """Smooth a field in place around its steep cells, again and again, until `_find_steep` finds none."""
    suspect = np.ones(field.shape[1:], np.uint8)
    steep = np.zeros_like(suspect)
    for attempt in range(1, 10_000):
        over_planes(_find_steep, len(steep), field, limit, by_jacobian, suspect, steep)
        if not _relax(field, steep, suspect):
            return
        if attempt % 100 == 0:  # a strain too wide to diffuse away
            field *= np.float32(0.9)
    raise FloatingPointError("The displacement field is not finite")


@inline
def _edge(field: np.ndarray, at: int, step: int, left: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return the field's change (x, y, z) along the axis of stride `step`, at up to `left` nodes from index `at`."""
    y = field.size // 3
    return (
        load_some(field, at + step, left) - load_some(field, at, left),
        load_some(field, y + at + step, left) - load_some(field, y + at, left),
        load_some(field, 2 * y + at + step, left) - load_some(field, 2 * y + at, left),
    )


@inline
def _dot(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _find_steep(
    first: int, last: int, field: np.ndarray, limit: float, by_jacobian: bool, suspect: np.ndarray, steep: np.ndarray
) -> None:
    """Mark in `steep` those of the `suspect` cells at a corner of which the field's gradient G breaks the limit.

    If `by_jacobian`, det(I + G) must exceed the limit. Otherwise G's operator norm must be under it, which is
    Sylvester's test of limit^2 I - G'G. Both masks are uint8 [z, y, x], and a cell has the index of its first corner.
    """
    nz, ny, nx = steep.shape
    square, dz = limit * limit, ny * nx
    for z in range(first, min(last, nz - 1)):
        for row in range(z * dz, (z + 1) * dz - nx, nx):
            for at in range(row, row + nx - 1, WIDTH):
                left = row + nx - 1 - at
                if not bits(load_some(suspect, at, left) > 0):
                    continue
                sound, room = floats(0) < 1, steep.size - at - dz - nx - 1
                for corner in range(8):
                    cz, cy, cx = (corner >> 2) * dz, (corner >> 1 & 1) * nx, corner & 1
                    gx, gy = _edge(field, at + cz + cy, 1, room), _edge(field, at + cz + cx, nx, room)
                    gz = _edge(field, at + cy + cx, dz, room)
                    if by_jacobian:
                        xx, yy, zz = gx[0] + 1, gy[1] + 1, gz[2] + 1
                        cross = yy * zz - gy[2] * gz[1], gy[2] * gz[0] - gy[0] * zz, gy[0] * gz[1] - yy * gz[0]
                        sound &= _dot((xx, gx[1], gx[2]), cross) > limit
                    else:
                        a, b, c = square - _dot(gx, gx), square - _dot(gy, gy), square - _dot(gz, gz)
                        d, e, f = _dot(gx, gy), _dot(gx, gz), _dot(gy, gz)
                        minor = a * b - d * d
                        sound &= (a > 0) & (minor > 0) & (c * minor - a * f * f - b * e * e - 2 * d * e * f > 0)
                store_some(steep, at, where(sound, 0, 1), left)


@kernel
def _relax(field: np.ndarray, steep: np.ndarray, suspect: np.ndarray) -> bool:
    """Move the corners of the `steep` cells half-way to their neighbours' mean, and say whether there were any.

    The cells that this changes become the new `suspect` ones.
    """
    nz, ny, nx = steep.shape
    dz, any_steep = ny * nx, False
    for at in range(0, suspect.size, WIDTH):
        store_some(suspect, at, 0, suspect.size - at)
    for start in range(0, steep.size, WIDTH):
        found = bits(load_some(steep, start, steep.size - start) > 0)
        while found:
            at, found, any_steep = start + lowest_bit(found), found & (found - 1), True
            z, y, x = at // dz, at // nx % ny, at % nx
            for k in range(max(z - 1, 0), z + 2):
                for j in range(max(y - 1, 0), y + 2):
                    for i in range(max(x - 1, 0), x + 2):
                        node = k * dz + j * nx + i
                        put(suspect, node, 1)
                        if not (max(z, 1) <= k < nz - 1 and max(y, 1) <= j < ny - 1 and max(x, 1) <= i < nx - 1):
                            continue
                        for c in range(node, field.size, steep.size):
                            around = get(field, c - dz) + get(field, c + dz) + get(field, c - nx)
                            around += get(field, c + nx) + get(field, c - 1) + get(field, c + 1)
                            put(field, c, get(field, c) + float32(0.5) * (around / float32(6) - get(field, c)))
    return any_steep
