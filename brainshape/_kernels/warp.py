"""The inner loop of registration: an 8-bit image seen through a field of half its resolution."""

from __future__ import annotations

import numpy as np
from numba import float32, int32, uint32, uint64

from .threads import inline, kernel, over_planes

MAX_ROW = 1040
"""The longest row. Scratch rows lie this constant apart, so the compiler sees that they do not overlap."""


def pack_corners(volume: np.ndarray) -> np.ndarray:
    """Each voxel with its next neighbours in x and y, in one word. Trilinear sampling then needs 2 loads, not 8."""
    packed = np.empty(volume.shape, np.uint32)
    over_planes(_pack, len(volume), volume, packed)
    return packed


@kernel
def _pack(first: int, last: int, volume: np.ndarray, packed: np.ndarray) -> None:
    _, ny, nx = volume.shape
    for z in range(first, last):
        for y in range(ny):
            row, above, out = volume[z, y], volume[z, min(y + 1, ny - 1)], packed[z, y]
            for x in range(nx - 1):
                out[x] = row[x] | uint32(row[x + 1]) << 8 | uint32(above[x]) << 16 | uint32(above[x + 1]) << 24
            out[nx - 1] = row[nx - 1] * 0x0101 | above[nx - 1] * 0x01010000


def row_spans(mask: np.ndarray) -> np.ndarray:
    """[z, y, 2]: where each row's non-zero voxels start and end; both 0 in an empty row."""
    inside = mask != 0
    spans = np.stack([inside.argmax(axis=2), mask.shape[2] - inside[..., ::-1].argmax(axis=2)], axis=2)
    return (spans * inside.any(axis=2)[..., None]).astype(np.int32)


def warp_halfway(
    packed: tuple[np.ndarray, np.ndarray], matrices: np.ndarray, field: np.ndarray, spans: np.ndarray, out: np.ndarray
) -> None:
    """out[0](x) = first(matrices[0] (x - u)) and out[1](x) = second(matrices[1] (x + u)), less 128, within `spans`.

    Node j of the field u [3, z, y, x] lies at voxel 2 j + 0.5 of `out`, and u is in those voxels. Edges repeat.
    """
    if out.shape[3] > MAX_ROW:
        raise ValueError(f"Rows of {out.shape[3]} voxels are longer than {MAX_ROW}")
    over_planes(_warp_halfway, out.shape[1], *packed, matrices.astype(np.float32), field, spans, out)


@inline
def _bilinear(word: int, fx: float, fy: float) -> float:
    v00, v01 = float32(int32(word & uint32(255))), float32(int32(word >> uint32(8) & uint32(255)))
    v10, v11 = float32(int32(word >> uint32(16) & uint32(255))), float32(int32(word >> uint32(24)))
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
    _, mz, my, mx = field.shape
    _, nz, ny, nx = out.shape
    flat_out, area = out.reshape(-1), my * mx
    flat_field = field.reshape(-1)
    plane = np.empty(3 * area, np.float32)
    nodes = np.zeros(MAX_ROW, np.float32)
    rows = np.zeros(6 * MAX_ROW, np.float32)  # the three shifts, then the three fractions
    words = np.zeros(3 * MAX_ROW, np.uint32)  # the address, then the words below and above
    near, far, one, step = float32(0.75), float32(0.25), uint64(1), uint64(MAX_ROW)
    for z in range(first, last):
        other_z = min(max(z // 2 + 2 * (z & 1) - 1, 0), mz - 1)
        for c in range(3):
            to, a, b = uint64(c * area), uint64((c * mz + z // 2) * area), uint64((c * mz + other_z) * area)
            for i in range(uint64(area)):
                plane[to + i] = near * flat_field[a + i] + far * flat_field[b + i]
        for y in range(ny):
            if spans[z, y, 1] == 0:
                continue
            # Whole vectors, so that no scalar remainder is left.
            count = min((spans[z, y, 1] - (spans[z, y, 0] & ~1) + 15) & ~15, nx)
            start = min(spans[z, y, 0] & ~1, nx - count)
            n, pairs = uint64(count), uint64(count // 2)
            other_y = min(max(y // 2 + 2 * (y & 1) - 1, 0), my - 1)
            for c in range(3):
                row_a, row_b = c * area + y // 2 * mx, c * area + other_y * mx
                a, b, to = uint64(row_a + start // 2), uint64(row_b + start // 2), uint64(c * MAX_ROW)
                for i in range(pairs):
                    nodes[i + one] = near * plane[a + i] + far * plane[b + i]
                before, after = max(start // 2 - 1, 0), min((start + count) // 2, mx - 1)
                nodes[0] = near * plane[uint64(row_a + before)] + far * plane[uint64(row_b + before)]
                nodes[pairs + one] = near * plane[uint64(row_a + after)] + far * plane[uint64(row_b + after)]
                for i in range(pairs):
                    centre = near * nodes[i + one]
                    rows[to + i + i] = centre + far * nodes[i]
                    rows[to + i + i + one] = centre + far * nodes[i + one + one]
            for side in range(2):
                packed = packed_b if side else packed_a
                source, sign = packed.reshape(-1), float32(2 * side - 1)
                sz, sy, sx = packed.shape
                top_x, top_y, top_z = float32(sx - 1), float32(sy - 1), float32(sz - 1.001)
                m00, m01, m02, m03 = matrices[side, 0]
                m10, m11, m12, m13 = matrices[side, 1]
                m20, m21, m22, m23 = matrices[side, 2]
                for i in range(n):
                    px = float32(int32(i)) + float32(start) + sign * rows[i]
                    py = float32(y) + sign * rows[step + i]
                    pz = float32(z) + sign * rows[uint64(2 * MAX_ROW) + i]
                    qx = min(max(m00 * px + m01 * py + m02 * pz + m03, float32(0)), top_x)
                    qy = min(max(m10 * px + m11 * py + m12 * pz + m13, float32(0)), top_y)
                    qz = min(max(m20 * px + m21 * py + m22 * pz + m23, float32(0)), top_z)
                    ix, iy, iz = int32(qx), int32(qy), int32(qz)
                    rows[uint64(3 * MAX_ROW) + i] = qx - float32(ix)
                    rows[uint64(4 * MAX_ROW) + i] = qy - float32(iy)
                    rows[uint64(5 * MAX_ROW) + i] = qz - float32(iz)
                    words[i] = (iz * int32(sy) + iy) * int32(sx) + ix
                up = uint64(sy * sx)
                for i in range(n):
                    address = uint64(words[i])
                    words[step + i], words[uint64(2 * MAX_ROW) + i] = source[address], source[address + up]
                to = uint64(((side * nz + z) * ny + y) * nx + start)
                for i in range(n):
                    fx, fy = rows[uint64(3 * MAX_ROW) + i], rows[uint64(4 * MAX_ROW) + i]
                    below = _bilinear(words[step + i], fx, fy)
                    above = _bilinear(words[uint64(2 * MAX_ROW) + i], fx, fy)
                    # Centred on 0, so that sums of squares keep their precision in float32.
                    flat_out[to + i] = below + rows[uint64(5 * MAX_ROW) + i] * (above - below) - float32(128)
