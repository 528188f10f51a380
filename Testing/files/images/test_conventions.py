"""Scale factors, units, codes and frames, which change what a file's numbers mean."""

import gzip

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import brainshape
from brainshape import Image, InputError, LabelMap
from brainshape._files.images.formats import read_binary, read_image_or_labels

LABELS = np.array([0, 4, 11, 207]).repeat(5)[:, None, None] * np.ones((20, 8, 8))


def saved(path, voxels, dtype=None):
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4), dtype=dtype or voxels.dtype), path)
    return path


@pytest.mark.parametrize("dtype", ["u1", "i2"])
@pytest.mark.parametrize("load", [str, nibabel.load])
def test_labels_with_a_scale_factor(dtype, load, tmp_path):
    labels = read_image_or_labels(load(saved(tmp_path / "a.nii", LABELS, dtype)))
    assert isinstance(labels, LabelMap) and np.array_equal(labels.voxels.T, LABELS)


@pytest.mark.parametrize("voxels", [LABELS * 10, np.linspace(0, 9, LABELS.size).reshape(LABELS.shape)])
def test_a_scale_factor_excuses_neither_lost_nor_interpolated_labels(voxels, tmp_path):
    with pytest.raises(InputError):
        brainshape.read_labels(saved(tmp_path / "a.nii", voxels, "u1"))
    assert isinstance(read_image_or_labels(tmp_path / "a.nii"), Image)


def test_a_soft_mask_is_cut_at_a_half(tmp_path):
    shares = np.linspace(0, 1, LABELS.size).reshape(LABELS.shape)
    mask = read_binary(saved(tmp_path / "a.nii", shares))
    assert np.array_equal(mask.voxels.T, shares >= 0.5) and "probabilities" in mask.notes[0]


@pytest.mark.parametrize(
    ("name", "after", "line", "spacing_mm"),
    [
        ("a.nrrd", b"encoding", 'space units: "microns" "microns" "microns"', 1e-3),
        ("a.nrrd", b"encoding", 'space units: "\u00b5m" "\u00b5m" "\u00b5m"', 1e-3),
        ("a.nhdr", b"encoding", 'space units: "cm" "cm" "cm"', 10),
        ("a.mha", b"DimSize", "DistanceUnits = um", 1e-3),
        ("a.nrrd", b"encoding", 'space units: "inch" "inch" "inch"', 1),
    ],
)
def test_units(name, after, line, spacing_mm, tmp_path):
    image = sitk.Image(4, 4, 4, sitk.sitkUInt8)
    image.SetOrigin((5, 6, 7))
    sitk.WriteImage(image, path := tmp_path / name)
    path.write_bytes(path.read_bytes().replace(after, f"{line}\n".encode() + after))
    read = brainshape.read_image(path)
    assert np.allclose([*read.grid.spacing_mm, *read.grid.origin_lps], np.array([1, 1, 1, 5, 6, 7]) * spacing_mm)
    assert len(read.notes) == 1


def test_freesurfers_intent_code(tmp_path):
    content = nibabel.MGHImage(LABELS.astype("i4"), np.eye(4)).to_bytes()
    (path := tmp_path / "a.mgz").write_bytes(gzip.compress(b"\0\0\1\1" + content[4:]))
    assert np.array_equal(brainshape.read_labels(path).voxels.T, LABELS)


def test_results_stay_in_their_template_space(coarse, tmp_path):
    scan = nibabel.load(coarse / "target.nii.gz")
    scan.set_sform(scan.affine, "mni")
    nibabel.save(scan, target := tmp_path / "mni.nii.gz")
    brainshape.add(tmp_path / "c", [(coarse / "atlas1.nii.gz", coarse / "atlas1_labels.nii.gz"), target])
    brainshape.propagate(tmp_path / "c", tmp_path)
    brainshape.register(scan, coarse / "atlas1.nii.gz", out := tmp_path / "mni", method="affine", jacobian=True)
    brainshape.apply(out / "transform.h5", coarse / "atlas1_labels.nii.gz", out / "moved.nii.gz")
    assert [int(nibabel.load(path).header["sform_code"]) for path in out.glob("*.nii.gz")] == [4] * 7
    assert nibabel.load(tmp_path / "atlas1/labels.nii.gz").header["sform_code"] == 1


def test_frames_in_any_order_and_with_scales_of_their_own(data, tmp_path):
    plain, file = brainshape.read_image(source := data / "dicom/one_volume.dcm"), pydicom.dcmread(source)
    assert np.allclose(plain.grid.spacing_mm, (3.375, 3.375, 2.4), atol=1e-4) and not plain.notes
    order = np.random.default_rng(0).permutation(len(plain.voxels))
    for n, frame in enumerate(frames := list(file.PerFrameFunctionalGroupsSequence)):
        frame.PixelValueTransformationSequence[0].RescaleSlope = n + 1
    file.PerFrameFunctionalGroupsSequence, file.PixelData = (
        [frames[n] for n in order],
        file.pixel_array[order].tobytes(),
    )
    file.save_as(tmp_path / "a.dcm")
    read = brainshape.read_image(tmp_path / "a.dcm")
    assert read.grid.matches(plain.grid)
    assert np.array_equal(read.voxels, plain.voxels * np.arange(1, len(order) + 1)[:, None, None])


@pytest.mark.parametrize(("name", "cause"), [("two_volumes", "2 volumes"), ("missing_frame", "missing.*frame 3")])
def test_irregular_frames_are_refused(name, cause, data):
    with pytest.raises(InputError, match=cause):
        brainshape.read_image(data / f"dicom/{name}.dcm")
