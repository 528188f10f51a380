"""Bad input gives exit code 2 and one message, and leaves the collection and the output as they were."""

import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from support import assert_refused, contents, run_cli

import brainshape
from brainshape import LabelMap
from brainshape._core.grid import subgrid


def write_array(path, shape):
    sitk.WriteImage(sitk.GetImageFromArray(np.random.default_rng(0).random(shape), isVector=False), path)


BAD_IMAGES = {
    "missing": (lambda path, good: None, "does not exist"),
    "truncated": (lambda path, good: path.write_bytes(good.read_bytes()[:5000]), "truncated"),
    "no bytes": (lambda path, good: path.touch(), "empty"),
    "blank": (lambda path, good: sitk.WriteImage(sitk.Image(20, 20, 20, sitk.sitkInt16), path), "voxel"),
    "2-D": (lambda path, good: write_array(path, (20, 20)), "2-D"),
    "4-D": (lambda path, good: write_array(path, (3, 9, 9, 9)), "4-D"),
}


@pytest.fixture
def refused(collection, tmp_path):
    def check(words, *phrases):
        before = contents(tmp_path), sorted(tmp_path.iterdir())
        assert_refused(run_cli(*words), *phrases)
        assert (contents(tmp_path), sorted(tmp_path.iterdir())) == before

    return check


@pytest.mark.parametrize("fault", BAD_IMAGES)
def test_a_bad_image(fault, refused, collection, cohort, tmp_path):
    good, bad, (make, cause) = cohort / "target.nii.gz", tmp_path / "bad.nii.gz", BAD_IMAGES[fault]
    make(bad, good)
    refused(["add", collection, good, bad], bad, cause)
    refused(["add", tmp_path / "new", good, bad], bad, cause)
    refused(["search", collection, bad], bad, cause)
    refused(["segment", collection, bad, "-o", tmp_path / "out"], bad, cause)
    refused(["register", good, bad, "-o", tmp_path / "out"], bad, cause)


def test_labels_that_do_not_lie_on_their_image(refused, collection, cohort, tmp_path):
    labels = brainshape.read_labels(cohort / "target_labels.nii.gz")
    elsewhere = subgrid(labels.grid, [200, 0, 0], labels.grid.size)
    brainshape.write(LabelMap(labels.voxels, elsewhere), tmp_path / "off.nii.gz")
    (tmp_path / "table.csv").write_text(f"id,image,labels\nnew,{cohort}/target.nii.gz,off.nii.gz\n")
    refused(["add", collection, tmp_path / "table.csv"], "off.nii.gz")


def test_one_id_for_two_scans(refused, collection, cohort, tmp_path):
    impostor = shutil.copy(cohort / "target.nii.gz", tmp_path / "atlas1.nii.gz")
    refused(["add", collection, cohort / "target.nii.gz", impostor], "'atlas1'", "different scan")
    (tmp_path / "t.csv").write_text(f"id,image\none,{cohort / 'atlas1.nii.gz'}\none,{impostor}\n")
    refused(["add", tmp_path / "new", tmp_path / "t.csv"], "'one'", "different scans")


def test_a_collection_with_no_labelled_scan(refused, collection, cohort, tmp_path):
    brainshape.add(collection, cohort / "target.nii.gz")
    brainshape.remove(collection, [f"atlas{n}" for n in range(1, 5)])
    refused(["segment", collection, cohort / "atlas1.nii.gz", "-o", tmp_path / "out"], "no labelled scan")


def test_an_output_that_cannot_be_written(refused, collection, cohort, tmp_path):
    (tmp_path / "file").touch()
    out, target = tmp_path / "file" / "out", cohort / "target.nii.gz"
    for words in (["segment", collection, target], ["register", target, target], ["demo"]):
        refused([*words, "-o", out, "--progress"], tmp_path / "file")
    refused(["add", out, target, "--progress"], tmp_path / "file")


def test_a_folder_that_is_no_collection(refused, cohort, tmp_path):
    refused(["add", tmp_path, cohort / "target.nii.gz"], "holds other files")
    refused(["list", tmp_path], "not a BrainShape collection")
    refused(["reindex", tmp_path / "absent"], "no such collection")


def test_an_unknown_id_removes_nothing(refused, collection):
    refused(["remove", collection, "atlas1", "atlas9"], "'atlas9'")


def test_a_bad_transform_or_output_name(refused, cohort, tmp_path):
    (transform := tmp_path / "transform.h5").write_text("not a transform")
    refused(["apply", transform, cohort / "target.nii.gz", "-o", tmp_path / "out.nii"], transform)
    refused(["apply", transform, cohort / "target.mrk.json", "-o", tmp_path / "out.nii"], "out.nii")


@pytest.mark.parametrize("option", [("-k", 0), ("-k", "x"), ("--threads", 0), ("--fusion", "best"), ("--fus", "gif")])
def test_a_bad_option(option, refused, collection, cohort, tmp_path):
    refused(["segment", collection, cohort / "target.nii.gz", "-o", tmp_path / "out", *option], option[0].lstrip("-"))
