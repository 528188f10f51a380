"""Sparse label votes. Each voxel that takes votes has a row of (label, weight) slots, in two [row, slot] arrays.

A slot of weight 0 is free. When all are taken, a new label replaces the lightest one if it weighs more.
`rows` is a volume of each voxel's row, with -1 for one that has none.
"""

from __future__ import annotations

import numpy as np
from numba import float32, uint16, uint64

from .threads import inline, kernel, over_planes

SLOTS = 6


@inline
def _vote(labels: np.ndarray, weights: np.ndarray, at: int, count: int, label: int, weight: float) -> None:
    lightest = at
    for slot in range(at, at + uint64(count)):
        if labels[slot] == label or weights[slot] == 0:
            labels[slot] = label
            weights[slot] += weight
            return
        if weights[slot] < weights[lightest]:
            lightest = slot
    if weight > weights[lightest]:
        labels[lightest], weights[lightest] = label, weight


def add_votes(labels: np.ndarray, weight: np.ndarray, slot_labels: np.ndarray, slot_weights: np.ndarray) -> None:
    """One vote for each row."""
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
    to_labels, to_weights = slot_labels.reshape(-1), slot_weights.reshape(-1)
    for i in range(uint64(first), uint64(last)):
        if weight[i] > 0:
            _vote(to_labels, to_weights, i * uint64(SLOTS), SLOTS, labels[i], weight[i])


