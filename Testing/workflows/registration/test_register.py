import numpy as np
import pytest
import SimpleITK as sitk
from support import mean_dice, turn

import brainshape
from brainshape import Grid, Image, LabelMap, Landmarks
from brainshape._core.grid import affine_matrix, apply_matrix


@pytest.fixture(scope="module")
def folder(cohort, tmp_path_factory):
    """Two phantoms that are oblique and far apart, the moving one stored mirrored, and their registration."""
    folder = tmp_path_factory.mktemp("register")
    poses = {"fixed": ("target", turn([1, 2, 0], 15), 1), "moving": ("atlas1", turn([0, 1, 3], -20, (200, 0, 0)), -1)}
    for role, (name, pose, sense) in poses.items():
        image = brainshape.read_image(cohort / f"{name}.nii.gz")
        labels = brainshape.read_labels(cohort / f"{name}_labels.nii.gz")
        points = brainshape.read_landmarks(cohort / f"{name}.mrk.json")
        mirror = affine_matrix([sense, 1, 1], [(sense < 0) * (image.grid.size[0] - 1), 0, 0])
        grid = Grid(image.grid.size, pose @ image.grid.index_to_lps @ mirror)
        brainshape.write(Image(image.voxels[..., ::sense], grid), folder / f"{role}.nii.gz")
        brainshape.write(LabelMap(labels.voxels[..., ::sense], grid), folder / f"{role}_labels.nii.gz")
        brainshape.write(Landmarks(points.names, apply_matrix(pose, points.points_lps)), folder / f"{role}.mrk.json")
    assert not brainshape.register(folder / "fixed.nii.gz", folder / "moving.nii.gz", folder).warnings
    return folder


def test_simpleitk_makes_the_warped_image_from_the_transform(folder):
    fixed, moving, warped = (sitk.ReadImage(folder / f"{name}.nii.gz") for name in ("fixed", "moving", "warped"))
    transform = sitk.ReadTransform(folder / "transform.h5")
    expected = sitk.Resample(moving, fixed, transform, sitk.sitkLinear, 0, sitk.sitkFloat32)
    found, expected, fixed = map(sitk.GetArrayFromImage, (warped, expected, fixed))
    np.testing.assert_allclose(found, expected, atol=1e-3 * expected.max())
    assert np.corrcoef(found.ravel(), fixed.ravel())[0, 1] > 0.97


def test_the_two_files_are_inverses(folder):
    forward, back = (sitk.ReadTransform(folder / name) for name in ("transform.h5", "inverse.h5"))
    points = brainshape.read_landmarks(folder / "fixed.mrk.json").points_lps
    returned = [back.TransformPoint(forward.TransformPoint(point)) for point in points.tolist()]
    assert np.linalg.norm(returned - points, axis=1).mean() < 0.15


def test_apply_gives_the_warped_image(folder, tmp_path):
    assert type(brainshape.apply(folder / "transform.h5", folder / "moving.nii.gz", tmp_path / "a.nrrd")) is Image
    found, warped = brainshape.read_image(tmp_path / "a.nrrd"), brainshape.read_image(folder / "warped.nii.gz")
    assert found.grid.matches(brainshape.read_image(folder / "fixed.nii.gz").grid)
    np.testing.assert_allclose(found.voxels, warped.voxels, atol=1e-3 * warped.voxels.max())


@pytest.mark.parametrize(("file", "start", "end"), [("transform", "moving", "fixed"), ("inverse", "fixed", "moving")])
def test_labels_and_landmarks_land_on_their_counterparts(folder, file, start, end):
    labels = brainshape.apply(folder / f"{file}.h5", folder / f"{start}_labels.nii.gz")
    truth = brainshape.read_labels(folder / f"{end}_labels.nii.gz")
    assert type(labels) is LabelMap and labels.grid.matches(truth.grid)
    assert mean_dice(labels, truth) > 0.7
    points = brainshape.apply(folder / f"{file}.h5", folder / f"{start}.mrk.json")
    true_points = brainshape.read_landmarks(folder / f"{end}.mrk.json")
    assert points.names == true_points.names
    assert np.linalg.norm(points.points_lps - true_points.points_lps, axis=1).mean() < 3


def test_kind_and_reference_override_the_defaults(folder, cohort):
    reference = cohort / "atlas2.nii.gz"
    moved = brainshape.apply(
        folder / "transform.h5", folder / "moving_labels.nii.gz", kind="image", reference=reference
    )
    assert type(moved) is Image and moved.grid.matches(brainshape.read_image(reference).grid)


def test_the_affine_method_writes_a_matrix_that_fits_less_well(folder, tmp_path):
    brainshape.register(folder / "fixed.nii.gz", folder / "moving.nii.gz", tmp_path, method="affine")
    assert sitk.ReadTransform(tmp_path / "transform.h5").IsLinear()
    truth, labels = brainshape.read_labels(folder / "fixed_labels.nii.gz"), folder / "moving_labels.nii.gz"
    affine, fast = (mean_dice(brainshape.apply(f / "transform.h5", labels), truth) for f in (tmp_path, folder))
    assert 0.4 < affine < fast
