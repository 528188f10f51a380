"""Sparse label votes. Each voxel has a few slots for a label and its weight, in two [slot, row] arrays.

A slot of weight 0 is free. When all are taken, a new label replaces the lightest one if it weighs more.
Rows follow each other as their voxels do in the volume, so that neighbours can vote at once.
"""

from __future__ import annotations

import numpy as np

from .lanes import (
    WIDTH,
    Lanes,
    bits,
    float_power,
    floats,
    gather,
    get,
    ints,
    load,
    load_some,
    maximum,
    minimum,
    prefetch,
    put,
    store,
    store_some,
    where,
)
from .threads import inline, kernel, over_planes

SLOTS = 6
PATCH_MARGIN = 3
_Rows = tuple[Lanes, ...]
_LONGEST_RUN, _AHEAD = 1024, 128  # rows


def runs_of(places: np.ndarray) -> np.ndarray:
    """Group rising flat indices into runs of neighbours: [run, 2] of the first's index and its row.

    A last entry holds the number of rows.
    """
    starts = np.ones(len(places), bool)
    np.not_equal(np.diff(places), 1, out=starts[1:])
    starts[::_LONGEST_RUN] = True
    rows = np.flatnonzero(starts)
    return np.column_stack([np.append(places[rows], 0), np.append(rows, len(places))]).astype(np.int64)


@inline
def _fetch(labels: np.ndarray, weights: np.ndarray, row: int, count: int, held: np.ndarray, sums: np.ndarray) -> None:
    """Copy the slots of up to `count` rows from this one on into `held` and `sums`, which are [slot, lane]."""
    for slot in range(SLOTS):
        at = slot * labels.shape[1] + row
        store(held, slot * WIDTH, load_some(labels, at, count))
        store(sums, slot * WIDTH, load_some(weights, at, count))
        prefetch(labels, at + _AHEAD)
        prefetch(weights, at + _AHEAD)


@inline
def _put_back(
    labels: np.ndarray, weights: np.ndarray, row: int, count: int, held: np.ndarray, sums: np.ndarray
) -> None:
    for slot in range(SLOTS):
        store_some(labels, slot * labels.shape[1] + row, load(held, slot * WIDTH), count)
        store_some(weights, slot * labels.shape[1] + row, load(sums, slot * WIDTH), count)


@inline
def _vote(held: np.ndarray, sums: np.ndarray, label: Lanes, weight: Lanes) -> None:
    """Add a vote to each of the rows that `_fetch` has copied: to its label's slot, or else to a free one.

    In a full row it replaces the lightest slot, if it weighs more. A lane without a vote must have a weight of 0.
    """
    least = floats(np.inf)
    for at in range(0, SLOTS * WIDTH, WIDTH):
        own, total = load(held, at), load(sums, at)
        takes = (weight > 0) & ((own == label) | (total == 0))
        store(held, at, where(takes, label, own))
        store(sums, at, where(takes, total + weight, total))
        weight, least = where(takes, 0, weight), minimum(least, total)
    if bits(weight > least):
        for at in range(0, SLOTS * WIDTH, WIDTH):
            takes = (weight > least) & (load(sums, at) == least)
            store(held, at, where(takes, label, load(held, at)))
            store(sums, at, where(takes, weight, load(sums, at)))
            weight = where(takes, 0, weight)


def add_votes(
    labels: np.ndarray,
    numbers: np.ndarray,
    weight: np.ndarray,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
    runs: np.ndarray | None = None,
) -> None:
    """Add one vote to each row's slots, in place. Label n votes as `numbers`[n].

    `weight` has an entry for each row, and so has `labels` unless it is a volume, whose rows lie in these `runs`.
    """
    runs = runs_of(np.arange(len(weight))) if runs is None else runs
    flat, weight = np.ascontiguousarray(labels, np.uint16).ravel(), np.ascontiguousarray(weight, np.float32)
    over_planes(_add, len(runs) - 1, flat, numbers.astype(np.uint16), runs, weight, slot_labels, slot_weights)


