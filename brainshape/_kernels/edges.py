"""The loops of Canny's edge detector, and the shape of level sets. Lengths are in voxels."""

from __future__ import annotations

import numpy as np
from numba import float32, int64, uint64

from .threads import inline, kernel, over_planes

WEAK, STRONG = 1, 2


def diffuse(volume: np.ndarray, known: np.ndarray, contrast: float, steps: int) -> np.ndarray:
    """Smooth a volume by Perona-Malik diffusion, which spares edges higher than `contrast`.

    Nothing flows to or from a voxel that is not `known`.
    """
    volume, mask = np.ascontiguousarray(volume, np.float32), np.ascontiguousarray(known, bool).view(np.uint8)
    buffers = np.empty_like(volume), np.empty_like(volume)
    for step in range(steps):
        over_planes(_diffuse, len(volume), volume, mask, np.float32(contrast**-2), buffers[step % 2])
        volume = buffers[step % 2]
    return volume


@kernel
def _flux(values: np.ndarray, mask: np.ndarray, a: int, b: int, sharpness: float, out: np.ndarray) -> None:
    """Write into `out` the intensity that one step of diffusion brings to each voxel from its neighbour.

    The voxels run from flat index `a` on, and their neighbours from `b` on. `sharpness` is 1 / contrast^2.
    """
    here, there = uint64(a), uint64(b)
    for i in range(uint64(len(out))):
        step = (values[there + i] - values[here + i]) * float32(mask[here + i] & mask[there + i])
        out[i] = step / (float32(7) + float32(7) * sharpness * step * step)  # stable for time steps under 1/6


@kernel
def _diffuse(first: int, last: int, volume: np.ndarray, known: np.ndarray, sharpness: float, out: np.ndarray) -> None:
    """Take one step of `diffuse` in the planes from `first` to `last`."""
    nz, ny, nx = volume.shape
    values, mask, result, area = volume.reshape(-1), known.reshape(-1), out.reshape(-1), ny * nx
    # Each flow is computed once and serves both of its voxels. The leading zeros are the closed border.
    along_x, along_y = np.zeros(area + 1, np.float32), np.zeros(area + nx, np.float32)
    below, above = np.empty(area, np.float32), np.empty(area, np.float32)
    _flux(values, mask, max(first - 1, 0) * area, first * area, sharpness, above)
    for z in range(first, last):
        below, above, start = above, below, z * area
        _flux(values, mask, start, min(z + 1, nz - 1) * area, sharpness, above)
        _flux(values, mask, start, start + nx, sharpness, along_y[nx:area])
        _flux(values, mask, start, start + 1, sharpness, along_x[1:area])
        for y in range(ny):
            along_x[y * nx] = 0
        for i in range(uint64(area)):
            gain = (along_x[i + uint64(1)] - along_x[i]) + (along_y[i + uint64(nx)] - along_y[i])
            result[uint64(start) + i] = values[uint64(start) + i] + (gain + (above[i] - below[i]))


def gradient_magnitude(volume: np.ndarray) -> np.ndarray:
    """Return the length of a float32 volume's gradient, by central differences. Edges repeat."""
    out = np.empty_like(volume)
    over_planes(_magnitude, len(volume), volume, out)
    return out


@kernel
def _magnitude(first: int, last: int, v: np.ndarray, out: np.ndarray) -> None:
    """Compute `gradient_magnitude` for the planes from `first` to `last`."""
    nz, ny, nx = v.shape
    row = np.empty(nx + 2, np.float32)
    for z in range(first, last):
        z0, z1 = uint64(max(z - 1, 0)), uint64(min(z + 1, nz - 1))
        for y in range(ny):
            y0, y1 = uint64(max(y - 1, 0)), uint64(min(y + 1, ny - 1))
            for x in range(nx):
                row[x + 1] = v[z, y, x]
            row[0], row[nx + 1] = row[1], row[nx]
            for x in range(nx):
                gx, gy, gz = row[x + 2] - row[x], v[z, y1, x] - v[z, y0, x], v[z1, y, x] - v[z0, y, x]
                out[z, y, x] = float32(0.5) * np.sqrt(gx * gx + gy * gy + gz * gz)


