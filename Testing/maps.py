"""Maps that are painted from a head's automatic labels, and moved by a known motion. No constant is fitted to them."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, apply_matrix
from brainshape._core.pointmap import PointMap
from brainshape._core.resample import resample

WHITE, FLUID = [35, 40, 41, 61, 62, *range(81, 96)], [1, 4, 11, 46, 49, 50, 51, 52]


def places_lps(mask, grid, every=50):
    return apply_matrix(grid.index_to_lps, np.argwhere(mask)[::every, ::-1])


def motion(rng, centre_lps, degrees=8, mm=8):
    turn = Rotation.from_euler("xyz", rng.uniform(-degrees, degrees, 3), degrees=True).as_matrix()
    return affine_matrix(turn, centre_lps - turn @ centre_lps + rng.uniform(-mm, mm, 3))


def moved(image, matrix):
    return Image(image.voxels, Grid(image.grid.size, matrix @ image.grid.index_to_lps))


def error_mm(first, second, points_lps):
    return np.linalg.norm(apply_matrix(first, points_lps) - apply_matrix(second, points_lps), axis=1).mean()


def uptake(head, labels):
    """Like PET, on the head's grid: grey matter takes up four times what white does, blurred to 6 mm."""
    white = np.isin(labels.voxels, WHITE)
    grey = (labels.voxels > 0) & ~white & ~np.isin(labels.voxels, FLUID)
    scalp = (labels.voxels == 0) & (head.voxels > 0.2 * np.median(head.voxels[white]))
    sharp = (4 * grey + white + 0.4 * scalp).astype("f4")
    return Image(ndimage.gaussian_filter(sharp, 6 / 2.355 / head.grid.spacing_mm[::-1]), head.grid)


def pet(head, labels, seed=0):
    """The `uptake` after a motion, in voxels of 3 mm and with noise of 5%; and that motion."""
    rng, centre_lps, size = np.random.default_rng(seed), places_lps(labels.voxels, labels.grid).mean(0), (70, 76, 56)
    matrix, grid = motion(rng, centre_lps), Grid(size, affine_matrix(3, centre_lps - 1.5 * np.array(size)))
    voxels = resample(uptake(head, labels), grid, PointMap((np.linalg.inv(matrix),))).voxels
    return Image(voxels * rng.normal(1, 0.05, voxels.shape).astype("f4"), grid), matrix


def anisotropy(labels, seed=0):
    """Like a diffusion map: bright and mottled in white matter, noisy, and NaN outside the skull; and its motion."""
    rng, white = np.random.default_rng(seed), np.isin(labels.voxels, WHITE)
    mottle = ndimage.gaussian_filter(rng.normal(size=white.shape), 2)
    voxels = ndimage.gaussian_filter(np.where(white, 0.45 + 0.12 * mottle / mottle.std(), 0.12), 0.7)
    voxels = np.where(labels.voxels > 0, voxels + rng.normal(0, 0.04, white.shape), np.nan).astype("f4")
    matrix = motion(rng, places_lps(labels.voxels, labels.grid).mean(0))
    return moved(Image(voxels, labels.grid), matrix), matrix
