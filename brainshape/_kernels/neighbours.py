"""The votes around a voxel. They are [row, candidate] labels and shares, with a volume of each voxel's row or -1."""

from __future__ import annotations

import itertools

import numpy as np

from .lanes import (
    WIDTH,
    Lanes,
    bits,
    floats,
    gather,
    gather_pairs,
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
    """Pick three candidate labels at each of the [zyx, voxel] `places`, and measure their SUPPORTS.

    The candidates are the labels with most weighted votes there and nearby. It returns them as [3, voxel], and their
    supports as [support, 3, voxel].

    Those are a label's share of the `weighted` votes at the voxel, at its neighbours, at the neighbours whose `image`
    is alike within about `tolerance`, and twice as far off; and its share of the `plain` votes at the voxel and at its
    neighbours. A place with no row votes for label 0, and edges repeat. A spare candidate has no support at all.
    """
    labels = np.empty((_WIDTH, places.shape[1]), np.uint16)
    support = np.empty((len(SUPPORTS), *labels.shape), np.float32)
    if weighted[0].shape[1] != _WIDTH or plain[0].shape[1] != _WIDTH:
        raise ValueError(f"Each voxel must have {_WIDTH} candidates")
    arrays = map(np.ascontiguousarray, (places, rows, image, *weighted, *plain))
    steps = np.vstack([np.zeros(3), OFFSETS]).astype(np.int32)
    over_planes(_support, -(-places.shape[1] // WIDTH), *arrays, steps, np.float32(1 / tolerance), labels, support)
    return labels, support


@inline
def _load_votes(
    labels: np.ndarray, shares: np.ndarray, row: Lanes, held_labels: np.ndarray, held_shares: np.ndarray, to: int
) -> None:
    """Copy the votes in several voxels' rows to the `held` buffers from index `to` on, as one set of lanes a slot.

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
    """Return each voxel's share for its `label`, from the votes that `_load_votes` put at index `at`."""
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
    """Compute `candidate_support` for the groups of WIDTH places from `first` to `last`.

    `steps` are the (z, y, x) offsets of the neighbours, after a first one that stays at the place.
    """
    (nz, ny, nx), count, one, size = rows.shape, len(steps), _WIDTH * WIDTH, places.shape[1]
    each, plain_at, far_at = 1 / (count - 1), count * one, 2 * count * one
    held_labels, held_shares = np.zeros(3 * count * one, np.int32), np.zeros(3 * count * one, np.float32)
    likenesses = np.zeros(count * WIDTH, np.float32)
    for start in range(first * WIDTH, last * WIDTH, WIDTH):
        left = size - start
        z, y, x = (
            load_some(places, start, left),
            load_some(places, size + start, left),
            load_some(places, 2 * size + start, left),
        )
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
            store_some(out_labels, candidate * size + start, maximum(label, 0), left)
            for kind in range(len(found)):
                store_some(out, (kind * _WIDTH + candidate) * size + start, found[kind], left)


def touches(labels: np.ndarray, voxels: np.ndarray, mask: np.ndarray, places: np.ndarray) -> np.ndarray:
    """List the labels that meet at these flat indices, each as label << 24 | other label << 8 | 8-bit intensity.

    A voxel has one entry with its own label as the other, and one for each face at which the `mask` holds another.
    """
    keys = np.empty(7 * len(places), np.int64)
    flat = np.ravel(labels).astype(np.uint16, copy=False), np.ravel(voxels), np.ravel(mask)
    steps = np.array([1, labels.shape[2], labels[0].size], np.int64)
    return keys[: _touch(*flat, places.astype(np.int64, copy=False), np.r_[steps, -steps], keys)]


@kernel
def _touch(
    labels: np.ndarray, voxels: np.ndarray, mask: np.ndarray, places: np.ndarray, steps: np.ndarray, keys: np.ndarray
) -> int:
    """Fill the `keys` of `touches`, and return how many there are."""
    count = 0
    for n, place in enumerate(places):
        ahead = places[min(n + 8, len(places) - 1)]
        for step in steps[1:]:
            prefetch(labels, ahead + step)
        prefetch(voxels, ahead)
        own = np.int64(get(labels, place))
        stem = own << 24 | np.int64(get(voxels, place))
        put(keys, count, stem | own << 8)
        count += 1
        for step in steps:
            beside = min(max(place + step, 0), labels.size - 1)
            other = np.int64(get(labels, beside))
            if other != own and mask[beside]:
                put(keys, count, stem | other << 8)
                count += 1
    return count
