"""Files from earlier releases must go on working. make.py generated these."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import assert_refused, contents, mean_dice, run_cli

import brainshape
from brainshape._collection.arrays import read_arrays, write_arrays
from brainshape._collection.store import Store
from brainshape._methods.head.outline import STRIPPING
from brainshape._methods.validation.phantoms import phantom
from brainshape._workflows.cohort import scan_folder
from brainshape._workflows.studies.cohort_table import read_cohort
from brainshape._workflows.studies.selection import Question

HERE = Path(__file__).parent


@pytest.fixture
def collection(tmp_path):
    shutil.unpack_archive(HERE / "collection-1.zip", tmp_path / "collection")
    return tmp_path / "collection"


def stored(collection, scan_id):
    store = Store(collection)
    record = store.record(scan_id)
    return store.image(record), store.labels(record), store.landmarks(record, "landmarks")


def changed(name, path, **arrays):
    write_arrays(path, read_arrays(HERE / name) | arrays)
    return path


def test_the_collection_is_sound_and_serves(collection):
    health, (image, labels, _) = brainshape.check(collection), stored(collection, "atlas1")
    assert (health.scans, health.findings) == (4, ())
    best = brainshape.search(collection, image).matches[0]
    assert (best.id, best.columns) == ("atlas1", {"age": "31"})
    brainshape.remove(collection, "atlas1")
    assert mean_dice(brainshape.segment(collection, image).labels, labels) > 0.6


def test_the_learned_fusion_corrects(collection):
    image, labels, _ = stored(collection, "atlas1")
    noisy = brainshape.Image(image.voxels * 1.01, image.grid)
    plain = brainshape.segment(collection, noisy)
    shutil.copy(HERE / "fusion-1.npz", collection / "fusion.npz")
    corrected = brainshape.segment(collection, noisy)
    assert corrected.warnings == plain.warnings and (corrected.confidence.voxels != plain.confidence.voxels).any()
    assert mean_dice(corrected.labels, labels) > 0.6
    changed("fusion-1.npz", collection / "fusion.npz", version=2)
    refused = brainshape.segment(collection, noisy)
    assert "fusion.npz has format version 2" in refused.warnings[-1]
    np.testing.assert_array_equal(refused.confidence.voxels, plain.confidence.voxels)
    assert "version 2" in brainshape.check(collection).warnings[0] and (collection / "fusion.npz").exists()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("job", ["segment", "reindex"])
def test_a_labelled_head_keeps_a_mask_and_the_learned_fusion_stays(version, job, tmp_path):
    shutil.unpack_archive(HERE / f"collection-{version}-heads.zip", tmp_path / "c")
    before, image = Store(tmp_path / "c").record("head"), phantom(9, 6.0).image
    if job == "reindex":
        brainshape.reindex(tmp_path / "c")
    result = brainshape.segment(tmp_path / "c", image, tmp_path / "out")
    after = Store(tmp_path / "c").record("head")
    assert before.stripping < after.stripping == STRIPPING
    assert after.brain == before.brain  # it is a phantom, in which no brain is found any more
    assert (after.image, after.information) == (before.image, before.information)
    assert "Learned correction</td><td>yes" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert not result.warnings and not brainshape.check(tmp_path / "c").findings


def test_outdated_masks_that_cannot_be_replaced_are_warned_of(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "collection-1-heads.zip", tmp_path / "c")
    monkeypatch.setattr(Store, "writable", False)
    assert "reindex" in brainshape.search(tmp_path / "c", phantom(9, 6.0).image).warnings[0]


def test_the_landmark_model_matches(collection, tmp_path):
    (image, _, given), (subject, _, true) = stored(collection, "atlas1"), stored(collection, "atlas2")
    found = brainshape.match(image, given, subject, method="shape", model=HERE / "landmark-model-1.npz").landmarks
    before_mm, after_mm = (np.linalg.norm(one.points_lps - true.points_lps, axis=1).mean() for one in (given, found))
    assert after_mm < 0.7 * before_mm
    newer = changed("landmark-model-1.npz", tmp_path / "newer.npz", version=2)
    with pytest.raises(brainshape.InputError, match=r"newer\.npz.*version 2.*Update BrainShape"):
        brainshape.match(image, given, subject, method="shape", model=newer)


def test_the_scales_guide_hammer(tmp_path):
    fixed, moving = HERE / "scales-template.nii.gz", phantom(2, 4.0).image
    assert brainshape.register(fixed, moving, method="hammer", scales=HERE / "scales-1.npz").fit > 0.6
    newer = changed("scales-1.npz", tmp_path / "newer.npz", version=2)
    with pytest.raises(brainshape.InputError, match=r"newer\.npz.*version 2.*Update BrainShape"):
        brainshape.register(fixed, moving, method="hammer", scales=newer)


def test_the_transform_moves_labels(collection, tmp_path):
    (_, fixed, _), (_, moving, _) = stored(collection, "atlas1"), stored(collection, "atlas2")
    assert mean_dice(brainshape.apply(HERE / "transform-1.h5", moving), fixed) > 0.55
    with h5py.File(newer := shutil.copy(HERE / "transform-1.h5", tmp_path / "newer.h5"), "r+") as file:
        file["BrainShape"].attrs["version"] = 2
    with pytest.raises(brainshape.InputError, match=r"newer\.h5.*version 2.*Update BrainShape"):
        brainshape.read_transform(newer)


@pytest.mark.parametrize("command", ["list", "check", "reindex"])
def test_a_newer_collection_is_refused(collection, command):
    file = collection / "collection.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"version": 99}))
    assert_refused(run_cli(command, collection), collection, "version 99", "Update BrainShape")


@pytest.fixture
def study(tmp_path):
    """`make_study` says what was done to it."""
    shutil.unpack_archive(HERE / "study-0.1.0.zip", tmp_path)
    return tmp_path


def test_a_cohort_resumes_with_its_corrections_and_edits(study, monkeypatch):
    labelled, label = [], scan_folder.label_scan
    monkeypatch.setattr(
        scan_folder, "label_scan", lambda job, image, *rest: labelled.append(image.source) or label(job, image, *rest)
    )
    corrected = {path: path.read_bytes() for path in study.glob("results/[ab]/labels.nii.gz")}
    for _ in range(2):
        result = brainshape.segment_cohort(study / "atlases", study / "scans.csv", study / "results")
        assert [(scan.id, scan.source, scan.qc, *scan.columns.values()) for scan in result.scans] == [
            ("a", True, "pass", "37", "AD"),
            ("b", True, "pass", "77", "AD"),
            ("c", False, "fail", "39", "CN"),
        ]
        assert not result.skipped and [path.read_bytes() for path in corrected] == list(corrected.values())
        assert sorted(Path(source).name for source in labelled) == ["c.nii.gz", "d.nii.gz"]
    assert not list(study.glob("results/*/.segmented.json")) and not list(study.glob("results/*/replaced"))


def test_an_old_cohort_is_labelled_anew_from_other_atlases_and_keeps_its_edits(study):
    brainshape.remove(study / "atlases", "atlas1")
    before = contents(study / "results")
    result = brainshape.segment_cohort(study / "atlases", study / "scans.csv", study / "results")
    after = contents(study / "results")
    assert [after[f"{i}/labels.nii.gz"] == before[f"{i}/labels.nii.gz"] for i in "abc"] == [True, True, False]
    assert [(scan.qc, scan.columns["age"]) for scan in result.scans] == [("pass", "37"), ("pass", "77"), ("fail", "39")]


def test_an_old_cohort_is_read_as_it_is(study):
    cohort = read_cohort(study / "results", Question())
    assert list(cohort.columns) == ["a", "b"] and cohort.left_out == {"c": "failed quality control"}
    assert [remark.code for remark in cohort.remarks] == ["scans_left_out", "table_outdated", "corrected"]
    assert "written: b." in cohort.remarks[1]


def test_propagate_goes_on_in_its_old_folder(study):
    before = (study / "propagated" / "a" / "volumes.csv").read_text()
    result = brainshape.propagate(study / "atlases", study / "propagated")
    assert not result.warnings and not list(study.glob("propagated/*/.done.json"))
    assert (study / "propagated" / "a" / "volumes.csv").read_text().count("\n") == before.count("\n")


def test_an_old_cohort_takes_a_column_that_its_list_has_gained(study):
    lines = (study / "scans.csv").read_text().splitlines()
    (study / "scans.csv").write_text("\n".join([f"{lines[0]},sex", *(f"{line},F" for line in lines[1:])]))
    result = brainshape.segment_cohort(study / "atlases", study / "scans.csv", study / "results")
    assert [scan.columns["sex"] for scan in result.scans] == ["F"] * 3


@pytest.mark.parametrize("listed", [False, True])
def test_a_contrast_in_an_old_table_is_the_users(study, listed):
    for path in (study / "results" / "volumes.csv", study / "scans.csv")[: 1 + listed]:
        header, *lines = path.read_text().splitlines()
        path.write_text("\n".join([f"{header},contrast", *(f"{line},PD" for line in lines)]))
    for _ in range(2):
        result = brainshape.segment_cohort(study / "atlases", study / "scans.csv", study / "results")
        assert [scan.columns["contrast"] for scan in result.scans] == ["PD"] * 3
        assert "edit_ignored" not in [remark.code for remark in result.remarks]
    row = read_cohort(study / "results", Question()).columns["a"]
    assert (row["contrast"], row["brainshape_contrast"]) == ("PD", "unknown")
