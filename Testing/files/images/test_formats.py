import gzip
import struct
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from brainshape._core.errors import InputError
from brainshape._core.grid import Grid, affine_matrix, apply_matrix, cropped
from brainshape._core.image import Image, LabelMap
from brainshape._core.itk import to_itk
from brainshape._core.nibabel_sitk import foreign_grid
from brainshape._files.images.checks import check_image, labels_on_image
from brainshape._files.images.formats import image_stem, is_image_path, read_grid, read_image, read_labels, write_volume

SUFFIXES = [".nii.gz", ".nii", ".nrrd", ".mha", ".mhd"]
AXES = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix() * [1.5, -1.0, 2.0]
GRID = Grid((12, 10, 8), affine_matrix(AXES, [40, -300, 7]))
VOXELS = np.random.default_rng(0).uniform(1, 200, GRID.shape).astype(np.float32)
IMAGE = Image(VOXELS, GRID)
BLOCK = np.pad(np.full((4, 6, 8), 7, np.uint8), 2)


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def saved(path, voxels=VOXELS, grid=GRID):
    write_volume(Image(voxels, grid), path)
    return path


def patch(path, offset, layout, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into(layout, data, offset, *values)
    path.write_bytes(data)


def assert_same(image, voxels=VOXELS):
    assert image.grid.matches(GRID)
    np.testing.assert_array_equal(image.voxels, voxels, strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
def test_itk_agrees_both_ways(tmp_path, suffix, dtype):
    voxels = (VOXELS / 2).astype(dtype)
    theirs = sitk.ReadImage(saved(tmp_path / f"ours{suffix}", voxels))
    assert_same(Image(sitk.GetArrayFromImage(theirs), foreign_grid(theirs)), voxels)
    sitk.WriteImage(to_itk(voxels, GRID), path := tmp_path / f"theirs{suffix}")
    assert_same(image := read_image(path), voxels)
    assert image.voxels.flags.writeable and not image.notes
    assert read_grid(path).matches(GRID)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_odd_names_and_repeatable_bytes(tmp_path, suffix):
    path = saved(tmp_path / "é 脑" / f"Müller 1.5T{suffix.upper()}")
    assert_same(read_image(path))
    assert is_image_path(path) and image_stem(path) == "Müller 1.5T"
    assert saved(tmp_path / path.name).read_bytes() == path.read_bytes()


def test_qform_alone_places_every_axis_order(tmp_path):
    for rotation in Rotation.create_group("O").as_matrix():
        for flip in (1, -1):
            grid = Grid(GRID.size, affine_matrix(rotation * [1, 2, 3 * flip], 5))
            patch(path := saved(tmp_path / "a.nii", grid=grid), 254, "<h", 0)
            assert np.abs(read_grid(path).corners_lps - grid.corners_lps).max() < 0.01
            assert read_grid(path).matches(foreign_grid(sitk.ReadImage(path)))


@pytest.mark.parametrize(
    ("codes", "note"),
    [((1, 1), "used the sform"), ((1, 2), "used the qform"), ((0, 2), ""), ((2, 0), ""), ((0, 0), "neither")],
)
def test_chooses_the_form_that_itk_does(tmp_path, codes, note):
    patch(path := saved(tmp_path / "a.nii"), 252, "<2h", *codes)
    patch(path, 268, "<3f", 1, 2, 3)
    image = read_image(path)
    assert image.grid.matches(foreign_grid(sitk.ReadImage(path)))
    assert note in "".join(image.notes) and bool(note) == bool(image.notes)


def test_scaling_and_units(tmp_path):
    patch(path := saved(tmp_path / "a.nii", BLOCK), 112, "<2f", 0.5, -1)
    patch(path, 123, "B", 3)
    image = read_image(path)
    np.testing.assert_array_equal(image.voxels, BLOCK * 0.5 - 1)
    np.testing.assert_allclose(image.grid.index_to_lps[:3], GRID.index_to_lps[:3] / 1000, atol=1e-6)


def test_big_endian_nifti2(tmp_path):
    (path := tmp_path / "a.nii").write_bytes(bytes(544) + VOXELS.astype(">f4").tobytes())
    patch(path, 0, ">i8s2h8q", 540, b"n+2\0\r\n\x1a\n", 16, 32, 3, *GRID.size, 1, 1, 1, 1)
    patch(path, 104, ">8dq", 1, *GRID.spacing_mm, 0, 0, 0, 0, 544)
    patch(path, 348, ">i", 2)
    patch(path, 400, ">12d", *(GRID.index_to_lps[:3] * [[-1], [-1], [1]]).ravel())
    assert_same(read_image(path))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nan_is_kept_and_counted(tmp_path, suffix):
    voxels = VOXELS.copy()
    voxels[0, 0, :3] = np.nan, np.inf, -np.inf
    assert_same(image := read_image(saved(tmp_path / f"a{suffix}", voxels)), voxels)
    assert "3 of its voxels" in image.notes[0]


@pytest.mark.parametrize("suffix", [".nii", ".nrrd", ".mha"])
def test_shear_is_resampled(tmp_path, suffix):
    def ramp(grid):
        return apply_matrix(grid.index_to_lps, np.indices(grid.size).T) @ [1.0, 2.0, 3.0]

    sheared = Grid(GRID.size, affine_matrix([[1, 0.3, 0], [0, 1, 0], [0, 0, 2]]))
    path = saved(tmp_path / f"a{suffix}", ramp(sheared), sheared)
    if suffix == ".nii":
        patch(path, 252, "<h", 0)
    image = read_image(path)
    assert "sheared" in image.notes[0] and read_grid(path).matches(image.grid)
    np.testing.assert_allclose(image.grid.direction.T @ image.grid.direction, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(image.voxels[:, 4:-4, 4:-4], ramp(image.grid)[:, 4:-4, 4:-4], atol=1e-3)


def test_rounded_axes_are_accepted(tmp_path):
    image = read_image(saved(tmp_path / "a.nrrd", grid=Grid(GRID.size, GRID.index_to_lps.round(3))))
    assert not image.notes and (image.voxels == VOXELS).all()


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".mha"])
def test_only_one_3d_scalar_volume_is_read(tmp_path, suffix):
    path, volume = tmp_path / f"a{suffix}", to_itk(VOXELS, GRID)
    sitk.WriteImage(sitk.JoinSeries([volume]), path)
    assert_same(read_image(path))
    flat = sitk.GetImageFromArray(VOXELS[0])
    rgb = sitk.GetImageFromArray(np.stack([BLOCK] * 3, axis=-1))
    for image, cause in [(sitk.JoinSeries([volume] * 2), "4-D series of 2"), (flat, "2-D"), (rgb, "RGB")]:
        sitk.WriteImage(image, path)
        with pytest.raises(InputError, match=cause):
            read_image(path)


@pytest.mark.parametrize("suffix", SUFFIXES[:4])
@pytest.mark.parametrize("writer", ["ours", "itk"])
@pytest.mark.parametrize("keep", [0, 20, 200, 1000, -30])
def test_truncated(tmp_path, suffix, writer, keep):
    path = saved(tmp_path / f"a{suffix}")
    if writer == "itk":
        sitk.WriteImage(to_itk(VOXELS, GRID), path)
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(InputError, match=r"truncated|damaged|empty") as caught:
        read_image(path)
    assert caught.value.source == str(path)


@pytest.mark.parametrize("suffix", SUFFIXES[:1] + SUFFIXES[2:4])
def test_corrupt_compressed_voxels(tmp_path, suffix):
    patch(path := saved(tmp_path / f"a{suffix}"), 1500, "8s", b"scramble")
    with pytest.raises(InputError, match="damaged"):
        read_image(path)


def test_truncated_before_compression(tmp_path):
    (path := tmp_path / "a.nii.gz").write_bytes(gzip.compress(saved(tmp_path / "a.nii").read_bytes()[:-4]))
    with pytest.raises(InputError, match="truncated"):
        read_image(path)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".png"])
