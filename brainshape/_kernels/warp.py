"""The inner loop of registration: an 8-bit image seen through a field of half its resolution."""

from __future__ import annotations

import numpy as np

from .lanes import (
    WIDTH,
    Lanes,
    arange,
    floats,
    gather_words,
    get,
    ints,
    lane,
    load,
    load_half,
    load_some,
    maximum,
    minimum,
    prefetch,
    put,
    store,
    store_some,
    zipped,
)
from .threads import inline, kernel, over_planes

_ROWS_AHEAD = 3


def pack_corners(volume: np.ndarray) -> np.ndarray:
    """Pack each 8-bit voxel and the next along y into 16 bits. Trilinear sampling then needs 2 loads, not 8."""
    packed = np.empty(volume.shape, np.uint16)
    over_planes(_pack, len(volume), np.ascontiguousarray(volume), packed)
    return packed


@kernel
def _pack(first: int, last: int, volume: np.ndarray, packed: np.ndarray) -> None:
    """Compute `pack_corners` for the planes from `first` to `last`."""
    _, ny, nx = volume.shape
    for row in range(first * ny, last * ny):
        at = row * nx
        above = at + nx if (row + 1) % ny else at
        for x in range(0, nx, WIDTH):
            left = nx - x
            store_some(packed, at + x, load_some(volume, at + x, left) | load_some(volume, above + x, left) << 8, left)


def row_spans(mask: np.ndarray) -> np.ndarray:
    """Return where each row's non-zero voxels start and end along x, as int32 [z, y, 2]. An empty row has 0 and 0."""
    inside = mask != 0
    spans = np.stack([inside.argmax(axis=2), mask.shape[2] - inside[..., ::-1].argmax(axis=2)], axis=2)
    return (spans * inside.any(axis=2)[..., None]).astype(np.int32)


def widened_spans(spans: np.ndarray, reach: int, width: int) -> np.ndarray:
    """Return the spans that a mask has once it is dilated by `reach` voxels along each axis, in rows of this width."""
    ends = np.where(spans[..., 1:] > 0, spans * [-1, 1] + reach, -width)
    for axis in (0, 1):
        before, after = np.moveaxis(ends.copy(), axis, 0), np.moveaxis(ends, axis, 0)
        for step in range(1, reach + 1):
            np.maximum(after[step:], before[:-step], out=after[step:])
            np.maximum(after[:-step], before[step:], out=after[:-step])
    return (np.clip(ends * [-1, 1], 0, width) * (ends[..., 1:] > 0)).astype(np.int32)


