import h5py
import numpy as np
import pytest
import SimpleITK as sitk

from brainshape._core.errors import InputError
from brainshape._core.grid import Grid, affine_matrix
from brainshape._core.itk import to_itk
from brainshape._core.pointmap import DisplacementField, PointMap
from brainshape._core.transform import Space, Transform, fixed_to_moving
from brainshape._files.transforms.formats import read_transform, write_transform

RANDOM = np.random.default_rng(0)
GRID = Grid((7, 6, 5), affine_matrix([[0, -3, 0], [2, 0, 0], [0, 0, 4]], [8, -6, -8]))
FIELD = DisplacementField(RANDOM.normal(size=(*GRID.shape, 3)).astype(np.float32), GRID)
MATRIX = affine_matrix(np.eye(3) + RANDOM.normal(0, 0.1, (3, 3)), [1, 2, -1])
POINTS = RANDOM.uniform(-6, 6, (30, 3))
RIGID = sitk.Euler3DTransform((1, 2, 3), 0.1, 0.2, 0.3, (1, -1, 2))


def moved(transform):
    return [transform.TransformPoint(point) for point in POINTS.tolist()]


def saved(path, steps=(FIELD, MATRIX)):
    write_transform(Transform(Space("é fixed", GRID), Space("moving"), PointMap(steps), None), path)
    return path


@pytest.mark.parametrize("steps", [(MATRIX,), (FIELD,), (FIELD, MATRIX), (MATRIX, FIELD, MATRIX)])
def test_itk_and_we_read_what_we_write(tmp_path, steps):
    path, expected = saved(tmp_path / "t.h5", steps), PointMap(steps).move(POINTS)
    np.testing.assert_allclose(moved(sitk.ReadTransform(path)), expected, atol=1e-9)
    other = saved(tmp_path / "é.H5", steps)
    assert other.read_bytes() == path.read_bytes()
    read = read_transform(other)
    np.testing.assert_allclose(fixed_to_moving(read).move(POINTS), expected, atol=1e-9)
    assert read.fixed.name == "é fixed" and read.fixed.grid.matches(GRID) and read.moving.grid is None


@pytest.mark.parametrize(("suffix", "deformable"), [(".mat", 0), (".tfm", 0), (".h5", 0), (".tfm", 1), (".h5", 1)])
def test_foreign(tmp_path, suffix, deformable):
    field = sitk.DisplacementFieldTransform(to_itk(FIELD.vectors_lps.astype(float), GRID))
    theirs = sitk.CompositeTransform([RIGID, field]) if deformable else RIGID
    sitk.WriteTransform(theirs, path := tmp_path / f"t{suffix}")
    read = read_transform(path.rename(tmp_path / f"é{suffix.upper()}"))
    np.testing.assert_allclose(fixed_to_moving(read).move(POINTS), moved(theirs), atol=1e-6)
    assert read.fixed.grid is None


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        (sitk.Euler2DTransform(), "2-D"),
        (sitk.ScaleTransform(3, [1, 0, 1]), "flat"),
    ],
)
def test_unsupported(tmp_path, theirs, cause):
    sitk.WriteTransform(theirs, path := tmp_path / "t.tfm")
    with pytest.raises(InputError, match=cause):
        read_transform(path)


def test_newer_version(tmp_path):
    with h5py.File(path := saved(tmp_path / "t.h5"), "r+") as file:
        file["BrainShape"].attrs["version"] = 2
    with pytest.raises(InputError, match="newer BrainShape"):
        read_transform(path)


@pytest.mark.parametrize("suffix", [".h5", ".tfm", ".mat"])
def test_damaged_files_are_refused_quietly(tmp_path, capfd, suffix):
    sitk.WriteTransform(RIGID, path := tmp_path / f"t{suffix}")
    whole = path.read_bytes()
    for data in (whole[: len(whole) // 2], whole[:30], b"not a transform\n" * 20):
        path.write_bytes(data)
        with pytest.raises(InputError, match="damaged"):
            read_transform(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError):
        read_transform(path)
    assert capfd.readouterr() == ("", "")
