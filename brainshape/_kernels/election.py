"""The likeliest label at each voxel of any grid, from the [row, candidate] shares on a work grid."""

from __future__ import annotations

import numpy as np

from .lanes import get, put
from .threads import inline, kernel, over_planes

_NEARBY_LABELS = 16  # that an election keeps


def elect(
    slot_labels: np.ndarray,
    shares: np.ndarray,
    rows: np.ndarray,
    to_votes: np.ndarray,
    shape: tuple[int, ...],
    offsets: np.ndarray,
    favour: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the label with the largest interpolated share at each voxel of another grid, and that share.

    The 4 x 4 `to_votes` takes that grid's indices to those of `rows`. A voxel with no row votes for label 0.

    A voxel's shares are the mean over its `offsets`, which are [n, 3] in the votes' voxels. Each label's
    `favour` multiplies its share in the election alone.
    """
    labels, share = np.zeros(shape, np.uint16), np.zeros(shape, np.float32)
    arrays = map(np.ascontiguousarray, (slot_labels, shares, rows, to_votes, offsets, favour))
    over_planes(_elect, shape[0], *arrays, labels, share)
    return labels, share


@kernel
def _elect(
    first: int,
    last: int,
    slot_labels: np.ndarray,
    shares: np.ndarray,
    rows: np.ndarray,
    m: np.ndarray,
    offsets: np.ndarray,
    favour: np.ndarray,
    out_labels: np.ndarray,
    out_share: np.ndarray,
) -> None:
    """Compute `elect` for the planes from `first` to `last`."""
    (nz, ny, nx), (_, height, width), count = rows.shape, out_labels.shape, shares.shape[1]
    labels, weights = np.zeros(_NEARBY_LABELS, np.int64), np.zeros(_NEARBY_LABELS, np.float32)
    for line in range(first * height, last * height):
        z, y = line // height, line % height
        for x in range(width):
            used = 0
            for n in range(0, offsets.size, 3):
                i, fx = _cell(get(m, 0) * x + get(m, 1) * y + get(m, 2) * z + get(m, 3) + get(offsets, n), nx)
                j, fy = _cell(get(m, 4) * x + get(m, 5) * y + get(m, 6) * z + get(m, 7) + get(offsets, n + 1), ny)
                k, fz = _cell(get(m, 8) * x + get(m, 9) * y + get(m, 10) * z + get(m, 11) + get(offsets, n + 2), nz)
                for c in range(8 if fx or fy or fz else 1):
                    near = (fx if c & 1 else 1 - fx) * (fy if c & 2 else 1 - fy) * (fz if c & 4 else 1 - fz)
                    if near <= 1e-4:
                        continue
                    row = get(rows, ((k + (c >> 2)) * ny + j + (c >> 1 & 1)) * nx + i + (c & 1))
                    for slot in range(row * count, row * count + (1 if row < 0 else count)):
                        label, share = (
                            (0, 1.0) if row < 0 else (np.int64(get(slot_labels, slot)), float(get(shares, slot)))
                        )
                        if share == 0:
                            break
                        to = 0
                        while to < used and get(labels, to) != label:
                            to += 1
                        if to == used < _NEARBY_LABELS:
                            put(labels, to, label)
                            put(weights, to, 0)
                            used += 1
                        if to < used:
                            put(weights, to, get(weights, to) + near * share / len(offsets))
            best, leading = 0, np.float32(0)
            for to in range(used):
                if get(weights, to) * get(favour, get(labels, to)) > leading * get(favour, best):
                    best, leading = get(labels, to), get(weights, to)
            put(out_labels, line * width + x, best)
            put(out_share, line * width + x, leading)


@inline
def _cell(position: float, size: int) -> tuple[int, float]:
    """Return the voxel at or before a position along an axis, and how far past it that lies.

    Rounding errors count as 0.
    """
    position = min(max(position, 0.0), size - 1.0)
    index = int(position + 1e-5)
    return index, position - index if position - index > 1e-5 else 0.0
