"""The votes around a voxel. They are held as in `votes`: [row, slot] labels and shares, and a volume of rows."""

from __future__ import annotations

import itertools

import numpy as np

from .lanes import (
    WIDTH,
    Lanes,
    arange,
    bits,
    floats,
    gather,
    gather_pairs,
    get,
    ints,
    lane,
    load,
    maximum,
    minimum,
    put,
    store,
    where,
)
from .threads import inline, kernel, over_planes

OFFSETS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if 0 < np.abs(step).sum() < 3])
"""The 18 neighbours that share a face or an edge."""
SUPPORTS = ("own", "near", "alike", "far", "plain", "plain near")
_WIDTH, _NONE = 3, 1 << 16  # candidates; and the label of a slot with no share


def candidate_support(
    places: np.ndarray,
    rows: np.ndarray,
    image: np.ndarray,
    weighted: tuple[np.ndarray, np.ndarray],
    plain: tuple[np.ndarray, np.ndarray],
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Pick three candidate labels at each of the [voxel, zyx] `places`, and measure their SUPPORTS.

    The candidates are the labels with most weighted votes there and nearby. It returns them as [voxel, 3], and their
    supports as [voxel, 3, support].

    Those are a label's share of the `weighted` votes at the voxel, at its neighbours, at the neighbours whose `image`
    is alike within about `tolerance`, and twice as far off; and its share of the `plain` votes at the voxel and at its
    neighbours. A place with no row votes for label 0, and edges repeat. A spare candidate has no support at all.
    """
    labels = np.zeros((len(places), _WIDTH), np.uint16)
    support = np.zeros((*labels.shape, len(SUPPORTS)), np.float32)
    if weighted[0].shape[1] != _WIDTH or plain[0].shape[1] != _WIDTH:
        raise ValueError(f"Each voxel must have {_WIDTH} candidates")
    arrays = map(np.ascontiguousarray, (places, rows, image, *weighted, *plain))
    steps = np.vstack([np.zeros(3), OFFSETS]).astype(np.int32)
    over_planes(_support, -(-len(places) // WIDTH), *arrays, steps, np.float32(1 / tolerance), labels, support)
    return labels, support


@inline
def _load_votes(
    labels: np.ndarray, shares: np.ndarray, row: Lanes, held_labels: np.ndarray, held_shares: np.ndarray, to: int
) -> None:
    """Copy the votes in eight voxels' rows to the `held` buffers from index `to` on, as one set of lanes a slot.

    A voxel without a row votes for label 0, and an empty slot gets the label _NONE.
    """
    outside, at = row < 0, maximum(row, 0) * _WIDTH
    found = (*gather_pairs(labels, at, 0), gather(labels, at, 2))
    weights = (*gather_pairs(shares, at, 0), gather(shares, at, 2))
    for k in range(_WIDTH):
        weight = where(outside, 1.0 if k == 0 else 0.0, weights[k])
        store(held_labels, to + k * WIDTH, where(weight > 0, where(outside, 0, found[k]), _NONE))
        store(held_shares, to + k * WIDTH, weight)


@inline
def _share(held_labels: np.ndarray, held_shares: np.ndarray, at: int, label: Lanes) -> Lanes:
    """Return each of eight voxels' share for its `label`, from the votes that `_load_votes` put at index `at`."""
    share = floats(0)
    for k in range(at, at + _WIDTH * WIDTH, WIDTH):
        share += where(load(held_labels, k) == label, load(held_shares, k), 0)
    return share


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
    steps: np.ndarray,
    scale: float,
    out_labels: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compute `candidate_support` for the groups of eight places from `first` to `last`.

    `steps` are the (z, y, x) offsets of the neighbours, after a first one that stays at the place.
    """
    (nz, ny, nx), count, one = rows.shape, len(steps), _WIDTH * WIDTH
    each, plain_at, far_at = 1 / (count - 1), count * one, 2 * count * one
    held_labels, held_shares = np.zeros(3 * count * one, np.int32), np.zeros(3 * count * one, np.float32)
    likenesses = np.zeros(count * WIDTH, np.float32)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        at = 3 * minimum(arange() + start, len(places) - 1)
        z, y, x = gather(places, at, 0), gather(places, at, 1), gather(places, at, 2)
        intensity = gather(image, (z * ny + y) * nx + x, 0)
        for n in range(count):
            for times in range(1, 3):
                voxel = minimum(maximum(z + times * get(steps, 3 * n), 0), nz - 1) * ny
                voxel = (voxel + minimum(maximum(y + times * get(steps, 3 * n + 1), 0), ny - 1)) * nx
                voxel += minimum(maximum(x + times * get(steps, 3 * n + 2), 0), nx - 1)
                row = gather(rows, voxel, 0)
                _load_votes(labels, shares, row, held_labels, held_shares, (times - 1) * far_at + n * one)
                if times == 1:
                    _load_votes(plain_labels, plain_shares, row, held_labels, held_shares, plain_at + n * one)
                    difference = (gather(image, voxel, 0) - intensity) * scale
                    store(likenesses, n * WIDTH, 1 / ((1 + difference * difference) * (1 + difference * difference)))
        # The labels that occur are scored from the lowest up, and the best three are kept in order.
        label, a, b, c = ints(-1), ints(-1), ints(-1), ints(-1)
        of_a = of_b = of_c = floats(0)
        while True:
            following = ints(_NONE)
            for k in range(0, plain_at, WIDTH):
                following = minimum(following, where(load(held_labels, k) > label, load(held_labels, k), _NONE))
            if not bits(following < _NONE):
                break
            label, score = following, floats(0)
            for n in range(count):
                score += _share(held_labels, held_shares, n * one, label) * (each if n else 1.0)
            c, of_c = where(score > of_b, b, where(score > of_c, label, c)), minimum(of_b, maximum(score, of_c))
            b, of_b = where(score > of_a, a, where(score > of_b, label, b)), minimum(of_a, maximum(score, of_b))
            a, of_a = where(score > of_a, label, a), maximum(score, of_a)
        for candidate, label in enumerate((a, b, c)):
            near = alike = far = plain_near = likeness = floats(0)
            for n in range(1, count):
                share, weight = _share(held_labels, held_shares, n * one, label), load(likenesses, n * WIDTH)
                near, alike, likeness = near + share, alike + weight * share, likeness + weight
                far += _share(held_labels, held_shares, far_at + n * one, label)
                plain_near += _share(held_labels, held_shares, plain_at + n * one, label)
            own, plain = _share(held_labels, held_shares, 0, label), _share(held_labels, held_shares, plain_at, label)
            found = own, near * each, alike / likeness, far * each, plain, plain_near * each
            for n in range(min(WIDTH, len(places) - start)):
                to = (start + n) * _WIDTH + candidate
                put(out_labels, to, max(lane(label, n), 0))
                for kind in range(len(found)):
                    put(out, to * len(found) + kind, lane(found[kind], n))
