import itertools

import numpy as np
import pytest
from scipy.ndimage import correlate1d, map_coordinates

from brainshape._kernels.election import elect
from brainshape._kernels.sampling import affine_positions
from brainshape._kernels.votes import SLOTS, add_patch_votes, add_votes, keep_best_paths, leading_shares, runs_of

LABELS = 5


def empty_slots(shape):
    return np.zeros((SLOTS, *shape), np.uint16), np.zeros((SLOTS, *shape), np.float32)


def by_label(labels, weights):
    return np.stack([(weights * (labels == label)).sum(axis=-1) for label in range(LABELS)])


def one_hot(labels):
    return labels == np.arange(LABELS)[:, None, None, None]


def rows_of(inside):
    return np.where(inside, inside.cumsum().reshape(inside.shape) - 1, -1).astype(np.int32)


def counted(votes, weights):
    slots = empty_slots((votes[0].size,))
    for labels, weight in zip(votes, weights, strict=True):
        add_votes(labels.ravel(), np.arange(10), weight.ravel(), *slots)
    return tuple(part.reshape(*votes.shape[1:], SLOTS) for part in leading_shares(*slots, SLOTS))


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 3, 7)])
def test_votes_become_shares_in_order(shape, random, on_any_threads):
    votes, weights = random.integers(0, LABELS, (9, *shape), np.uint16), random.random((9, *shape))
    labels, shares = on_any_threads(lambda: counted(votes, weights))
    totals = sum(one_hot(vote) * weight for vote, weight in zip(votes, weights, strict=True))
    np.testing.assert_allclose(by_label(labels, shares), totals / totals.sum(axis=0), atol=1e-6)
    assert (np.diff(shares) <= 0).all()


def test_full_slots_keep_the_heaviest_labels():
    weights = np.array([3, 1, 4, 5, 6, 7, 9, 2]).reshape(-1, 1, 1, 1)
    labels, _ = counted(weights.astype(np.uint16), weights)
    assert labels.ravel().tolist() == [9, 7, 6, 5, 4, 3]


def test_a_volume_votes_at_its_runs(random):
    labels, inside = random.integers(0, LABELS, (3, 4, 300), np.uint16), random.random((3, 4, 300)) < 0.9999
    inside[1, 1, 5:9], numbers = False, np.array([4, 3, 2, 1, 0])
    add_votes(
        labels,
        numbers,
        np.ones(inside.sum()),
        *(slots := empty_slots((inside.sum(),))),
        runs_of(np.flatnonzero(inside)),
    )
    assert (slots[0][0] == numbers[labels[inside]]).all() and slots[1].sum(axis=1).tolist() == [inside.sum(), *[0] * 5]


@pytest.mark.parametrize("by_hops", [False, True])
def test_the_best_paths_are_kept(by_hops, random):
    steps, lengths, counted = (
        random.integers(0, 4, (2, 37), np.uint8),
        random.random((2, 37), "f4"),
        random.random(37) < 0.7,
    )
    better = counted & (steps[1] < steps[0] if by_hops else lengths[1] < lengths[0])
    keep_best_paths(steps[1], lengths[1], counted, by_hops, best := (steps[0].copy(), lengths[0].copy()))
    np.testing.assert_equal(best, tuple(np.where(better, one[1], one[0]) for one in (steps, lengths)))


def test_no_votes_give_no_shares():
    assert not counted(np.ones((1, 2, 2, 2), np.uint16), np.zeros((1, 2, 2, 2)))[1].any()


@pytest.mark.parametrize("shape", [(7, 7, 7), (9, 35, 12), (10, 8, 29), (7, 7, 70)])
def test_patch_votes_follow_their_formula(shape, random, on_any_threads):
    target, atlas = random.normal(size=(2, *shape)).astype(np.float32)
    labels, trust = random.integers(0, LABELS, shape, np.uint16), random.choice(np.float32([0, 0.5, 1]), shape)
    labels[:, : shape[1] // 3], trust[3, 3, 3] = 2, 1
    offsets, numbers = np.array(list(itertools.product((-1, 0, 1), repeat=3))), np.uint16([3, 0, 4, 1, 2])

    inside = np.pad(random.random(shape)[3:-3, 3:-3, 3:-3] > 2 / shape[2], 3)
    inside[3, 3, 3] = True

    def vote():
        slots = empty_slots((inside.sum(),))
        add_patch_votes(target, atlas, labels, numbers, runs_of(np.flatnonzero(inside)), trust[inside], 2, 0.4, *slots)
        return slots[0].T, slots[1].T

    totals = np.zeros((LABELS, *shape))
    for offset in offsets:
        distance = (target - np.roll(atlas, -offset, (2, 1, 0))).astype(float) ** 2
        for axis in range(3):
            distance = correlate1d(distance, np.full(3, 1 / 3), axis)
        totals += one_hot(np.roll(numbers[labels], -offset, (2, 1, 0))) / (1 + 2 * distance) ** 3
    expected = totals * totals.sum(axis=0) ** -0.6 * trust
    np.testing.assert_allclose(by_label(*on_any_threads(vote)), expected[:, inside], rtol=1e-3)


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 6, 5)])
def test_election_takes_the_largest_interpolated_share(shape, random, on_any_threads):
    slots = counted(random.integers(0, LABELS, (4, *shape), np.uint16), random.random((4, *shape)))
    matrix, fine = np.diag([0.7, 0.6, 0.9, 1]) + random.normal(0, 0.05, (4, 4)), (5, 11, 9)
    zyx = affine_positions(matrix, fine)[::-1]
    inside = random.random(shape) > 0.2
    dense = np.where(inside, by_label(*slots), one_hot(0))
    shares = np.stack([map_coordinates(share, zyx, order=1, mode="nearest") for share in dense])
    labels, share = on_any_threads(
        lambda: elect(
            slots[0][inside], slots[1][inside], rows_of(inside), matrix, fine, np.zeros((1, 3)), np.ones(1 << 16)
        )
    )
    np.testing.assert_allclose(share, shares.max(axis=0), atol=1e-3)
    np.testing.assert_allclose((shares * one_hot(labels)).sum(axis=0), share, atol=1e-3)
