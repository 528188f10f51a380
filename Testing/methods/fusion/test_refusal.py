"""Refusal, on a slab of tissue between a ventricle and the background."""

import numpy as np
import pytest

from brainshape import Grid
from brainshape._methods.fusion.refusal import histograms, looks_of, refused
from brainshape._methods.fusion.shares import Shares
from brainshape._methods.preparation.work_grid import PreparedScan

FLUID, GREY, WHITE = 1, 2, 3
LABELS = np.broadcast_to(np.repeat([0, WHITE, GREY, FLUID], [6, 8, 12, 4]).astype("u2"), (20, 20, 30))


def relabelled(where, level, flip=False, damaged=False, excluded=False):
    """The labels once the voxels `where` have this intensity. `flip` gives the whole a contrast with bright fluid."""
    sound = np.take([60, 35, 120, 210], LABELS) + np.random.default_rng(0).normal(0, 6, LABELS.shape)
    ill, hole = sound.copy(), np.zeros(LABELS.shape, bool)
    ill[where], hole[where] = level, True
    sound, ill = ((260 - one if flip else one).astype("u1").ravel() for one in (sound, ill))
    scan = PreparedScan(ill, LABELS >= 0, Grid(LABELS.shape[::-1], np.eye(4)), "", hole if excluded else None)
    shares = Shares(
        np.outer(LABELS, [1, 0, 0]).astype("u2"), np.tile(np.float32([1, 0, 0]), (ill.size, 1)), np.arange(4)
    )
    found = refused(scan, shares, ill, looks_of(histograms(LABELS.ravel(), sound, 4)), hole.ravel() & damaged)
    found = found.indices[:, 0].reshape(LABELS.shape)
    np.testing.assert_array_equal(found[~hole], LABELS[~hole])
    return set(found[where].ravel().tolist())


BESIDE_FLUID, WITHIN = np.s_[5:15, 5:15, 20:26], np.s_[5:15, 5:15, 17:23]


@pytest.mark.parametrize("flip", [False, True])
def test_fluid_goes_to_the_ventricle_beside_it_or_else_to_no_label(flip):
    assert relabelled(BESIDE_FLUID, 35, flip) == {FLUID} and relabelled(WITHIN, 35, flip) == {0}


def test_a_voxel_stays_while_its_tissue_fills_more_than_half():
    assert relabelled(BESIDE_FLUID, 80) == {GREY} and relabelled(BESIDE_FLUID, 55) == {0}


def test_a_speck_and_a_grey_lesion_of_white_matter_stay():
    assert relabelled(np.s_[9:11, 9:11, 24:26], 35) == {GREY} and relabelled(np.s_[5:15, 5:15, 8:14], 125) == {WHITE}


def test_damage_gets_no_label_and_what_is_excluded_is_not_judged():
    assert relabelled(BESIDE_FLUID, 35, damaged=True) == {0} and relabelled(BESIDE_FLUID, 35, excluded=True) == {GREY}
