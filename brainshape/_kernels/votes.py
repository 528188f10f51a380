"""Sparse label votes. Each voxel that takes votes has a row of (label, weight) slots, in two [row, slot] arrays.

A slot of weight 0 is free. When all are taken, a new label replaces the lightest one if it weighs more.
`rows` is a volume of each voxel's row, with -1 for one that has none.
"""

from __future__ import annotations

import numpy as np

from .lanes import (
    WIDTH,
    arange,
    bits,
    float_power,
    floats,
    get,
    ints,
    load,
    lowest_bit,
    maximum,
    minimum,
    narrow,
    prefetch,
    put,
    store,
    where,
)
from .threads import inline, kernel, over_planes

SLOTS = 6
_load_slots, _store_slots = narrow(SLOTS)
PATCH_MARGIN = 3
_NEARBY_LABELS = 16  # that an election keeps


@inline
def _vote(labels: np.ndarray, weights: np.ndarray, at: int, label: int, weight: float) -> None:
    """Add a vote to the row of slots that starts at flat index `at`: to its label's slot, or else to a free one.

    In a full row it replaces the lightest slot, if it weighs more.
    """
    held, sums = _load_slots(labels, at), _load_slots(weights, at)
    slot = lowest_bit(bits((held == label) | (sums == 0)))
    if slot < SLOTS:  # all are stored, since a store whose address must wait holds up the loads after it
        _store_slots(labels, at, where(arange() == slot, label, held))
        _store_slots(weights, at, where(arange() == slot, sums + weight, sums))
        return
    slot = at
    for other in range(at + 1, at + SLOTS):
        slot = other if get(weights, other) < get(weights, slot) else slot
    if weight > get(weights, slot):
        put(labels, slot, label)
        put(weights, slot, weight)


def add_votes(labels: np.ndarray, weight: np.ndarray, slot_labels: np.ndarray, slot_weights: np.ndarray) -> None:
    """Add one vote to each row's slots, in place. `labels` and `weight` have an entry for each row."""
    over_planes(
        _add,
        len(labels),
        np.ascontiguousarray(labels),
        np.ascontiguousarray(weight, np.float32),
        slot_labels,
        slot_weights,
    )


@kernel
def _add(
    first: int, last: int, labels: np.ndarray, weight: np.ndarray, slot_labels: np.ndarray, slot_weights: np.ndarray
) -> None:
    """Add the votes of the rows from `first` to `last`."""
    for i in range(first, last):
        if get(weight, i) > 0:
            _vote(slot_labels, slot_weights, i * SLOTS, get(labels, i), get(weight, i))