def warp_halfway(
    packed: tuple[np.ndarray, np.ndarray], matrices: np.ndarray, field: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    """Warp two images from `pack_corners` towards each other by a half-way field u, into the [2, z, y, x] `out`.

    Within `spans`, out[0](x) is first(matrices[0] (x - u)) and out[1](x) is second(matrices[1] (x + u)), each less 128.
    Node j of the [3, z, y, x] field lies at voxel 2 j + 0.5 of `out`, and u is in those voxels. Edges repeat.
    """
    over_planes(_warp_halfway, out.shape[1], *packed, np.ascontiguousarray(matrices, np.float32), field, spans, out)


@inline
def _bilinear(word: Lanes, fx: Lanes, fy: Lanes) -> Lanes:
    """Interpolate among the four 8-bit corners in two entries of `pack_corners`, at the fractions `fx` and `fy`."""
    v00, v10, v01, v11 = floats(word & 255), floats(word >> 8 & 255), floats(word >> 16 & 255), floats(word >> 24)
    low = v00 + fx * (v01 - v00)
    return low + fy * (v10 + fx * (v11 - v10) - low)


@kernel
def _warp_halfway(
    first: int,
    last: int,
    packed_a: np.ndarray,
    packed_b: np.ndarray,
    matrices: np.ndarray,
    field: np.ndarray,
    spans: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compute `warp_halfway` for the planes from `first` to `last`."""
    _, mz, my, mx = field.shape
    _, nz, ny, nx = out.shape
    room = nx + 4 * WIDTH
    # A row's three shifts, and its three fractions, where its nodes lie until then. Then its addresses.
    rows, addresses = np.zeros(6 * room, np.float32), np.zeros(room, np.int32)
    for z in range(first, last):
        near_z, far_z = z >> 1, min(max((z >> 1) + 2 * (z & 1) - 1, 0), mz - 1)
        for y in range(ny):
            start, end = get(spans, 2 * (z * ny + y)) & ~1, get(spans, 2 * (z * ny + y) + 1)
            if end == 0:
                continue
            near_y, far_y = y >> 1, min(max((y >> 1) + 2 * (y & 1) - 1, 0), my - 1)
            low, high = max((start >> 1) - 1, 0), min((end + 3) >> 1, mx)
            for c in range(3):
                a, b, to = (c * mz + near_z) * my, (c * mz + far_z) * my, (3 + c) * room
                for i in range(low, high, WIDTH):
                    prefetch(field, (max(a, b) + near_y + _ROWS_AHEAD) * mx + i)
                    prefetch(field, (min(a, b) + near_y + _ROWS_AHEAD) * mx + i)
                    left = field.size - ((max(a, b) + max(near_y, far_y)) * mx + i)
                    node = 0.5625 * load_some(field, (a + near_y) * mx + i, left)
                    node += 0.1875 * (
                        load_some(field, (a + far_y) * mx + i, left) + load_some(field, (b + near_y) * mx + i, left)
                    )
                    store(rows, to + i + 1, node + 0.0625 * load_some(field, (b + far_y) * mx + i, left))
                put(rows, to, get(rows, to + 1))
                put(rows, to + mx + 1, get(rows, to + mx))
            for c in range(3):  # in a pass of its own, since a load must wait if it overlaps two fresh stores
                for x in range(start, end, WIDTH):
                    at = (3 + c) * room + (x >> 1)
                    middle = 0.75 * load_half(rows, at + 1)
                    even, odd = middle + 0.25 * load_half(rows, at), middle + 0.25 * load_half(rows, at + 2)
                    store(rows, c * room + x, zipped(even, odd))
            for side in range(2):
                packed, sign, m = packed_b if side else packed_a, floats(2 * side - 1), 12 * side
                sz, sy, sx = packed.shape
                # Two passes, so that the second's loads do not wait for the first's arithmetic.
                for x in range(start, end, WIDTH):
                    px = floats(arange() + x) + sign * load(rows, x)
                    py, pz = y + sign * load(rows, room + x), z + sign * load(rows, 2 * room + x)
                    address = ints(0)
                    for axis, size, top in ((2, 0, sz - 1.001), (1, sy, sy - 1.0), (0, sx, sx - 1.001)):
                        k = m + 4 * axis
                        q = get(matrices, k + 3) + get(matrices, k + 2) * pz + get(matrices, k + 1) * py
                        q = minimum(maximum(q + get(matrices, k) * px, 0), top)
                        store(rows, (3 + axis) * room + x, q - floats(ints(q)))
                        address = address * size + ints(q)
                    store(addresses, x, address)
                    # The processor cannot foresee these reads, and would spend half of its time waiting for them.
                    ahead = lane(address, 0) + _ROWS_AHEAD * sx
                    prefetch(packed, ahead)
                    prefetch(packed, ahead + sy * sx)
                to = ((side * nz + z) * ny + y) * nx
                for x in range(start, end, WIDTH):
                    address, fx, fy = load(addresses, x), load(rows, 3 * room + x), load(rows, 4 * room + x)
                    below = _bilinear(gather_words(packed, address, 0), fx, fy)
                    above = _bilinear(gather_words(packed, address, sy * sx), fx, fy)
                    prefetch(out, to + x + _ROWS_AHEAD * nx)
                    # Centred on 0, so that sums of squares keep their precision in float32.
                    store_some(out, to + x, below + load(rows, 5 * room + x) * (above - below) - 128, end - x)
