"""Correct, learn, repeat: a cohort's corrected scans become atlases."""

import shutil

import numpy as np
import pytest
from support import assert_refused, run_cli

import brainshape
from brainshape._workflows.derived import pairs


@pytest.fixture
def study(coarse, tmp_path):
    """Two atlases, and the results of three other scans."""
    root = tmp_path / "study"
    root.mkdir()
    for name, own in {"atlas3": "a", "atlas4": "b", "target": "c"}.items():
        shutil.copy(coarse / f"{name}.nii.gz", root / f"{own}.nii.gz")
    (root / "scans.csv").write_text("id,image,age\na,a.nii.gz,30\nb,b.nii.gz,40\nc,c.nii.gz,50\n")
    brainshape.add(
        root / "atlases", [(coarse / f"atlas{n}.nii.gz", coarse / f"atlas{n}_labels.nii.gz") for n in (1, 2)]
    )
    label(root)
    return root


def label(root, output="out"):
    return brainshape.segment_cohort(root / "atlases", root / "scans.csv", root / output)


def correct(root, scan_id):
    labels = brainshape.read_labels(path := root / "out" / scan_id / "labels.nii.gz")
    labels.voxels[tuple(np.argwhere(labels.voxels)[:5].T)] = 0
    brainshape.write(labels, path)
    return labels.voxels


def codes(result):
    return [remark.code for remark in result.remarks]


@pytest.mark.parametrize("rerun", [False, True])
def test_only_edited_labels_become_atlases(study, rerun):
    voxels, image = correct(study, "a"), brainshape.read_image(study / "b.nii.gz")
    mask = brainshape.LabelMap(
        ((np.indices(image.voxels.shape)[0] > 6) & (image.voxels > image.voxels.mean())).astype("u1"), image.grid
    )
    brainshape.segment(study / "atlases", study / "b.nii.gz", study / "out" / "b", mask=mask)
    saved = brainshape.read_labels(path := study / "out" / "c" / "labels.nii.gz")
    brainshape.write(brainshape.LabelMap(saved.voxels.astype("i4"), saved.grid), path)
    if rerun:
        assert "labels of a." in next(one for one in label(study).remarks if one.code == "corrections_found")
    moved = study.rename(study.with_name("moved"))
    assert run_cli("add", moved / "atlases", moved / "out", "--json").json["added"] == ["a"]
    assert np.array_equal(brainshape.export(moved / "atlases", "a").labels.voxels, voxels)
    assert brainshape.list_scans(moved / "atlases")[-1].columns == {"age": "30"}
    assert "corrections_found" not in codes(label(moved))
    assert brainshape.add(moved / "atlases", moved / "out").unchanged == ("a",)


def test_a_rerun_registers_only_the_new_atlas(study, monkeypatch):
    correct(study, "a")
    brainshape.add(study / "atlases", study / "out")
    calls, register = [], pairs.register_pair
    monkeypatch.setattr(pairs, "register_pair", lambda *given: calls.append(1) or register(*given))
    again = label(study)
    assert len(calls) == 2
    shutil.rmtree(study / "atlases" / "cache")
    assert [scan.volumes for scan in again.scans[1:]] == [scan.volumes for scan in label(study, "fresh").scans[1:]]


def test_results_that_cannot_be_added_get_one_message(study):
    adding = "add", study / "atlases", study / "out"
    assert_refused(run_cli(*adding), "none of these results has been corrected")
    correct(study, "a")
    shutil.copy(study / "b.nii.gz", study / "a.nii.gz")
    assert_refused(run_cli(*adding), "not the scan that the labels of 'a' were made for")
    (study / "a.nii.gz").unlink()
    assert_refused(run_cli(*adding), "'a' is no longer at")
    (study / "out" / ".scans.json").unlink()
    assert_refused(run_cli(*adding), "Run `segment` on the cohort again")
