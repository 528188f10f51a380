"""Illness and damage for a real T1 scan with its labels. Each returns the new scan, and some what they changed."""

import numpy as np
from scipy import ndimage

from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, apply_matrix


def places_lps(labels):
    """[3, z, y, x], from the middle of the labels."""
    index = np.indices(labels.voxels.shape).reshape(3, -1).T[:, ::-1]
    points = apply_matrix(labels.grid.index_to_lps, index)
    return (points - points[labels.voxels.ravel() > 1].mean(axis=0)).T.reshape(3, *labels.voxels.shape)


def flooded(image, labels, where):
    """The mask `where` is filled with the ventricles' fluid."""
    fluid = np.percentile(image.voxels[np.isin(labels.voxels, [51, 52])], 15)
    noise = np.random.default_rng(0).normal(1, 0.1, where.shape)
    share = ndimage.gaussian_filter(where.astype("f4"), 0.5 / image.grid.spacing_mm[::-1])
    return Image((image.voxels + share * (fluid * noise - image.voxels)).astype("f4"), image.grid)


def with_less_hippocampus(image, labels):
    """The outer third of the left hippocampus has become fluid."""
    left, hippocampus = places_lps(labels)[0], labels.voxels == 48
    lost = hippocampus & (left > np.quantile(left[hippocampus], 2 / 3))
    return flooded(image, labels, lost), lost


def with_cavity(image, labels):
    """A ball of the left hemisphere, around its Sylvian fissure, has become fluid."""
    offsets = places_lps(labels) - np.reshape([48, -5, 10], (3, 1, 1, 1))
    cavity = (np.linalg.norm(offsets, axis=0) < 30) & (labels.voxels != 0)
    return flooded(image, labels, cavity), cavity


def with_caps(image, labels):
    """The white matter within 8 mm of the lateral ventricles is as dark as cortex."""
    spacing = image.grid.spacing_mm[::-1]
    near = ndimage.distance_transform_edt(~np.isin(labels.voxels, [51, 52]), spacing) < 8
    caps = near & np.isin(labels.voxels, [44, 45, *range(81, 89)])
    return Image(np.where(caps, np.median(image.voxels[labels.voxels >= 100]), image.voxels), image.grid), caps


def cut_below(image, labels, below_mm=-42):
    """All that lies so far under the brain's middle is 0."""
    return Image(image.voxels * (places_lps(labels)[2] > below_mm), image.grid)


def stretched(image, factor):
    """Its header gives this many times the true distance between slices."""
    return Image(image.voxels, Grid(image.grid.size, image.grid.index_to_lps @ affine_matrix([1, 1, factor])))


def shaken(image):
    """The head nods by up to 8 mm while the outer lines of the spectrum are read."""
    waves = np.meshgrid(
        *map(np.fft.fftfreq, image.voxels.shape, image.grid.spacing_mm[::-1]), indexing="ij", sparse=True
    )
    shifts_mm = 8 * np.sin(700 * waves[1]) * (np.abs(waves[1]) > 0.015)
    spectrum = np.fft.fftn(image.voxels) * np.exp(2j * np.pi * shifts_mm * (waves[0] + waves[2]))
    return Image(np.abs(np.fft.ifftn(spectrum)).astype("f4"), image.grid)