def add_patch_votes(
    target: np.ndarray,
    atlas: np.ndarray,
    labels: np.ndarray,
    rows: np.ndarray,
    trust: np.ndarray,
    offsets: np.ndarray,
    taps: np.ndarray,
    power: int,
    temper: float,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    """Each atlas voxel at one of `offsets` from a target voxel votes there, by its row's trust / (1 + distance)^power.

    The distance is the mean squared difference under a separable window, whose centre and side are the 3 `taps`.
    A voxel's votes are then scaled so that their sum s becomes s^temper: offsets compete harder than atlases.
    Offsets are (x, y, z) within -1..1. Voxels within 3 of a face must have no row.
    """
    steps = offsets @ np.array([1, target.shape[2], target[0].size])
    over_planes(
        _add_patches,
        len(target),
        target,
        atlas,
        labels,
        rows,
        trust,
        steps,
        taps,
        power,
        temper,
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
    rows: np.ndarray,
    trust: np.ndarray,
    steps: np.ndarray,
    taps: np.ndarray,
    power: int,
    temper: float,
    slot_labels: np.ndarray,
    slot_weights: np.ndarray,
) -> None:
    nz, ny, nx = target.shape
    t, a, flat_labels, row_of = target.reshape(-1), atlas.reshape(-1), labels.reshape(-1), rows.reshape(-1)
    to_labels, to_weights = slot_labels.reshape(-1), slot_weights.reshape(-1)
    block, dy, dz, one, two = 24, uint64(nx), uint64(ny * nx), uint64(1), uint64(2)
    room = (block + 4) * nx
    columns, lines = np.zeros(room, np.float32), np.zeros(room, np.float32)
    weights, own = np.zeros(len(steps) * room, np.float32), np.zeros(room, np.float32)
    mixed, sums = np.zeros(room, np.uint16), np.zeros(room, np.float32)
    w0, w1, w2 = taps[0], taps[1], taps[2]
    for z in range(max(first, 3), min(last, nz - 3)):
        for top in range(3, ny - 3, block):
            # The block is one flat run; what the filters mix across the ends of rows lies within 3 of a face.
            start, count = (z * ny + top) * nx + 3, uint64(min(block, ny - 3 - top) * nx - 6)
            here = uint64(start)
            trusted = 0
            for i in range(count):
                trusted += row_of[here + i] >= 0
            if not trusted:
                continue
            own[:] = 0
            sums[:] = 0
            mixed[:] = 0
            for n in range(len(steps)):
                at, to = uint64(start - 2 * ny * nx - 2 * nx - 2), uint64(n * room)
                shifted, neighbour = uint64(start - 2 * ny * nx - 2 * nx - 2 + steps[n]), uint64(start + steps[n])
                for i in range(count + uint64(4 * nx + 4)):
                    p, q = at + i, shifted + i
                    d0, d1, d2 = t[p] - a[q], t[p + dz] - a[q + dz], t[p + two * dz] - a[q + two * dz]
                    d3, d4 = (
                        t[p + uint64(3) * dz] - a[q + uint64(3) * dz],
                        t[p + uint64(4) * dz] - a[q + uint64(4) * dz],
                    )
                    columns[i] = w0 * d2 * d2 + w1 * (d1 * d1 + d3 * d3) + w2 * (d0 * d0 + d4 * d4)
                for i in range(count + uint64(4)):
                    j = i + two * dy
                    outer = columns[i] + columns[j + two * dy]
                    lines[i] = w0 * columns[j] + w1 * (columns[j - dy] + columns[j + dy]) + w2 * outer
                for i in range(count):
                    j = i + two
                    distance = w0 * lines[j] + w1 * (lines[j - one] + lines[j + one]) + w2 * (lines[i] + lines[j + two])
                    near = float32(1) / (float32(1) + distance)
                    square = near * near
                    weight = (near if power & 1 else float32(1)) * (square if power & 2 else float32(1))
                    weights[to + i] = weight * (square * square if power & 4 else float32(1))
                # Most neighbours repeat the voxel's own label; their votes are summed here, in vectors.
                for i in range(count):
                    differs = flat_labels[neighbour + i] != flat_labels[here + i]
                    own[i] += float32(0) if differs else weights[to + i]
                    sums[i] += weights[to + i]
                    mixed[i] |= differs
            for i in range(count):
                voxel = here + i
                row, label = row_of[voxel], flat_labels[voxel]
                if row < 0 or trust[row] <= 0:
                    continue
                scale, slots = trust[row] * sums[i] ** float32(temper - 1), uint64(row) * uint64(SLOTS)
                _vote(to_labels, to_weights, slots, SLOTS, label, scale * own[i])
                if not mixed[i]:
                    continue
                other, total = label, float32(0)
                for n in range(len(steps)):
                    found = flat_labels[uint64(np.int64(voxel) + steps[n])]
                    if found == label:
                        continue
                    if found != other and total > 0:
                        _vote(to_labels, to_weights, slots, SLOTS, other, scale * total)
                        total = float32(0)
                    other = found
                    total += weights[uint64(n * room) + i]
                _vote(to_labels, to_weights, slots, SLOTS, other, scale * total)


def normalise_votes(slot_labels: np.ndarray, slot_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels and their shares, which sum to 1, largest first. A row with no votes has shares of 0."""
    labels, shares = slot_labels.copy(), slot_weights.copy()
    over_planes(_normalise, len(labels), labels, shares)
    return labels, shares


@kernel
def _normalise(first: int, last: int, labels: np.ndarray, weights: np.ndarray) -> None:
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
    """On another grid: the label with the largest interpolated share, and that share. No row means label 0.

    A voxel's shares are the mean over its `offsets`, which are [n, 3] in the votes' voxels. Each label's
    `favour` multiplies its share in the election alone.
    """
    labels, share = np.zeros(shape, np.uint16), np.zeros(shape, np.float32)
    over_planes(
        _elect, shape[0], slot_labels, shares, rows, np.ascontiguousarray(to_votes), offsets, favour, labels, share
    )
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
    (nz, ny, nx), count = rows.shape, shares.shape[1]
    labels, weights = np.zeros(16, np.uint16), np.zeros(16, np.float32)
    for z in range(first, last):
        for y in range(out_labels.shape[1]):
            for x in range(out_labels.shape[2]):
                for slot in range(16):
                    weights[slot] = 0
                for n in range(len(offsets)):
                    px = min(max(m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3] + offsets[n, 0], 0.0), nx - 1.0)
                    py = min(max(m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3] + offsets[n, 1], 0.0), ny - 1.0)
                    pz = min(max(m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3] + offsets[n, 2], 0.0), nz - 1.0)
                    i, j, k = min(int(px), nx - 2), min(int(py), ny - 2), min(int(pz), nz - 2)
                    for c in range(8):
                        cx, cy, cz = c & 1, c >> 1 & 1, c >> 2
                        near = (1 - abs(px - i - cx)) * (1 - abs(py - j - cy)) * (1 - abs(pz - k - cz))
                        row = rows[k + cz, j + cy, i + cx]
                        for slot in range(0 if near <= 1e-4 else 1 if row < 0 else count):
                            label, share = (
                                (uint16(0), float32(1)) if row < 0 else (slot_labels[row, slot], shares[row, slot])
                            )
                            if share == 0:
                                break
                            _vote(labels, weights, uint64(0), 16, label, float32(near * share / len(offsets)))
                for slot in range(16):
                    if weights[slot] == 0:
                        break
                    if weights[slot] * favour[labels[slot]] > out_share[z, y, x] * favour[out_labels[z, y, x]]:
                        out_labels[z, y, x], out_share[z, y, x] = labels[slot], weights[slot]
