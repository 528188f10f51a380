"""The votes around a voxel. They are held as in `votes`: [row, slot] labels and shares, and a volume of rows."""

from __future__ import annotations

import itertools

import numpy as np
from numba import float32

from .threads import inline, kernel, over_planes

OFFSETS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if 0 < np.abs(step).sum() < 3])
"""The 18 neighbours that share a face or an edge."""
SUPPORTS = ("own", "near", "alike", "far", "plain", "plain near")


def candidate_support(
    places: np.ndarray,
    rows: np.ndarray,
    image: np.ndarray,
    weighted: tuple[np.ndarray, np.ndarray],
    plain: tuple[np.ndarray, np.ndarray],
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For [voxel, zyx] `places`: the labels with most weighted votes there and nearby, and their SUPPORTS.

    Those are a label's share of the `weighted` votes at the voxel, at its neighbours, at the neighbours whose `image`
    is alike within about `tolerance`, and twice as far off; and its share of the `plain` votes at the voxel and at its
    neighbours. A place with no row votes for label 0, and edges repeat. A spare candidate has no support at all.
    """
    labels = np.zeros((len(places), weighted[0].shape[1]), np.uint16)
    support = np.zeros((*labels.shape, len(SUPPORTS)), np.float32)
    count = int(max(weighted[0].max(), plain[0].max())) + 1
    arguments = places, rows, image, *weighted, *plain, OFFSETS, np.float32(1 / tolerance), count
    over_planes(_support, len(places), *arguments, labels, support)
    return labels, support


@inline
def _moved(place: np.ndarray, step: np.ndarray, times: int, shape: tuple[int, int, int]) -> tuple[int, int, int]:
    return (
        min(max(place[0] + times * step[0], 0), shape[0] - 1),
        min(max(place[1] + times * step[1], 0), shape[1] - 1),
        min(max(place[2] + times * step[2], 0), shape[2] - 1),
    )


@inline
def _gather(
    labels: np.ndarray, shares: np.ndarray, row: int, weight: float, slot_of: np.ndarray, to: np.ndarray
) -> None:
    if row < 0:
        to[slot_of[0]] += weight
        return
    for k in range(labels.shape[1]):
        if shares[row, k] == 0:
            break
        to[slot_of[labels[row, k]]] += weight * shares[row, k]


@kernel
def _support(
    first: int,
    last: int,
    places: np.ndarray,
    rows: np.ndarray,
    image: np.ndarray,
    labels: np.ndarray,
    shares: np.ndarray,
    plain_labels: np.ndarray,
    plain_shares: np.ndarray,
    offsets: np.ndarray,
    scale: float,
    count: int,
    out_labels: np.ndarray,
    out: np.ndarray,
) -> None:
    width, each = labels.shape[1], float32(1 / len(offsets))
    # Each label seen nearby gets a slot. Slot 0 takes the votes of all others.
    slot_of, seen = np.zeros(count, np.int32), np.zeros(1 + width * (len(offsets) + 1), np.uint16)
    sums = np.zeros((6, len(seen)), np.float32)
    own, near, alike, far, plain, plain_near = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for n in range(first, last):
        place, used, likeness = places[n], 1, float32(0)
        centre, intensity = rows[place[0], place[1], place[2]], image[place[0], place[1], place[2]]
        for o in range(-1, len(offsets)):
            at = _moved(place, offsets[o], 1 if o >= 0 else 0, rows.shape)
            row, difference = rows[at], (image[at] - intensity) * scale
            weight = float32(1) / (float32(1) + difference * difference) ** 2
            for k in range(width if row >= 0 else 1):
                label, share = (labels[row, k], shares[row, k]) if row >= 0 else (np.uint16(0), float32(1))
                if share == 0:
                    break
                if slot_of[label] == 0:
                    slot_of[label], seen[used] = used, label
                    for kind in range(6):
                        sums[kind, used] = 0
                    used += 1
                if o < 0:
                    own[slot_of[label]] = share
                else:
                    near[slot_of[label]] += each * share
                    alike[slot_of[label]] += weight * share
            likeness += weight if o >= 0 else float32(0)
        _gather(plain_labels, plain_shares, centre, float32(1), slot_of, plain)
        for o in range(len(offsets)):
            _gather(labels, shares, rows[_moved(place, offsets[o], 2, rows.shape)], each, slot_of, far)
            row = rows[_moved(place, offsets[o], 1, rows.shape)]
            _gather(plain_labels, plain_shares, row, each, slot_of, plain_near)
        for candidate in range(min(width, used - 1)):
            best = 1
            for slot in range(2, used):
                if own[slot] + near[slot] > own[best] + near[best]:
                    best = slot
            alike[best] /= likeness
            out_labels[n, candidate] = seen[best]
            for kind in range(6):
                out[n, candidate, kind] = sums[kind, best]
            own[best] = -2
        for slot in range(1, used):
            slot_of[seen[slot]] = 0
