"""Grids, point maps, resampling and transforms, against SimpleITK."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from brainshape._core import resample as resampling
from brainshape._core.errors import InputError
from brainshape._core.grid import Grid, affine_matrix, apply_matrix, bounding_box, cropped
from brainshape._core.image import Image, LabelMap
from brainshape._core.itk import to_itk
from brainshape._core.landmarks import Landmarks
from brainshape._core.nibabel_sitk import foreign_grid
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.transform import Space, Transform


def centred(size, spacing, rotation):
    axes = Rotation.from_rotvec(rotation).as_matrix() * spacing
    return Grid(size, affine_matrix(axes, -axes @ (np.array(size) - 1) / 2))


RANDOM = np.random.default_rng(0)
MOVING = centred((14, 12, 10), (1, -1.5, 2), (0.3, -0.5, 0.9))
FIXED = centred((15, 16, 17), (1.3, 1.1, 0.9), (-0.2, 0.1, 0.4))
VECTORS = gaussian_filter(RANDOM.normal(0, 12, (*FIXED.shape, 3)), (2, 2, 2, 0))
MATRIX = affine_matrix(np.eye(3) + RANDOM.normal(0, 0.05, (3, 3)), [1, -1, 0.5])
MAP = PointMap((DisplacementField(VECTORS, FIXED), MATRIX))
AFFINE = sitk.AffineTransform(MATRIX[:3, :3].ravel().tolist(), MATRIX[:3, 3].tolist())
ITK_MAP = sitk.CompositeTransform([AFFINE, sitk.DisplacementFieldTransform(to_itk(VECTORS, FIXED))])
REFERENCE = to_itk(np.zeros(FIXED.shape), FIXED)


def test_grid():
    image = to_itk(np.zeros(MOVING.shape), MOVING)
    np.testing.assert_allclose(
        apply_matrix(MOVING.index_to_lps, [1, 2, 3]), image.TransformIndexToPhysicalPoint((1, 2, 3))
    )
    assert MOVING.voxel_volume_mm3 == pytest.approx(3)
    assert cropped(MOVING, np.s_[1:4, 2:6, 3:8]).matches(foreign_grid(image[3:8, 2:6, 1:4]))
    assert not MOVING.matches(Grid(MOVING.size, affine_matrix(1, 0.01) @ MOVING.index_to_lps))


def test_bounding_box():
    mask = np.zeros((5, 6, 7), bool)
    assert bounding_box(mask) == np.s_[0:5, 0:6, 0:7]
    mask[0, 2:4, 5] = True
    assert bounding_box(mask, 1) == np.s_[0:2, 1:5, 4:7]


def test_points_move_as_in_itk_inside_and_outside_the_field():
    points = np.random.default_rng(1).uniform(-13, 13, (300, 3))
    np.testing.assert_allclose(MAP.move(points), [ITK_MAP.TransformPoint(p) for p in points.tolist()], atol=1e-9)


def test_points_move_back():
    points = np.random.default_rng(1).uniform(-4, 4, (100, 3))
    np.testing.assert_allclose(MAP.move_back(MAP.move(points)), points, atol=1e-3)


@pytest.mark.parametrize("slab_voxels", [500, 1 << 20])
@pytest.mark.parametrize(("kind", "interpolator"), [(Image, sitk.sitkLinear), (LabelMap, sitk.sitkLabelLinear)])
def test_resample(monkeypatch, kind, interpolator, slab_voxels):
    monkeypatch.setattr(resampling, "_SLAB_VOXELS", slab_voxels)
    voxels = np.random.default_rng(2).choice([3, 40, 70000], MOVING.shape).astype(np.int32)
    outside, pixel = (3, sitk.sitkFloat32) if kind is Image else (0, sitk.sitkInt32)
    expected = sitk.Resample(to_itk(voxels, MOVING), REFERENCE, ITK_MAP, interpolator, outside, pixel)
    result = resampling.resample(kind(voxels, MOVING), FIXED, MAP)
    np.testing.assert_allclose(result.voxels, sitk.GetArrayFromImage(expected), rtol=1e-6)


def test_transform_moves_landmarks_both_ways():
    transform = Transform(Space("fixed", FIXED), Space("moving", MOVING), MAP, None)
    fixed = Landmarks(("a", "unplaced"), [[1, 2, 3], [np.nan] * 3])
    moving = transform.to_moving(fixed)
    np.testing.assert_allclose(moving.points_lps, [ITK_MAP.TransformPoint((1, 2, 3)), [np.nan] * 3])
    np.testing.assert_allclose(transform.to_fixed(moving).points_lps, fixed.points_lps, atol=1e-3)


def test_only_a_linear_transform_moves_images_against_its_direction():
    image = Image(np.random.default_rng(3).random(FIXED.shape), FIXED)
    spaces = Space("fixed", FIXED), Space("moving", FIXED)
    expected = sitk.Resample(to_itk(image.voxels, FIXED), AFFINE.GetInverse(), sitk.sitkLinear, np.nan)
    result = Transform(*spaces, PointMap((MATRIX,)), None).to_moving(image)
    np.testing.assert_allclose(result.voxels, sitk.GetArrayFromImage(expected), atol=1e-6)
    with pytest.raises(InputError, match=r"inverse\.h5"):
        Transform(*spaces, MAP, None).to_moving(image)