def add_patch_votes(
    target: np.ndarray,
    atlas: np.ndarray,
    labels: np.ndarray,
    numbers: np.ndarray,
    rows: np.ndarray,
    spans: np.ndarray,
    trust: np.ndarray,
    scale: float,
    temper: float,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    """Let the 27 atlas voxels at or next to each target voxel vote there, by its row's trust / (1 + distance)^3.

    `target`, `atlas`, `labels` and `rows` are [z, y, x] on one grid.

    The distance is `scale` times the mean squared difference over 3 x 3 x 3 voxels. A voxel's votes are then scaled so
    that their sum s becomes s^temper: offsets compete harder than atlases. Label n votes as `numbers`[n].
    `spans` are the extents of the voxels that have a row, and none of those lies within PATCH_MARGIN of a face.
    """
    constants = np.float32(scale / 27), np.float32(temper - 1)
    over_planes(
        _add_patches,
        len(target),
        target,
        atlas,
        labels,
        numbers,
        rows,
        spans,
        trust,
        *constants,
        slot_labels,
        slot_weights,
    )


@kernel
def _add_patches(
    first: int,
    last: int,
    target: np.ndarray,
    atlas: np.ndarray,
    labels: np.ndarray,
    numbers: np.ndarray,
    rows: np.ndarray,
    spans: np.ndarray,
    trust: np.ndarray,
    scale: float,
    power: float,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    """Add the votes of `add_patch_votes` in the planes from `first` to `last`, for eight voxels at a time."""
    _, ny, nx = target.shape
    dz, room, none = ny * nx, (nx + 3 * WIDTH) & -WIDTH, 1 << 16
    # For each offset, a row's squared differences summed over y and z. Three voxels share each of these sums.
    columns, weights = np.zeros(27 * room, np.float32), np.zeros(29 * WIDTH, np.float32)
    seen, steps = np.zeros(28 * WIDTH, np.int32), np.empty(9, np.int64)
    for n in range(9):
        steps[n] = (n // 3 - 1) * dz + (n % 3 - 1) * nx
    for row in range(first * ny, last * ny):
        start, count = row * nx + get(spans, 2 * row), get(spans, 2 * row + 1) - get(spans, 2 * row)
        for i in range(0, count + 2 if count else 0, WIDTH):
            for k in range(5):
                prefetch(atlas, start + i + (k - 2) * dz + 4 * nx)
            for k in range(3):
                prefetch(target, start + i + (k - 1) * dz + 3 * nx)
            for n in range(9):
                left = middle = right = floats(0)
                for k in range(9):
                    at = start + i - 1 + (k // 3 - 1) * dz + (k % 3 - 1) * nx
                    own, other = load(target, at), at + get(steps, n)
                    d0, d1, d2 = own - load(atlas, other - 1), own - load(atlas, other), own - load(atlas, other + 1)
                    left, middle, right = left + d0 * d0, middle + d1 * d1, right + d2 * d2
                store(columns, 3 * n * room + i, left)
                store(columns, (3 * n + 1) * room + i, middle)
                store(columns, (3 * n + 2) * room + i, right)
        for i in range(0, count, WIDTH):
            voters = bits((load(rows, start + i) > -1) & (arange() < count - i))
            label, total, ahead = ints(none), floats(0), (get(rows, start + i) + 8 * WIDTH) * SLOTS
            for k in range(3):
                prefetch(slot_weights, ahead + 16 * k)
                prefetch(slot_labels, ahead + 16 * k)
                prefetch(labels, start + i + (k - 1) * dz + 3 * nx)
            prefetch(rows, start + i + 2 * nx)
            for n in range(9):
                for side in range(3):
                    at, to = (3 * n + side) * room + i, (3 * n + side) * WIDTH
                    distance = 1 + scale * (load(columns, at) + load(columns, at + 1) + load(columns, at + 2))
                    weight = 1 / (distance * distance * distance)
                    found = load(labels, start + i + get(steps, n) + side - 1)
                    store(weights, to, weight)
                    store(seen, to, found)
                    label, total = minimum(label, found), total + weight
            factor = float_power(maximum(total, 1e-30), power)
            # Each pass takes every voxel's next label, so there are as many passes as the most that one voxel has.
            while voters:
                share, following = floats(0), ints(none)
                for to in range(0, 27 * WIDTH, WIDTH):
                    found = load(seen, to)
                    share += where(found == label, load(weights, to), 0)
                    following = minimum(following, where(found > label, found, none))
                store(weights, 27 * WIDTH, share * factor)
                store(seen, 27 * WIDTH, label)
                todo = voters
                while todo:
                    n, todo = lowest_bit(todo), todo & (todo - 1)
                    own_row = get(rows, start + i + n)
                    vote = get(trust, own_row) * get(weights, 27 * WIDTH + n)
                    if vote > 0:
                        _vote(slot_labels, slot_weights, own_row * SLOTS, get(numbers, get(seen, 27 * WIDTH + n)), vote)
                label, voters = following, voters & bits(following < none)


def normalise_votes(slot_labels: np.ndarray, slot_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's labels and their shares, which sum to 1, largest first. A row with no votes has shares of 0."""
    labels, shares = slot_labels.copy(), slot_weights.copy()
    over_planes(_normalise, len(labels), labels, shares)
    return labels, shares


@kernel
def _normalise(first: int, last: int, labels: np.ndarray, weights: np.ndarray) -> None:
    """Scale each row's weights to a sum of 1 and sort its slots by them, in place, for the rows `first` to `last`."""
    count = labels.shape[1]
    for i in range(first, last):
        if weights[i, 0] == 0:
            continue
        total = 0.0
        for slot in range(count):
            total += weights[i, slot]
        for slot in range(count):
            label, share, to = labels[i, slot], weights[i, slot] / total, slot
            while to and weights[i, to - 1] < share:
                labels[i, to], weights[i, to] = labels[i, to - 1], weights[i, to - 1]
                to -= 1
            labels[i, to], weights[i, to] = label, share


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
