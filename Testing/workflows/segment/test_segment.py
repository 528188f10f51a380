import csv
import threading
import weakref

import numpy as np
import pytest
from support import contents, mean_dice, turn

import brainshape
from brainshape import Grid, Image, InputError, LabelMap
from brainshape._collection.store import Store
from brainshape._core.grid import affine_matrix
from brainshape._core.progress import SILENT
from brainshape._core.thread_budget import thread_limit
from brainshape._workflows.derived import prepared
from brainshape._workflows.inputs.choices import FUSIONS
from brainshape._workflows.inputs.options import LabellingOptions
from brainshape._workflows.pipeline.ahead import atlases_ahead
from brainshape._workflows.pipeline.job import started_job


@pytest.mark.parametrize("fusion", FUSIONS)
def test_each_fusion_finds_the_true_labels(collection, cohort, fusion):
    result = brainshape.segment(collection, cohort / "target.nii.gz", fusion=fusion)
    truth, confidence = brainshape.read_labels(cohort / "target_labels.nii.gz"), result.confidence.voxels
    assert mean_dice(result.labels, truth) > 0.75
    assert len(result.atlases) == 4 and not result.warnings
    wrong = result.labels.voxels != truth.voxels
    assert 0 <= confidence.min() < confidence.max() <= 1
    assert confidence[wrong].mean() < confidence[~wrong & (truth.voxels > 0)].mean() - 0.1


