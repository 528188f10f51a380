"""Morphology of masks, against scipy's exact distances."""

import numpy as np
from scipy import ndimage

from brainshape._methods.preparation import morphology


def test_morphology_agrees_with_exact_distances():
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 22, 24)), 2) > 0.08
    outside, inside = ndimage.distance_transform_edt(~mask), ndimage.distance_transform_edt(mask)
    np.testing.assert_array_equal(morphology.dilated(mask, 2.5), outside <= 2.5)
    np.testing.assert_array_equal(morphology.eroded(mask, 1.5), inside > 1.5)
