"""nibabel, SimpleITK and pandas, in and out."""

import pickle
import subprocess
import sys

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from support import turn

import brainshape
from brainshape import Grid, Image, InputError, LabelMap
from brainshape._core.grid import affine_matrix
from brainshape._core.image import content_key

OBLIQUE = Grid((5, 6, 7), turn((1, 2, 3), 31) @ affine_matrix([0.7, -1.1, 2.3], [101.3, -7.7, 0.1]))
LOADERS = pytest.mark.parametrize("load", [nibabel.load, sitk.ReadImage], ids=["nibabel", "SimpleITK"])


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i2", "i8", "f4", "f8"])
@pytest.mark.parametrize("library", ["nibabel", "sitk"])
def test_a_round_trip_on_an_oblique_grid(library, dtype):
    image = Image(np.arange(210).reshape(OBLIQUE.shape).astype(dtype), OBLIQUE)
    back = brainshape.read_image(getattr(image, f"to_{library}")())
    assert np.array_equal(back.voxels, image.voxels) and back.voxels.dtype.name == image.voxels.dtype.name
    assert np.allclose(back.grid.index_to_lps, OBLIQUE.index_to_lps, rtol=0, atol=1e-13)


def test_both_libraries_put_a_voxel_where_we_do(tmp_path):
    labels = LabelMap(np.arange(210).reshape(OBLIQUE.shape), OBLIQUE)
    ours, theirs, itk = (OBLIQUE.index_to_lps @ (1, 2, 3, 1))[:3], labels.to_nibabel(), labels.to_sitk()
    assert theirs.dataobj[1, 2, 3] == itk[1, 2, 3] == labels.voxels[3, 2, 1]
    assert np.allclose(nibabel.affines.apply_affine(theirs.affine, (1, 2, 3)), ours * (-1, -1, 1), atol=1e-12)
    assert np.allclose(itk.TransformIndexToPhysicalPoint((1, 2, 3)), ours, atol=1e-12)
    nibabel.save(theirs, tmp_path / "saved.nii")
    assert np.allclose(sitk.ReadImage(tmp_path / "saved.nii").TransformIndexToPhysicalPoint((1, 2, 3)), ours, atol=1e-4)
    theirs.dataobj[1, 2, 3] = -1
    assert labels.voxels.min() == 0