@kernel
def _add(
    first: int,
    last: int,
    labels: np.ndarray,
    numbers: np.ndarray,
    runs: np.ndarray,
    weight: np.ndarray,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    """Add the votes of the runs from `first` to `last`."""
    held, sums = np.zeros(SLOTS * WIDTH, np.int32), np.zeros(SLOTS * WIDTH, np.float32)
    for run in range(2 * first, 2 * last, 2):
        start, row, end = get(runs, run), get(runs, run + 1), get(runs, run + 3)
        for i in range(0, end - row, WIDTH):
            left = end - row - i
            label = gather(numbers, load_some(labels, start + i, left), 0)
            _fetch(slot_labels, slot_weights, row + i, left, held, sums)
            _vote(held, sums, label, load_some(weight, row + i, left))
            _put_back(slot_labels, slot_weights, row + i, left, held, sums)


def add_patch_votes(
    target: np.ndarray,
    atlas: np.ndarray,
    labels: np.ndarray,
    numbers: np.ndarray,
    runs: np.ndarray,
    trust: np.ndarray,
    scale: float,
    temper: float,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    """Let the 27 atlas voxels at or next to each target voxel vote there, by its row's trust / (1 + distance)^3.

    `target`, `atlas` and `labels` are [z, y, x] on one grid.

    The distance is `scale` times the mean squared difference over 3 x 3 x 3 voxels. A voxel's votes are then scaled so
    that their sum s becomes s^temper: offsets compete harder than atlases. Label n votes as `numbers`[n].
    No voxel of the `runs` may lie within PATCH_MARGIN of a face.
    """
    arrays = target, atlas, labels, numbers, runs, trust
    over_planes(
        _add_patches, len(runs) - 1, *arrays, np.float32(scale / 27), np.float32(temper - 1), slot_labels, slot_weights
    )


@inline
def _three_rows(volume: np.ndarray, at: int) -> _Rows:
    """Load lanes from the rows before, at and after a flat index."""
    return load(volume, at - volume.shape[2]), load(volume, at), load(volume, at + volume.shape[2])


@inline
def _five_rows(volume: np.ndarray, at: int) -> _Rows:
    return (load(volume, at - 2 * volume.shape[2]), *_three_rows(volume, at), load(volume, at + 2 * volume.shape[2]))


@inline
def _squares(total: Lanes, own: _Rows, a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    a, b, c = own[0] - a, own[1] - b, own[2] - c
    return total + a * a + b * b + c * c


@inline
def _store_sums(columns: np.ndarray, at: int, step: int, own: tuple[_Rows, ...], near: tuple[_Rows, ...]) -> None:
    """Sum the squared differences of 3 x 3 rows from 3 x 5 others, for each of their three offsets along y."""
    before = level = after = floats(0)
    for plane in range(3):
        mine, (a, b, c, d, e) = own[plane], near[plane]
        before, level, after = (
            _squares(before, mine, a, b, c),
            _squares(level, mine, b, c, d),
            _squares(after, mine, c, d, e),
        )
    store(columns, at, before)
    store(columns, at + step, level)
    store(columns, at + 2 * step, after)


@kernel
def _add_patches(
    first: int,
    last: int,
    target: np.ndarray,
    atlas: np.ndarray,
    labels: np.ndarray,
    numbers: np.ndarray,
    runs: np.ndarray,
    trust: np.ndarray,
    scale: float,
    power: float,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    """Add the votes of `add_patch_votes` for the runs from `first` to `last`."""
    _, ny, nx = target.shape
    dz, room, none = ny * nx, (nx + 3 * WIDTH) & -WIDTH, 1 << 16
    # For each offset, a run's squared differences summed over y and z. Three voxels share each of these sums.
    columns, weights = np.zeros(27 * room, np.float32), np.zeros(27 * WIDTH, np.float32)
    seen, steps = np.zeros(27 * WIDTH, np.int32), np.empty(9, np.int64)
    held, sums = np.zeros(SLOTS * WIDTH, np.int32), np.zeros(SLOTS * WIDTH, np.float32)
    for n in range(9):
        put(steps, n, (n // 3 - 1) * dz + (n % 3 - 1) * nx)
    for run in range(2 * first, 2 * last, 2):
        start, row = get(runs, run), get(runs, run + 1)
        count = get(runs, run + 3) - row
        for i in range(0, count + 2, WIDTH):
            for k in range(5):
                prefetch(atlas, start + i + (k - 2) * dz + 4 * nx)
            for k in range(3):
                prefetch(target, start + i + (k - 1) * dz + 3 * nx)
            at = start + i - 1
            own = _three_rows(target, at - dz), _three_rows(target, at), _three_rows(target, at + dz)
            for side in range(3):  # each of the atlas's 25 rows is loaded once, and serves up to nine offsets
                at, to = start + i + side - 2, side * room + i
                a, b, c = _five_rows(atlas, at - 2 * dz), _five_rows(atlas, at - dz), _five_rows(atlas, at)
                _store_sums(columns, to, 3 * room, own, (a, b, c))
                d = _five_rows(atlas, at + dz)
                _store_sums(columns, to + 9 * room, 3 * room, own, (b, c, d))
                _store_sums(columns, to + 18 * room, 3 * room, own, (c, d, _five_rows(atlas, at + 2 * dz)))
        for i in range(0, count, WIDTH):
            label, total = ints(none), floats(0)
            for k in range(3):
                prefetch(labels, start + i + (k - 1) * dz + 3 * nx)
            for n in range(9):
                for side in range(3):
                    at, to = (3 * n + side) * room + i, (3 * n + side) * WIDTH
                    distance = 1 + scale * (load(columns, at) + load(columns, at + 1) + load(columns, at + 2))
                    weight = 1 / (distance * distance * distance)
                    found = load(labels, start + i + get(steps, n) + side - 1)
                    store(weights, to, weight)
                    store(seen, to, found)
                    label, total = minimum(label, found), total + weight
            factor = float_power(maximum(total, 1e-30), power) * load_some(trust, row + i, count - i)
            _fetch(slot_labels, slot_weights, row + i, count - i, held, sums)
            # Each pass takes every voxel's next label, so there are as many passes as the most that one voxel has.
            while bits(factor > 0):
                share, following = floats(0), ints(none)
                for to in range(0, 27 * WIDTH, WIDTH):
                    found = load(seen, to)
                    share += where(found == label, load(weights, to), 0)
                    following = minimum(following, where(found > label, found, none))
                number = gather(numbers, where(label < none, label, 0), 0)
                _vote(held, sums, number, share * factor)
                label, factor = following, where(following < none, factor, 0)
            _put_back(slot_labels, slot_weights, row + i, count - i, held, sums)


def leading_shares(slot_labels: np.ndarray, slot_weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's `count` heaviest labels and their shares of its votes, as [row, count], largest first.

    A row with no votes has shares of 0.
    """
    rows = slot_labels.shape[1]
    labels, shares = np.empty((rows, count), np.uint16), np.empty((rows, count), np.float32)
    over_planes(_lead, -(-rows // WIDTH), slot_labels, slot_weights, labels, shares)
    return labels, shares


@kernel
def _lead(
    first: int, last: int, slot_labels: np.ndarray, slot_weights: np.ndarray, labels: np.ndarray, shares: np.ndarray
) -> None:
    """Compute `leading_shares` for the groups of WIDTH rows from `first` to `last`."""
    (rows, count), slots = labels.shape, len(slot_labels)
    held, sums = np.zeros(slots * WIDTH, np.int32), np.zeros(slots * WIDTH, np.float32)
    for row in range(first * WIDTH, last * WIDTH, WIDTH):
        total = floats(0)
        for slot in range(slots):  # each is inserted among those before it, which are in order
            label = load_some(slot_labels, slot * rows + row, rows - row)
            weight = load_some(slot_weights, slot * rows + row, rows - row)
            total, passed = total + weight, weight < 0
            for at in range(0, slot * WIDTH, WIDTH):
                other, others = load(held, at), load(sums, at)
                passed |= weight > others
                store(held, at, where(passed, label, other))
                store(sums, at, where(passed, weight, others))
                label, weight = where(passed, other, label), where(passed, others, weight)
            store(held, slot * WIDTH, label)
            store(sums, slot * WIDTH, weight)
        for at in range(0, count * WIDTH, WIDTH):
            store(sums, at, load(sums, at) / where(total > 0, total, 1))
        for n in range(min(WIDTH, rows - row)):
            for slot in range(count):
                put(labels, (row + n) * count + slot, get(held, slot * WIDTH + n))
                put(shares, (row + n) * count + slot, get(sums, slot * WIDTH + n))


def keep_best_paths(
    steps: np.ndarray, lengths: np.ndarray, counted: np.ndarray, by_hops: bool, best: tuple[np.ndarray, np.ndarray]
) -> None:
    """Where a path is `counted`, put its steps and length in place of the `best`, if its hops or length are less."""
    arrays = np.ascontiguousarray(steps, np.uint8), np.ascontiguousarray(lengths, np.float32), counted.view(np.uint8)
    over_planes(_keep_best, -(-len(steps) // WIDTH), *arrays, by_hops, *best)


@kernel
def _keep_best(
    first: int,
    last: int,
    steps: np.ndarray,
    lengths: np.ndarray,
    counted: np.ndarray,
    by_hops: bool,
    best_steps: np.ndarray,
    best_lengths: np.ndarray,
) -> None:
    """Compute `keep_best_paths` for the groups of WIDTH places from `first` to `last`."""
    for at in range(first * WIDTH, last * WIDTH, WIDTH):
        left = len(steps) - at
        hops, fewest = load_some(steps, at, left), load_some(best_steps, at, left)
        length, least = load_some(lengths, at, left), load_some(best_lengths, at, left)
        better = (hops < fewest if by_hops else length < least) & (load_some(counted, at, left) > 0)
        store_some(best_steps, at, where(better, hops, fewest), left)
        store_some(best_lengths, at, where(better, length, least), left)
