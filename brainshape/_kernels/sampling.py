"""Trilinear sampling of images and labels.

`positions` are [3, z, y, x] arrays of continuous (x, y, z) indices into the volume that is sampled. Edges repeat.
With `spans`, which are [z, y, 2] as `row_spans` gives them, the rest of each row of the result is 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .lanes import (
    WIDTH,
    Lanes,
    arange,
    bits,
    floats,
    gather_pairs,
    get,
    ints,
    lane,
    load_half,
    load_some,
    maximum,
    minimum,
    prefetch,
    store_some,
    where,
    zipped,
)
from .threads import inline, kernel, over_planes

_NONE, _ALL = np.empty((3, 0, 0, 0), np.float32), np.empty((0, 0, 2), np.int32)
_ZERO, _ROWS_AHEAD = np.zeros((4, 4)), 3


def affine_positions(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the positions to which a 4 x 4 matrix takes the voxels of a grid of this shape."""
    z, y, x = (np.arange(n, dtype=np.float32) for n in shape)
    m = matrix[:3, :, None, None, None].astype(np.float32)
    return (m[:, 2] * z[:, None, None] + m[:, 1] * y[:, None] + m[:, 3]) + m[:, 0] * x


def within(positions: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Mark the positions that lie in the field of view of a volume of this shape, which ends half a voxel out."""
    inside = np.ones(positions.shape[1:], bool)
    for axis, n in zip(positions, shape[::-1], strict=True):
        inside &= (axis >= -0.5) & (axis <= n - 0.5)
    return inside


def sample(volume: np.ndarray, positions: np.ndarray, spans: np.ndarray | None = None, offset: float = 0) -> np.ndarray:
    """Interpolate a volume at `positions`, with `offset` added to each coordinate, giving float32."""
    matrix = np.add(_ZERO, [0, 0, 0, offset])
    return _sampled(_sample, volume, np.float32, positions, matrix, positions.shape[1:], spans, np.float32(np.nan))


def sample_affine(
    volume: np.ndarray,
    matrix: np.ndarray,
    shape: tuple[int, ...],
    shifts: np.ndarray | None = None,
    outside: float = np.nan,
) -> np.ndarray:
    """Interpolate a volume at `affine_positions` plus any [3, z, y, x] `shifts`, without holding those positions.

    Unless it is NaN, `outside` is the value beyond the field of view, which ends half a voxel out.
    """
    return _sampled(
        _sample, volume, np.float32, _NONE if shifts is None else shifts, matrix, shape, None, np.float32(outside)
    )


def sample_labels(labels: np.ndarray, positions: np.ndarray, spans: np.ndarray | None = None) -> np.ndarray:
    """Return, as uint16, the label that has most trilinear weight at each position."""
    labels = labels.astype(np.uint16, copy=False)
    return _sampled(_sample_labels, labels, np.uint16, positions, _ZERO, positions.shape[1:], spans)


def _sampled(
    function: Any,
    volume: np.ndarray,
    dtype: type,
    positions: np.ndarray,
    matrix: np.ndarray,
    shape: tuple[int, ...],
    spans: np.ndarray | None,
    *more: object,
) -> np.ndarray:
    """Run a sampling kernel on all threads, and return its result, of this `shape` and `dtype`.

    The arrays are first given the types and the layout that the kernel was compiled for. It samples at `matrix` times
    each voxel's index, plus its entry in `positions` unless that array is empty.
    """
    if volume.dtype.name not in ("uint8", "uint16"):
        volume = volume.view(np.uint8) if volume.dtype == bool else volume.astype(np.float32, copy=False)
    if min(volume.shape) < 2:  # a cell has two corners along each axis
        volume = np.pad(volume, [(0, int(n < 2)) for n in volume.shape], "edge")
    out: np.ndarray = np.empty(shape, dtype) if spans is None else np.zeros(shape, dtype)
    places = np.ascontiguousarray(positions, np.float32), np.ascontiguousarray(matrix, np.float32)
    over_planes(
        function, len(out), np.require(volume, None, ["C", "W"]), *places, _ALL if spans is None else spans, *more, out
    )
    return out


@inline
def _span(spans: np.ndarray, row: int, width: int) -> tuple[int, int]:
    """Return where a row's span starts and ends along x, or the whole row if there are no spans."""
    return (get(spans, 2 * row), get(spans, 2 * row + 1)) if spans.size else (0, width)


@inline
def _points(shifts: np.ndarray, matrix: np.ndarray, at: int, z: int, y: int, x: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return where the voxels from (z, y, x), at flat index `at`, are sampled: the matrix's image plus any shifts."""
    count, along, fy, fz = shifts.size // 3, floats(arange() + x), np.float32(y), np.float32(z)
    px = get(matrix, 0) * along + (get(matrix, 2) * fz + get(matrix, 1) * fy + get(matrix, 3))
    py = get(matrix, 4) * along + (get(matrix, 6) * fz + get(matrix, 5) * fy + get(matrix, 7))
    pz = get(matrix, 8) * along + (get(matrix, 10) * fz + get(matrix, 9) * fy + get(matrix, 11))
    if count:
        px, py = px + load_some(shifts, at, count - at), py + load_some(shifts, count + at, count - at)
        pz += load_some(shifts, 2 * count + at, count - at)
    return px, py, pz


@inline
def _cells(px: Lanes, py: Lanes, pz: Lanes, shape: tuple[int, int, int]) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the flat index of the first corner of each point's cell, and the point's fractions (x, y, z) in it."""
    nz, ny, nx = shape
    px, py, pz = minimum(maximum(px, 0), nx - 1), minimum(maximum(py, 0), ny - 1), minimum(maximum(pz, 0), nz - 1)
    i, j, k = minimum(ints(px), nx - 2), minimum(ints(py), ny - 2), minimum(ints(pz), nz - 2)
    return (k * ny + j) * nx + i, px - floats(i), py - floats(j), pz - floats(k)


@inline
def _along_x(volume: np.ndarray, cell: Lanes, offset: int, fx: Lanes) -> Lanes:
    """Interpolate between the voxel at flat index `cell` + `offset` and the next along x, for several points."""
    left, right = gather_pairs(volume, cell, offset)
    return floats(left) + fx * (floats(right) - floats(left))


@inline
def _trilinear(volume: np.ndarray, cell: Lanes, fx: Lanes, fy: Lanes, fz: Lanes) -> Lanes:
    """Interpolate a volume at the points that `_cells` has placed."""
    dy, dz = volume.shape[2], volume.shape[1] * volume.shape[2]
    prefetch(volume, lane(cell, 0) + dz + _ROWS_AHEAD * dy)
    v00, v10 = _along_x(volume, cell, 0, fx), _along_x(volume, cell, dz, fx)
    low = v00 + fy * (_along_x(volume, cell, dy, fx) - v00)
    high = v10 + fy * (_along_x(volume, cell, dz + dy, fx) - v10)
    return low + fz * (high - low)


@inline
def _share(left: Lanes, right: Lanes, label: Lanes, fx: Lanes) -> Lanes:
    """Return the linear weight that `label` gets from the two ends of a cell's edge, at the fraction `fx` along it."""
    return where(left == label, 1 - fx, 0) + where(right == label, fx, 0)


@inline
def _heaviest(labels: np.ndarray, cell: Lanes, fx: Lanes, fy: Lanes, fz: Lanes) -> Lanes:
    """Return the label that has most trilinear weight at the points that `_cells` has placed."""
    dy, dz = labels.shape[2], labels.shape[1] * labels.shape[2]
    prefetch(labels, lane(cell, 0) + dz + _ROWS_AHEAD * dy)
    found = gather_pairs(labels, cell, 0) + gather_pairs(labels, cell, dy)
    corners = found + gather_pairs(labels, cell, dz) + gather_pairs(labels, cell, dz + dy)
    w0, w1, w2, w3 = (1 - fy) * (1 - fz), fy * (1 - fz), (1 - fy) * fz, fy * fz
    best, greatest = corners[0], floats(0)
    for label in corners:
        s0, s1 = _share(corners[0], corners[1], label, fx), _share(corners[2], corners[3], label, fx)
        s2, s3 = _share(corners[4], corners[5], label, fx), _share(corners[6], corners[7], label, fx)
        support = (w0 * s0 + w1 * s1) + (w2 * s2 + w3 * s3)
        best, greatest = where(support > greatest, label, best), maximum(support, greatest)
        if bits(greatest < 0.501) == 0:  # no other label can have more
            break
    return best


@kernel
def _sample(
    first: int,
    last: int,
    volume: np.ndarray,
    positions: np.ndarray,
    matrix: np.ndarray,
    spans: np.ndarray,
    outside: float,
    out: np.ndarray,
) -> None:
    """Interpolate the volume trilinearly for the planes of `out` from `first` to `last`."""
    _, ny, nx = out.shape
    for row in range(first * ny, last * ny):
        (start, end), z, y = _span(spans, row, nx), row // ny, row % ny
        for x in range(start, end, WIDTH):
            px, py, pz = _points(positions, matrix, row * nx + x, z, y, x)
            cell, fx, fy, fz = _cells(px, py, pz, volume.shape)
            value = _trilinear(volume, cell, fx, fy, fz)
            if outside == outside:
                within_top = (px < volume.shape[2] - 0.5) & (py < volume.shape[1] - 0.5) & (pz < len(volume) - 0.5)
                value = where(minimum(minimum(px, py), pz) < -0.5, outside, where(within_top, value, outside))
            store_some(out, row * nx + x, value, end - x)


@kernel
def _sample_labels(
    first: int,
    last: int,
    labels: np.ndarray,
    positions: np.ndarray,
    matrix: np.ndarray,
    spans: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compute `sample_labels` for the planes of `out` from `first` to `last`."""
    _, ny, nx = out.shape
    for row in range(first * ny, last * ny):
        (start, end), z, y = _span(spans, row, nx), row // ny, row % ny
        for x in range(start, end, WIDTH):
            px, py, pz = _points(positions, matrix, row * nx + x, z, y, x)
            cell, fx, fy, fz = _cells(px, py, pz, labels.shape)
            store_some(out, row * nx + x, _heaviest(labels, cell, fx, fy, fz), end - x)


def carry(
    voxels: np.ndarray,
    tones: np.ndarray,
    labels: np.ndarray,
    lattice: np.ndarray,
    gain: np.ndarray,
    spans: np.ndarray,
    width: int,
    offset: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Sample an 8-bit image and its labels in one pass, at positions that are given only for every second voxel.

    The [3, z, y, x] `lattice` holds those, and `gain` a factor there. Both have n // 2 + 1 entries for n voxels. The
    results' rows have these `spans` and this `width`. The image becomes `tones`[voxel] times the gain
    plus the `offset`. Beyond the spans it is the offset alone, and the labels are 0.
    """
    shape = (*spans.shape[:2], width)
    image, moved = np.full(shape, offset, np.float32), np.zeros(shape, np.uint16)
    channels = np.concatenate([lattice.ravel(), gain.ravel(), np.zeros(WIDTH)], dtype=np.float32)  # lanes read on
    table = np.append(tones, tones[-1]).astype(np.float32)
    volumes = np.require(voxels, np.uint8, ["C", "W"]), np.require(labels, np.uint16, ["C", "W"])
    over_planes(_carry, len(spans), *volumes, table, channels, spans, np.float32(offset), image, moved)
    return image, moved


@inline
def _between(channels: np.ndarray, at: int, dy: int, dz: int) -> Lanes:
    """Interpolate a lattice along a row of voxels. `dy` and `dz` are 0 where the row lies on the lattice's own."""
    own = load_half(channels, at) + load_half(channels, at + dy)
    own += load_half(channels, at + dz) + load_half(channels, at + dz + dy)
    following = load_half(channels, at + 1) + load_half(channels, at + 1 + dy)
    following += load_half(channels, at + 1 + dz) + load_half(channels, at + 1 + dz + dy)
    return zipped(own + own, own + following) * 0.125


@kernel
def _carry(
    first: int,
    last: int,
    voxels: np.ndarray,
    labels: np.ndarray,
    table: np.ndarray,
    channels: np.ndarray,
    spans: np.ndarray,
    offset: float,
    image: np.ndarray,
    moved: np.ndarray,
) -> None:
    """Compute `carry` for the planes from `first` to `last`."""
    nz, ny, nx = image.shape
    my, mx = ny // 2 + 1, nx // 2 + 1
    size = (nz // 2 + 1) * my * mx
    for row in range(first * ny, last * ny):
        (start, end), z, y = _span(spans, row, nx), row // ny, row % ny
        dy, dz = (y & 1) * mx, (z & 1) * my * mx
        for x in range(start & ~1, end, WIDTH):
            at = ((z >> 1) * my + (y >> 1)) * mx + (x >> 1)
            px, py = _between(channels, at, dy, dz), _between(channels, size + at, dy, dz)
            cell, fx, fy, fz = _cells(px, py, _between(channels, 2 * size + at, dy, dz), voxels.shape)
            value = _trilinear(voxels, cell, fx, fy, fz)
            tone = _along_x(table, ints(value), 0, value - floats(ints(value)))
            store_some(image, row * nx + x, tone * _between(channels, 3 * size + at, dy, dz) + offset, end - x)
            store_some(moved, row * nx + x, _heaviest(labels, cell, fx, fy, fz), end - x)