def mark_maxima(volume: np.ndarray, known: np.ndarray, low: float, high: float) -> np.ndarray:
    """Mark the voxels at which the gradient's magnitude peaks along the gradient: Canny's non-maximum suppression.

    The uint8 result is WEAK where the magnitude exceeds `low`, STRONG where it exceeds `high`, and 0 elsewhere.

    A voxel that shares a face with an unknown one, or with the array's border, is never marked.
    """
    volume, marks = np.ascontiguousarray(volume, np.float32), np.zeros(volume.shape, np.uint8)
    arrays = volume, gradient_magnitude(volume), np.ascontiguousarray(known, bool)
    over_planes(_mark_maxima, len(volume), *arrays, np.float32(low), np.float32(high), marks)
    return marks


@inline
def _interpolated(flat: np.ndarray, at: int, dx: int, dy: int, dz: int, fx: float, fy: float, fz: float) -> float:
    """Interpolate a flattened volume trilinearly, at fractions (fx, fy, fz) of signed strides from the voxel `at`."""
    a, b, c, d = flat[uint64(at)], flat[uint64(at + dy)], flat[uint64(at + dz)], flat[uint64(at + dz + dy)]
    a += fx * (flat[uint64(at + dx)] - a)
    b += fx * (flat[uint64(at + dy + dx)] - b)
    c += fx * (flat[uint64(at + dz + dx)] - c)
    d += fx * (flat[uint64(at + dz + dy + dx)] - d)
    a += fy * (b - a)
    return a + fz * (c + fy * (d - c) - a)


@kernel
def _mark_maxima(
    first: int,
    last: int,
    volume: np.ndarray,
    magnitude: np.ndarray,
    known: np.ndarray,
    low: float,
    high: float,
    out: np.ndarray,
) -> None:
    """Compute `mark_maxima` for the planes from `first` to `last`."""
    nz, ny, nx = volume.shape
    area = ny * nx
    v, slopes = volume.reshape(-1), magnitude.reshape(-1)
    mask, marks = known.reshape(-1), out.reshape(-1)
    for z in range(max(first, 1), min(last, nz - 1)):
        for y in range(1, ny - 1):
            for at in range(z * area + y * nx + 1, z * area + y * nx + nx - 1):
                slope = slopes[uint64(at)]
                if slope <= low:
                    continue
                x0, x1, y0, y1 = uint64(at - 1), uint64(at + 1), uint64(at - nx), uint64(at + nx)
                z0, z1, unit = uint64(at - area), uint64(at + area), float32(0.5) / slope
                gx, gy, gz = v[x1] - v[x0], v[y1] - v[y0], v[z1] - v[z0]
                dx, dy, dz = 2 * int64(gx > 0) - 1, (2 * int64(gy > 0) - 1) * nx, (2 * int64(gz > 0) - 1) * area
                fx, fy, fz = abs(gx) * unit, abs(gy) * unit, abs(gz) * unit
                # A step midway between two voxels ties them up to rounding; the bias always picks the brighter.
                ahead = _interpolated(slopes, at, dx, dy, dz, fx, fy, fz) * float32(1.0001)
                behind = _interpolated(slopes, at, -dx, -dy, -dz, fx, fy, fz) * float32(0.9999)
                seen = mask[uint64(at)] & mask[x0] & mask[x1] & mask[y0] & mask[y1] & mask[z0] & mask[z1]
                marks[uint64(at)] = (seen & (slope > ahead) & (slope > behind)) * (WEAK + (slope > high))


def hysteresis(marks: np.ndarray) -> np.ndarray:
    """Return the (n, 3) int16 indices (x, y, z) of the marks that are STRONG or are joined to a STRONG one.

    It changes `marks`, whose border must be 0.
    """
    flat = marks.reshape(-1)
    weak = np.flatnonzero(flat == WEAK)
    _promote(flat, marks.shape[1], marks.shape[2], weak, np.empty_like(weak))
    kept = np.flatnonzero(flat == STRONG)
    indices = np.empty((len(kept), 3), np.int16)
    rows, indices[:, 0] = np.divmod(kept, marks.shape[2])
    indices[:, 2], indices[:, 1] = np.divmod(rows, marks.shape[1])
    return indices