def test_missing_or_not_an_image(tmp_path, suffix):
    with pytest.raises(InputError, match="does not exist"):
        read_image(path := tmp_path / f"a{suffix}")
    path.write_text("<html>Not found</html>\n" * 40)
    with pytest.raises(InputError, match="is not a"):
        read_image(path)


def test_missing_data_file(tmp_path):
    path = saved(tmp_path / "a.mhd")
    path.with_suffix(".zraw").unlink()
    with pytest.raises(InputError, match="data file"):
        read_image(path)


@pytest.mark.parametrize("suffix", SUFFIXES[:1] + SUFFIXES[2:4])
@pytest.mark.parametrize("value", [256, 65536, 2**24 + 1, 2**40 + 1])
def test_big_labels(tmp_path, suffix, value):
    voxels = (BLOCK > 0).astype(np.int64) * value
    write_volume(LabelMap(voxels, GRID), path := tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read_labels(path).voxels, voxels)


def test_float_labels(tmp_path):
    labels = read_labels(saved(tmp_path / "a.nii", (BLOCK > 0) * 7014.9999))
    assert np.unique(labels.voxels).tolist() == [0, 7015] and "rounded" in labels.notes[0]
    with pytest.raises(InputError, match="not whole numbers"):
        read_labels(saved(tmp_path / "a.nii", BLOCK / 2))


def test_labels_on_image():
    def shifted(mm):
        return LabelMap(BLOCK, Grid(GRID.size, affine_matrix(1, mm) @ GRID.index_to_lps))

    near = labels_on_image(shifted(4e-5), IMAGE)
    assert near.grid is GRID and not near.notes
    box = np.s_[1:7, 2:9, 2:11]
    assert_same(padded := labels_on_image(LabelMap(BLOCK[box], cropped(GRID, box)), IMAGE), BLOCK)
    assert "resampled" in padded.notes[0]
    scan = LabelMap(np.arange(16**3).reshape(16, 16, 16), replace(GRID, size=(16, 16, 16)))
    for labels, cause in [(shifted(90), "do not lie"), (LabelMap(0 * BLOCK, GRID), "empty"), (scan, "swapped")]:
        with pytest.raises(InputError, match=cause):
            labels_on_image(labels, IMAGE)


def test_check_image():
    check_image(IMAGE)
    for value, cause in [(0, "empty"), (3, "constant"), (np.nan, "NaN")]:
        with pytest.raises(InputError, match=cause):
            check_image(Image(np.full(GRID.shape, value), GRID))
    with pytest.raises(InputError, match="too thin"):
        check_image(Image(VOXELS[:2], replace(GRID, size=(12, 10, 2))))
