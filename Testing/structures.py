"""Eleven structures that the MICCAI 2012 protocol and DLMUSE's share, by which the two can be compared."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

STRUCTURES = {
    "white": [44, 45, *range(81, 96)],
    "cortex": range(100, 208),
    "ventricles": range(49, 53),
    "thalamus": [59, 60],
    "caudate": [36, 37],
    "putamen": [57, 58],
    "pallidum": [55, 56],
    "hippocampus": [47, 48],
    "amygdala": [31, 32],
    "brainstem": [35],
    "cerebellum": [*range(38, 42), 71, 72, 73],
}


class Comparison(NamedTuple):
    """Their mean Dice, what is labelled over 4 mm outside the reference, and each structure's volume ratio."""

    dice: float
    stray_ml: float
    ratios: dict


def compare(labels, reference):
    """Two label maps on one grid."""
    dice, ratios = [], {}
    for name, values in STRUCTURES.items():
        ours, theirs = (np.isin(one.voxels, list(values)) for one in (labels, reference))
        dice.append(2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum()))
        ratios[name] = float(ours.sum() / theirs.sum())
    outside = ~ndimage.binary_fill_holes(reference.voxels != 0)
    far = ndimage.distance_transform_edt(outside, reference.grid.spacing_mm[::-1]) > 4
    return Comparison(
        float(np.mean(dice)), np.sum(labels.voxels[far] != 0) * labels.grid.voxel_volume_mm3 / 1000, ratios
    )
