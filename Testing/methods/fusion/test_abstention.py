"""Votes for "the background, or a label that I have not drawn"."""

import numpy as np
import pytest

from brainshape._kernels.votes import SLOTS
from brainshape._methods.fusion.abstention import resolved, stand_in

NO_1, TABLE = stand_in(np.array([1]), np.zeros((2, 0), np.intp))
NO_2, TABLE = stand_in(np.array([2]), TABLE)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({NO_1: 2, 1: 1}, {1: 3}),
        ({NO_1: 2, 1: 3, 0: 1}, {1: 4.5, 0: 1.5}),
        ({NO_1: 2, 3: 1}, {0: 2, 3: 1}),  # it still counts against a label that it has drawn
        ({NO_1: 2, NO_2: 1, 1: 1}, {1: 2, 0: 2}),
        ({NO_1: 1, NO_2: 1}, {0: 2}),
    ],
)
def test_the_others_decide(given, expected):
    labels, votes = np.zeros((SLOTS, 1), np.uint16), np.zeros((SLOTS, 1), np.float32)
    labels[: len(given), 0], votes[: len(given), 0] = list(given), list(given.values())
    labels, votes = resolved(labels, votes, TABLE)
    assert dict(zip(labels[votes > 0].tolist(), votes[votes > 0].tolist(), strict=True)) == expected


def test_atlases_that_lack_the_same_share_a_stand_in():
    assert stand_in(np.array([2]), TABLE)[0] == NO_2 != stand_in(np.array([1, 2]), TABLE)[0]
