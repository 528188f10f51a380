"""What `apply` does where it knows nothing, and with series."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from support import assert_refused, run_cli

import brainshape
from brainshape import Grid, Image, LabelMap

GRID, SHIFT = Grid((20, 22, 24), np.eye(4)), sitk.TranslationTransform(3, (4, 0, 0))
NOISE = np.random.default_rng(0).normal(size=GRID.shape).astype("f4")
BALL = np.linalg.norm(np.moveaxis(np.indices(GRID.shape), 0, -1) - 10, axis=-1) < 8


@pytest.fixture(autouse=True)
def shift(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sitk.WriteTransform(SHIFT, "shift.tfm")


@pytest.mark.parametrize(
    ("voxels", "fill"),
    [
        (NOISE * BALL, 0),
        (np.where(BALL, 100 + NOISE, np.abs(NOISE)), 0),
        (np.where(BALL, 30 + NOISE, -1000), -1000),
        (np.where(BALL, NOISE, np.nan), np.nan),
        (ndimage.gaussian_filter(NOISE, 2), np.nan),
        (100 + NOISE, np.nan),
        (np.where(BALL, 2500, 700 + 20 * NOISE), np.nan),
        (NOISE + 30 * BALL, np.nan),
        (np.full(GRID.shape, 2.5), np.nan),
    ],
    ids=["masked signed map", "noisy air", "CT", "NaN around", "signed map", "crop", "skewed", "hot spot", "constant"],
)
def test_the_fill_never_looks_like_data(voxels, fill):
    image = Image(voxels, GRID)
    for moved in (brainshape.apply(SHIFT, image), brainshape.read_transform(SHIFT).to_fixed(image, grid=GRID)):
        np.testing.assert_array_equal(moved.voxels[..., -4:], fill)
        np.testing.assert_allclose(moved.voxels[..., :-4], voxels[..., 4:], rtol=1e-6)


def test_a_hole_neither_spreads_nor_darkens_its_edge():
    moved = brainshape.apply(
        sitk.TranslationTransform(3, (0.3, 0, 0)), Image(np.where(BALL, np.nan, 7.5), GRID), fill=1
    )
    assert np.array_equal(np.isnan(moved.voxels), BALL) and np.allclose(moved.voxels[~BALL], 7.5)


def test_a_given_fill():
    brainshape.write(LabelMap(BALL.astype("u1"), GRID), "labels.nii")
    assert run_cli("apply", "shift.tfm", "labels.nii", "--fill", "-1", "-o", "moved.nii").code == 0
    assert np.unique(brainshape.read_labels("moved.nii").voxels[..., -4:]).tolist() == [-1]
    assert_refused(run_cli("apply", "shift.tfm", "labels.nii", "--fill", "nan", "-o", "moved.nii"), "whole number")


def test_labels_a_rounding_error_from_whole_are_not_interpolated():
    labels = np.where(BALL, 2035, 17) * (1 + 2e-7 * NOISE)
    half = sitk.TranslationTransform(3, (0.4, 0, 0))
    assert np.unique(brainshape.apply(half, Image(labels, GRID).to_nibabel()).voxels).tolist() == [17, 2035]
    assert isinstance(brainshape.apply(half, Image(BALL * (8e-4 + 1e-5 * NOISE), GRID).to_nibabel()), Image)


@pytest.mark.parametrize("name", ["moved.nii", "moved.nii.gz"])
def test_a_series_is_moved_frame_by_frame(name):
    frames = np.stack([(n * NOISE * BALL).T for n in (1, 0, 2)], axis=-1)  # one is empty, as in dynamic PET
    series = nibabel.Nifti1Image(frames, Image(NOISE, GRID).to_nibabel().affine)
    series.header["pixdim"][4] = 2.5
    nibabel.save(series, "series.nii.gz")
    assert run_cli("apply", "shift.tfm", "series.nii.gz", "-o", name, "--json").json["kind"] == "series"
    for moved in (nibabel.load(name), brainshape.apply(SHIFT, series)):
        np.testing.assert_allclose(moved.get_fdata(), np.pad(frames[4:], [(0, 4), (0, 0), (0, 0), (0, 0)]), atol=1e-6)
        assert moved.header.get_zooms()[3] == 2.5
    assert sitk.ReadImage(name).GetSize() == frames.shape and sitk.GetArrayFromImage(sitk.ReadImage(name))[2].any()
    assert_refused(run_cli("apply", "shift.tfm", "series.nii.gz", "-o", "moved.nrrd"), "4-D", ".nii.gz")
