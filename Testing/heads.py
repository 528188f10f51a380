"""Stripped brains made into scans as users bring them. The skull, scalp, eyes and neck are generated."""

import numpy as np
from scipy import ndimage

from brainshape import Grid, Image
from brainshape._core.grid import affine_matrix, apply_matrix
from brainshape._core.pointmap import PointMap
from brainshape._core.resample import resample
from brainshape._methods.preparation.work_grid import upright


def with_head(image, seed=0, neck_mm=70):
    """A T1-like whole head around a brain with a background of 0, on a larger grid, with noisy air."""
    random = np.random.default_rng(seed)
    voxels, grid = upright(image.voxels, image.grid)
    spacing = grid.spacing_mm[::-1]
    pads = np.ceil(np.array([[neck_mm, 15], [30, 15], [15, 15]]) / spacing[:, None]).astype(int)
    voxels = np.pad(voxels.astype(np.float32), pads)
    grid = Grid(voxels.shape[::-1], grid.index_to_lps @ affine_matrix(1.0, -pads[::-1, 0]))
    brain = ndimage.binary_fill_holes(voxels > 0)
    white = np.percentile(voxels[brain], 85)

    def smooth_noise(mm):
        coarse = random.standard_normal(np.ceil(voxels.shape * spacing / mm).astype(int) + 1).astype(np.float32)
        return ndimage.zoom(coarse, np.divide(voxels.shape, coarse.shape), order=1)

    cranium = brain | (ndimage.gaussian_filter(brain.astype(np.float32), 4 / spacing) > 0.45)
    out_mm = ndimage.distance_transform_edt(~cranium, spacing).astype(np.float32) * (1 + 0.15 * smooth_noise(30))
    z, y, x = np.ogrid[tuple(map(slice, voxels.shape))]
    centre = ndimage.center_of_mass(brain)
    z, y, x = ((axis - middle) * step for axis, middle, step in zip((z, y, x), centre, spacing, strict=True))
    neck = (z < -20) & ((x / 55) ** 2 + ((y - 12) / 58) ** 2 < 1)
    face = (x / 62) ** 2 + ((y + 50) / 48) ** 2 + ((z + 55) / 62) ** 2 < 1
    head = np.where(neck | face, 0.55 + 0.25 * smooth_noise(7), 0)
    for side in (-32, 32):
        eye_mm = np.sqrt((x - side) ** 2 + (y + 72) ** 2 + (z + 32) ** 2)
        head = np.where(eye_mm < 12, 0.2, np.where(eye_mm < 19, 1.3, head))
    # From the skin inward: fat, muscle, bone with its marrow, dura and fluid.
    for within_mm, brightness in ((14, 1.3), (10.5, 0.55), (8.5, 0.1), (6, 0.4), (4.5, 0.08), (2.5, 0.4), (1.5, 0.2)):
        head = np.where(out_mm < within_mm, brightness, head)
    head = np.where(brain, voxels, white * ndimage.gaussian_filter(head, 0.6 / spacing))
    noise = 0.02 * white * random.standard_normal((2, *head.shape), np.float32) * ~brain
    return Image(np.hypot(head + noise[0], noise[1]).astype(np.float32), grid)


def tilted(volume, degrees, axis=(1, 0, 0)):
    """The anatomy turned within an upright grid. Returns it, and the matrix from its LPS to the original's."""
    from scipy.spatial.transform import Rotation

    linear = Rotation.from_rotvec(np.radians(degrees) * np.array(axis) / np.linalg.norm(axis)).as_matrix()
    centre, spacing = volume.grid.corners_lps.mean(axis=0), volume.grid.spacing_mm.min()
    back = affine_matrix(linear, centre - linear @ centre)
    corners = apply_matrix(np.linalg.inv(back), volume.grid.corners_lps)
    grid = Grid(tuple(np.ptp(corners, axis=0) / spacing + 1), affine_matrix(spacing, corners.min(axis=0)))
    return resample(volume, grid, PointMap((back,))), back


def biased(image, spread=0.4, seed=0):
    """Under a smooth gain whose highest and lowest values in the anatomy differ by `spread` of their middle."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in image.voxels.shape), indexing="ij")
    terms = (x, y, z, x * y, y * z, x * z, x * x, y * y, z * z)
    field = sum(w * term for w, term in zip(np.random.default_rng(seed).standard_normal(9), terms, strict=True))
    inside = field[image.voxels > 0]
    return Image(
        (image.voxels * (1 + spread * ((field - inside.min()) / np.ptp(inside) - 0.5))).astype("f4"), image.grid
    )