def test_the_files_lie_on_the_inputs_own_grid(collection, cohort, tmp_path):
    image = brainshape.read_image(cohort / "target.nii.gz")
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    # Oblique, with x and z swapped, and every other coronal slice.
    voxels, true_voxels = (volume.voxels.T[:, ::2] for volume in (image, truth))
    new_to_old = affine_matrix([[0, 0, 1], [0, 2, 0], [1, 0, 0]])
    grid = Grid(voxels.shape[::-1], turn([1, 0, 1], 15) @ image.grid.index_to_lps @ new_to_old)
    out = tmp_path / "out"
    brainshape.segment(collection, Image(voxels, grid), out, k=3)

    assert set(contents(out)) == {
        "labels.ctbl",
        ".brainshape/segment.json",
        ".result.json",
        "labels.nii.gz",
        "confidence.nii.gz",
        "brain_mask.nii.gz",
        "volumes.csv",
        "report.html",
    }
    labels = brainshape.read_labels(out / "labels.nii.gz")
    assert labels.grid.matches(grid) and brainshape.read_image(out / "confidence.nii.gz").grid.matches(grid)
    assert mean_dice(labels, LabelMap(true_voxels, grid)) > 0.7
    names = {row["label"]: row["name"] for row in csv.DictReader((cohort / "names.csv").read_text().splitlines())}
    rows = list(csv.DictReader((out / "volumes.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [int(row["label"]) for row in rows] == np.unique(labels.voxels)[1:].tolist()
    for row in rows:
        assert row["name"] == names[row["label"]]
        assert float(row["volume_mm3"]) == pytest.approx(54 * np.sum(labels.voxels == int(row["label"])), rel=1e-4)


def test_the_result_does_not_depend_on_the_threads(collection, cohort):
    results = []
    for threads in (1, 2, 5):
        result = brainshape.segment(collection, cohort / "target.nii.gz", k=2, threads=threads)
        results.append((result.labels.voxels, result.confidence.voxels, result.atlases))
        for pair in collection.glob("cache/*.npz"):
            pair.unlink()
    np.testing.assert_equal(results[1:], [results[0]] * 2)


def test_the_nearest_labelled_scans_are_the_atlases(collection, cohort):
    target = cohort / "target.nii.gz"
    brainshape.add(collection, target)
    nearest = [match.id for match in brainshape.search(collection, target, k=3).matches]
    assert nearest[0] == "target"
    assert {atlas.id for atlas in brainshape.segment(collection, target, k=2).atlases} == set(nearest[1:])


def test_a_target_that_is_an_atlas_is_warned_of(collection, cohort):
    result = brainshape.segment(collection, cohort / "atlas2.nii.gz", k=1)
    assert "this very scan" in result.warnings[0]
    assert mean_dice(result.labels, brainshape.read_labels(cohort / "atlas2_labels.nii.gz")) > 0.99


def test_a_read_only_collection_is_left_alone(collection, cohort, monkeypatch):
    before = contents(collection)
    monkeypatch.setattr(Store, "writable", False)  # permissions would not hold back root
    assert brainshape.segment(collection, cohort / "target.nii.gz", k=1).labels.voxels.any()
    assert contents(collection) == before


@pytest.mark.parametrize("when", ["Searching", "Registering"])
def test_an_atlas_that_is_removed_meanwhile_serves_to_the_end_and_then_goes(collection, cohort, when):
    record = Store(collection).record("atlas1")

    def remove(fraction, step):
        if step.startswith(when) and len(brainshape.list_scans(collection)) == 4:
            brainshape.remove(collection, "atlas1")

    result = brainshape.segment(collection, cohort / "target.nii.gz", progress=remove)
    assert sorted(atlas.id for atlas in result.atlases) == ["atlas1", "atlas2", "atlas3", "atlas4"]
    assert [remark.code for remark in result.remarks] == ["atlases_changed"]
    assert not brainshape.check(collection).findings
    assert not any(record.image in name for name in contents(collection))


def test_a_pair_is_not_kept_if_its_atlas_left_while_it_was_registered(collection, cohort):
    record = Store(collection).record(brainshape.search(collection, cohort / "target.nii.gz").matches[0].id)

    def remove(fraction, step):
        if fraction > 0.3 and len(brainshape.list_scans(collection)) == 4:
            brainshape.remove(collection, record.id)

    brainshape.segment(collection, cohort / "target.nii.gz", k=1, threads=1, progress=remove)
    assert not any(record.image in name for name in contents(collection))


def specks(shape, *places):
    voxels = np.zeros(shape, np.float32)
    voxels[tuple(np.transpose(places))] = 1
    return voxels


ODD_SCANS = {
    "tiny noise": (np.random.default_rng(0).random((6, 7, 6)), [1, 1, 1]),
    "a rod": (np.random.default_rng(0).random((6, 6, 301)), [1, 1, 1]),
    "two slices": (np.random.default_rng(0).random((2, 31, 33)), [3, 3, 20]),
    "metres": (np.random.default_rng(0).random((21, 23, 25)), [0.003] * 3),
    "one speck": (specks((15, 15, 15), (7, 7, 7)), [3, 3, 3]),
    "far specks": (specks((70, 70, 70), (8, 8, 8), (61, 60, 62)), [3, 3, 3]),
    "a fine speck": (specks((15, 15, 90), (7, 7, 41)), [0.3, 3, 3]),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ODD_SCANS)
def test_a_scan_that_is_no_brain_is_refused_or_warned_of(collection, tmp_path, name):
    voxels, spacing_mm = ODD_SCANS[name]
    image = Image(voxels, Grid(voxels.shape[::-1], affine_matrix(spacing_mm)), source="odd.nii")
    try:
        result = brainshape.segment(collection, image, tmp_path / "out", k=1)
    except InputError as error:
        assert error.source == "odd.nii"
    else:
        assert any("poorly" in warning for warning in result.warnings)
        assert np.isfinite(result.confidence.voxels).all()


def test_fast_quality_takes_the_nearest_few_atlases_and_loses_little(collection, cohort, monkeypatch):
    monkeypatch.setattr("brainshape._workflows.inputs.options._FAST_ATLASES", 3)
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    fast, default = (brainshape.segment(collection, cohort / "target.nii.gz", quality=q) for q in ("fast", "default"))
    assert mean_dice(default.labels, truth) - 0.05 < mean_dice(fast.labels, truth) != mean_dice(default.labels, truth)
    assert (len(fast.atlases), len(default.atlases)) == (3, 4)


def test_atlases_that_are_made_ready_ahead_are_read_once_and_then_let_go(collection, monkeypatch):
    store, read = Store(collection), []
    with thread_limit(2), started_job(store, LabellingOptions(), SILENT) as job:
        original = prepared._prepared_scan
        monkeypatch.setattr(prepared, "_prepared_scan", lambda *given: read.append(given[1].id) or original(*given))
        with atlases_ahead(job):
            for helper in [one for one in threading.enumerate() if one.name == "brainshape-ahead"]:
                helper.join()
            assert len(read) == 4
            scans = [weakref.ref(job.scan(record)) for record in store.atlases()]
        assert sorted(read) == sorted(record.id for record in store.atlases())
        assert [scan() for scan in scans] == [None] * 4