def test_a_scaled_image_is_the_same_from_memory_and_from_its_file(tmp_path):
    image = nibabel.Nifti1Image(np.random.default_rng(0).random((5, 6, 7, 1)), np.diag([2, 3, 4, 1]), dtype="i2")
    image.header.set_xyzt_units("micron")
    nibabel.save(image, path := tmp_path / "scaled.nii.gz")
    assert content_key(brainshape.read_image(nibabel.load(path))) == content_key(brainshape.read_image(path))


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (np.zeros((5, 5, 5)), "not an image"),
        (nibabel.Nifti1Image(np.zeros((5, 5, 5, 2)), np.eye(4)), "4-D"),
        (nibabel.Nifti1Image(np.zeros((5, 5, 5)), None), "no affine"),
        (nibabel.Nifti1Image(np.zeros((5, 5, 5), "c8"), np.eye(4)), "2 values"),
        (sitk.Image([5, 5, 5], sitk.sitkVectorUInt8, 3), "3 values"),
        (sitk.Image(5, 5, sitk.sitkUInt8), "2-D"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_volume_is_refused(item, cause, shared_collection):
    with pytest.raises(InputError, match=cause):
        brainshape.search(shared_collection, item)


@LOADERS
def test_adding_from_memory_stores_what_adding_the_files_does(load, cohort, shared_collection, tmp_path):
    scans = [(load(cohort / f"atlas{n}.nii.gz"), load(cohort / f"atlas{n}_labels.nii.gz")) for n in (1, 2, 3)]
    points = brainshape.read_landmarks(cohort / "atlas2.mrk.json")
    row = {"id": "007", "image": scans[1][0], "labels": scans[1][1], "landmarks": points, "age": 61, "sex": None}
    added = brainshape.add(tmp_path / "mine", [scans[0], row, scans[2][0]]).added
    listed = brainshape.list_scans(tmp_path / "mine")
    assert [scan.labelled for scan in listed] == [True, True, False] and added[1] == "007"
    assert listed[1].columns == {"age": "61", "sex": ""} and "landmarks" in listed[1].information
    ours, theirs = brainshape.export(tmp_path / "mine", "007"), brainshape.export(shared_collection, "atlas2")
    assert (content_key(ours.image), content_key(ours.labels)) == (
        content_key(theirs.image),
        content_key(theirs.labels),
    )
    assert brainshape.add(tmp_path / "mine", scans[2][0]).unchanged == added[2:]
    with pytest.raises(InputError, match="looks like a label map"):
        brainshape.add(tmp_path / "mine", scans[0])


@LOADERS
def test_jobs_give_the_same_from_memory(load, cohort, collection, tmp_path):
    files = [cohort / f"{name}.nii.gz" for name in ("target", "target_labels", "atlas1", "atlas1_labels")]

    def results(target, mask, atlas, labels):
        found = brainshape.segment(collection, target, k=1, mask=mask)
        transform = brainshape.register(target, atlas, method="affine").transform
        moved = brainshape.apply(transform, labels, reference=target)
        best = brainshape.search(collection, target, mask=mask).matches
        return found.labels.voxels, moved.voxels, type(moved), [match.similarity for match in best]

    np.testing.assert_equal(results(*map(load, files)), results(*files))


def test_a_transform_goes_to_simpleitk_and_to_a_file(cohort, tmp_path):
    fixed, moving = (sitk.ReadImage(cohort / f"{name}.nii.gz", sitk.sitkFloat32) for name in ("target", "atlas1"))
    transform = brainshape.register(fixed, moving).transform
    ours, itk = transform.to_fixed(moving), transform.to_sitk()
    assert np.array_equal(ours.voxels, sitk.GetArrayFromImage(sitk.Resample(moving, fixed, itk)))
    assert isinstance(transform.to_fixed(nibabel.load(cohort / "atlas1_labels.nii.gz")), LabelMap)
    for item in (transform, itk):
        brainshape.write(item, tmp_path / "map.h5")
        assert np.array_equal(brainshape.apply(tmp_path / "map.h5", moving, reference=fixed).voxels, ours.voxels)
    itk.AddTransform(sitk.TranslationTransform(3, (9, 9, 9)))
    assert np.array_equal(transform.to_fixed(moving).voxels, ours.voxels)
    with pytest.raises(InputError, match="apply"):
        transform.to_fixed(cohort / "atlas1.nii.gz")


def test_results_print_briefly_and_become_frames(cohort, collection):
    result = brainshape.segment(collection, cohort / "target.nii.gz", k=2)
    assert isinstance(result, brainshape.Segmentation) and f"volumes: {len(result.volumes)}" in repr(result)
    assert all(len(repr(part)) < 150 for part in (result, result.labels, result.labels.grid, result.volumes))
    names = "label", "name", "volume_mm3", "confidence", "doubtful"
    assert result.volumes.to_pandas().to_dict("records") == [{n: vars(row)[n] for n in names} for row in result.volumes]
    assert result.atlases.to_pandas()["age"].tolist() == [int(atlas.columns["age"]) for atlas in result.atlases]
    assert pickle.loads(pickle.dumps(result.volumes)).to_pandas().equals(result.volumes.to_pandas())
    assert list(brainshape.check(collection).findings.to_pandas()) == ["path", "cause", "remedy", "mended"]


def test_a_code_stays_text_in_a_frame():
    rows = [
        brainshape.Match("a", 1, True, {"site": "007", "id": "x", "age": "3.5"}),
        brainshape.Match("b", 1, True, {}),
    ]
    first, second = brainshape.Table(rows).to_pandas().to_dict("records")
    assert (first["site"], first["id"], first["column_id"], first["age"]) == ("007", "a", "x", 3.5)
    assert np.isnan(second["age"])


def test_without_nibabel_or_pandas_as_in_slicers_own_process(cohort, tmp_path):
    code = """
import sys, pytest
sys.modules["nibabel"] = sys.modules["pandas"] = None
import brainshape
brainshape.write(brainshape.read_labels(sys.argv[1]), sys.argv[2])
with pytest.raises(brainshape.BrainShapeError, match="pip install pandas"):
    brainshape.Table().to_pandas()
"""
    files = cohort / "target_labels.nii.gz", tmp_path / "copy.nii.gz"
    subprocess.run([sys.executable, "-c", code, *files], check=True)
    assert len({content_key(brainshape.read_labels(file)) for file in files}) == 1
