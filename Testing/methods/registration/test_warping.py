"""The quick way to warp a registration's moving image."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from brainshape._core.grid import Grid, affine_matrix
from brainshape._core.image import Image
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.resample import resample
from brainshape._methods.registration import warping


@pytest.mark.parametrize("deformed", [False, True])
def test_it_gives_what_itk_gives_within_and_beyond_the_field_and_the_image(deformed, monkeypatch):
    monkeypatch.setattr(warping, "_SLAB_VOXELS", 2000)
    random = np.random.default_rng(0)

    def turned(mm, degrees, corner):
        return affine_matrix(mm * Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), corner)

    voxels = 100 * gaussian_filter(random.normal(size=(20, 24, 22)), 1).astype(np.float32)
    image, grid = Image(voxels, Grid((22, 24, 20), turned(1.3, (5, 0, 20), (2, -3, 1)))), Grid((31, 30, 29), np.eye(4))
    field = DisplacementField(
        random.normal(size=(8, 9, 10, 3)).astype("f4"), Grid((10, 9, 8), turned(2, (0, 9, 0), (4, 4, 7)))
    )
    point_map = PointMap((*[field] * deformed, turned(1.05, (3, -4, 2), (1, 0, -2))))
    expected = resample(image, grid, point_map).voxels
    assert 0.1 < (expected == voxels.min()).mean() < 0.9
    assert (
        np.mean(abs(warping.warped(image, grid, point_map, image.voxels.min()).voxels - expected) > 0.01) < 2e-4
    )  # rounding at an edge
