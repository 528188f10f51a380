"""Keeping a half-way field u invertible, and stepping it.

x - u(x) in one image matches x + u(x) in the other. While the gradient of u has an operator norm under 1, both of
these maps are one-to-one, and so is the map between the images.
"""

from __future__ import annotations

import numpy as np
from numba import float32, uint64

from .threads import inline, kernel, over_planes


def adaptive_step(
    force: np.ndarray, momentum: np.ndarray, power: np.ndarray, rates: tuple[float, ...], out: np.ndarray
) -> None:
    """One step in Adam's manner, with one scale for a node's three components so that no axis is favoured.

    `rates` are the decay of the momentum and of the power, the power's bias correction, the floor under the scale, and
    the step. `out` is the field, and gains the step; its outermost nodes stay 0.
    """
    over_planes(_step, force.shape[1], force, momentum, power, np.array(rates, np.float32), out)


@kernel
def _step(
    first: int, last: int, force: np.ndarray, momentum: np.ndarray, power: np.ndarray, rates: np.ndarray, u: np.ndarray
) -> None:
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


def pin_border(field: np.ndarray) -> None:
    """With no displacement at the border, the map joins the affine one beyond it without a tear."""
    field[:, [0, -1]] = field[:, :, [0, -1]] = field[:, :, :, [0, -1]] = 0


def limit_gradient(field: np.ndarray, limit: float) -> None:
    """Smooth the field, just where it is needed, until no gradient has an operator norm above `limit` a node.

    The gradient in a trilinear cell is a blend of those at its corners, so the bound holds between the nodes too.
    """
    _relax_until(field, np.float32(limit), False)


def unfold(field: np.ndarray, least_jacobian: float) -> None:
    """Likewise, until x + field(x) has a Jacobian above `least_jacobian` at every corner of every cell.

    Sampling a one-to-one map on a grid can fold it, where it squeezes a voxel to a sliver.
    """
    _relax_until(field, np.float32(least_jacobian), True)


def _relax_until(field: np.ndarray, limit: np.float32, by_jacobian: bool) -> None:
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
def _edge(field: np.ndarray, z: int, y: int, x: int, dz: int, dy: int, dx: int) -> tuple[float, float, float]:
    k, j, i = uint64(z), uint64(y), uint64(x)
    kk, jj, ii = uint64(z + dz), uint64(y + dy), uint64(x + dx)
    return (
        field[0, kk, jj, ii] - field[0, k, j, i],
        field[1, kk, jj, ii] - field[1, k, j, i],
        field[2, kk, jj, ii] - field[2, k, j, i],
    )


@inline
def _dot(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _find_steep(
    first: int, last: int, field: np.ndarray, limit: float, by_jacobian: bool, suspect: np.ndarray, steep: np.ndarray
) -> None:
    """Mark cells with a corner whose gradient G fails det(I + G) > limit, or Sylvester's test of limit^2 I - G'G."""
    nz, ny, nx = steep.shape
    square = limit * limit
    for z in range(first, min(last, nz - 1)):
        for y in range(ny - 1):
            looked = 0
            for x in range(nx - 1):
                looked |= suspect[z, y, x]
            if not looked:
                continue
            steep[z, y] = 0
            for corner in range(8):
                cz, cy, cx = corner >> 2, corner >> 1 & 1, corner & 1
                for x in range(nx - 1):
                    gx = _edge(field, z + cz, y + cy, x, 0, 0, 1)
                    gy = _edge(field, z + cz, y, x + cx, 0, 1, 0)
                    gz = _edge(field, z, y + cy, x + cx, 1, 0, 0)
                    a, b, c = square - _dot(gx, gx), square - _dot(gy, gy), square - _dot(gz, gz)
                    d, e, f = _dot(gx, gy), _dot(gx, gz), _dot(gy, gz)
                    minor = a * b - d * d
                    determinant = c * minor - a * f * f - b * e * e - float32(2) * d * e * f
                    gentle = (a > 0) & (minor > 0) & (determinant > 0)
                    xx, yy, zz = gx[0] + float32(1), gy[1] + float32(1), gz[2] + float32(1)
                    cross = gy[2] * gz[0] - gy[0] * zz, gy[0] * gz[1] - yy * gz[0]
                    jacobian = xx * (yy * zz - gy[2] * gz[1]) + gx[1] * cross[0] + gx[2] * cross[1]
                    steep[z, y, x] |= not (jacobian > limit if by_jacobian else gentle)


@kernel
def _relax(field: np.ndarray, steep: np.ndarray, suspect: np.ndarray) -> bool:
    """Move the corners of steep cells towards their neighbours' mean, and mark the cells that this changes."""
    nz, ny, nx = steep.shape
    suspect[:] = 0
    any_steep = False
    for z in range(nz - 1):
        for y in range(ny - 1):
            found = 0
            for x in range(nx - 1):
                found |= steep[z, y, x]
            for x in range(nx - 1 if found else 0):
                if not steep[z, y, x]:
                    continue
                any_steep = True
                suspect[max(z - 1, 0) : z + 2, max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2] = 1
                for k in range(max(z, 1), min(z + 2, nz - 1)):
                    for j in range(max(y, 1), min(y + 2, ny - 1)):
                        for i in range(max(x, 1), min(x + 2, nx - 1)):
                            for c in range(3):
                                around = field[c, k - 1, j, i] + field[c, k + 1, j, i] + field[c, k, j - 1, i]
                                around += field[c, k, j + 1, i] + field[c, k, j, i - 1] + field[c, k, j, i + 1]
                                field[c, k, j, i] += float32(0.5) * (around / float32(6) - field[c, k, j, i])
    return any_steep