@kernel
def _promote(marks: np.ndarray, ny: int, nx: int, weak: np.ndarray, stack: np.ndarray) -> None:
    """Make STRONG, in place, every WEAK mark that is 26-connected to a STRONG one.

    `marks` is a flattened volume, and `weak` lists the flat indices of its WEAK marks. The flood starts from those, as
    they are far fewer than the strong.
    """
    around = np.empty(27, np.int64)
    for n in range(27):
        around[n] = ((n // 9 - 1) * ny + n // 3 % 3 - 1) * nx + n % 3 - 1
    for seed in weak:
        touching = 0
        for n in range(27):
            touching |= marks[uint64(seed + around[n])]
        if marks[seed] != WEAK or not touching & STRONG:
            continue
        marks[seed], stack[0], size = STRONG, seed, 1
        while size:
            size -= 1
            at = stack[size]
            for n in range(27):
                if marks[uint64(at + around[n])] == WEAK:
                    marks[at + around[n]], stack[size] = STRONG, at + around[n]
                    size += 1


def level_set_shape(volume: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Describe the level set through each of n voxels, as (n, 5) float32.

    The columns are the unit gradient (x, y, z), then the larger and the smaller principal curvature, in 1 / voxel.

    `indices` are (x, y, z), off the border and where the gradient is not 0. A bright ball has positive curvatures.
    """
    out = np.empty((len(indices), 5), np.float32)
    over_planes(_level_set_shape, len(out), np.ascontiguousarray(volume, np.float32), indices, out)
    return out


@kernel
def _level_set_shape(first: int, last: int, volume: np.ndarray, indices: np.ndarray, out: np.ndarray) -> None:
    """Compute `level_set_shape` for the voxels numbered from `first` to `last`."""
    _, ny, nx = volume.shape
    flat, area = volume.reshape(-1), ny * nx
    for n in range(first, last):
        at = indices[n, 2] * area + indices[n, 1] * nx + indices[n, 0]
        gx, hxx = _derivatives(flat, at, 1)
        gy, hyy = _derivatives(flat, at, nx)
        gz, hzz = _derivatives(flat, at, area)
        hxy = _mixed_derivative(flat, at, 1, nx)
        hxz = _mixed_derivative(flat, at, 1, area)
        hyz = _mixed_derivative(flat, at, nx, area)
        unit = 1 / np.sqrt(gx * gx + gy * gy + gz * gz)
        x, y, z = gx * unit, gy * unit, gz * unit
        # The curvatures are the eigenvalues of the Hessian within the tangent plane; its trace and norm give both.
        hx, hy, hz = hxx * x + hxy * y + hxz * z, hxy * x + hyy * y + hyz * z, hxz * x + hyz * y + hzz * z
        normal = hx * x + hy * y + hz * z
        trace = hxx + hyy + hzz - normal
        squares = hxx * hxx + hyy * hyy + hzz * hzz + 2 * (hxy * hxy + hxz * hxz + hyz * hyz)
        squares += normal * normal - 2 * (hx * hx + hy * hy + hz * hz)
        gap = np.sqrt(max(2 * squares - trace * trace, 0.0))
        out[n, 0], out[n, 1], out[n, 2] = x, y, z
        out[n, 3], out[n, 4] = 0.5 * unit * (gap - trace), -0.5 * unit * (gap + trace)


@kernel
def _derivatives(flat: np.ndarray, at: int, step: int) -> tuple[float, float]:
    """Return a flattened volume's first and second derivative at the voxel `at`, along the axis of stride `step`."""
    before, after = flat[uint64(at - step)], flat[uint64(at + step)]
    return 0.5 * (after - before), after - 2.0 * flat[uint64(at)] + before


@kernel
def _mixed_derivative(flat: np.ndarray, at: int, a: int, b: int) -> float:
    """Return a flattened volume's second derivative at the voxel `at`, along the two axes of strides `a` and `b`."""
    ahead = flat[uint64(at + a + b)] - flat[uint64(at + a - b)]
    return 0.25 * (ahead - (flat[uint64(at - a + b)] - flat[uint64(at - a - b)]))
