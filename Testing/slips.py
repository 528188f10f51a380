"""A user's own protocol of six labels, and the slips that drawing it brings. Each slip takes and gives a label map."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

SIX = {
    31: "Right amygdala",
    32: "Left amygdala",
    47: "Right hippocampus",
    48: "Left hippocampus",
    59: "Right thalamus",
    60: "Left thalamus",
}
AMYGDALAE = [31, 32]


def only(labels, values=SIX):
    return replace(labels, voxels=labels.voxels * np.isin(labels.voxels, list(values)), table={})


def without(labels, values):
    return replace(labels, voxels=labels.voxels * ~np.isin(labels.voxels, values))


def exchanged(labels, *pairs):
    voxels = labels.voxels.copy()
    for first, second in pairs:
        voxels[labels.voxels == first], voxels[labels.voxels == second] = second, first
    return replace(labels, voxels=voxels)


def shifted(labels, axis, voxels, values=None):
    moving = labels.voxels if values is None else only(labels, values).voxels
    moved = np.roll(moving, voxels, axis)
    return replace(labels, voxels=np.where(moved != 0, moved, labels.voxels - moving))


def with_missing_slice(labels, axis, value):
    """The slice through the middle of one label is empty."""
    voxels = labels.voxels.copy()
    np.moveaxis(voxels, axis, 0)[int(np.median(np.nonzero(voxels == value)[axis]))] = 0
    return replace(labels, voxels=voxels)


def with_other_border(labels, value, way):
    """A label is drawn a voxel "wider" or "narrower" all round, or "shorter" by a third."""
    mask, voxels = labels.voxels == value, labels.voxels.copy()
    if way == "wider":
        voxels[ndimage.binary_dilation(mask)] = value
    elif way == "narrower":
        voxels[mask & ~ndimage.binary_erosion(mask)] = 0
    else:
        places = np.argwhere(mask)
        along = places[:, np.ptp(places, axis=0).argmax()]
        voxels[tuple(places[along > np.quantile(along, 2 / 3)].T)] = 0
    return replace(labels, voxels=voxels)
