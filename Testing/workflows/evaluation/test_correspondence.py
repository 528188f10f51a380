"""`evaluate landmarks` and `evaluate deformations`."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support import assert_refused, run_cli

import brainshape
from brainshape._workflows.evaluation.deformations import _label_errors


def marked(cohort, folder, second):
    """A collection of atlas1 with its landmarks, and atlas2 with these."""
    brainshape.write(second, folder / "second.mrk.json")
    rows = [("a", cohort / "atlas1.nii.gz", cohort / "atlas1.mrk.json")]
    rows += [("b", cohort / "atlas2.nii.gz", "second.mrk.json")]
    with (folder / "scans.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("id", "image", "landmarks"), *rows])
    brainshape.add(folder / "marked", folder / "scans.csv")
    return folder / "marked"


def test_landmark_errors_are_those_of_match_paired_by_name(cohort, tmp_path):
    truth = brainshape.read_landmarks(cohort / "atlas2.mrk.json")
    collection = marked(cohort, tmp_path, brainshape.Landmarks(truth.names[:0:-1], truth.points_lps[:0:-1]))
    options = "--method", "affine", "registration", "--pairs", 1, "-o", tmp_path / "out", "--json"
    result = run_cli("evaluate", "landmarks", collection, *options).json
    files = (cohort / name for name in ("atlas1.nii.gz", "atlas1.mrk.json", "atlas2.nii.gz"))
    found = brainshape.match(*files, method="affine")
    errors_mm = np.linalg.norm(found.landmarks.points_lps - truth.points_lps, axis=1)[1:]
    flagged, (affine, registration) = np.array(found.flagged[1:]), result["methods"]
    assert [s["error_mm"] for s in result["scores"] if s["method"] == "affine"] == pytest.approx(errors_mm, abs=1e-3)
    assert (affine["points"], affine["flagged"]) == (len(errors_mm), flagged.sum())
    for column, which in (("flagged_mm", flagged), ("unflagged_mm", ~flagged)):
        assert affine[column] == (pytest.approx(errors_mm[which].mean(), abs=1e-3) if which.any() else None)
    assert registration["mean_mm"] < affine["mean_mm"]
    assert result["warnings"][0] == "Used 1 of the 2 ordered pairs."
    assert truth.names[0] in result["warnings"][1]
    assert len((tmp_path / "out" / "scores.csv").read_text().splitlines()) == 1 + 2 * len(errors_mm)


def test_simulated_deformations(cohort, tmp_path):
    truth = "--labels", cohort / "target_labels.nii.gz", "--landmarks", cohort / "target.mrk.json"
    options = "--method", "affine", "fast", "--count", 1, "-o", tmp_path, "--json"
    methods = run_cli("evaluate", "deformations", cohort / "target.nii.gz", *truth, *options).json["methods"]
    none, affine, fast, match = methods
    assert none["mean_mm"] == pytest.approx(4, abs=0.3)
    assert fast["mean_mm"] < 0.5 * affine["mean_mm"] < 0.5 * none["mean_mm"]
    assert fast["overlap"] > none["overlap"] + 0.2
    assert max(fast["landmark_mm"], match["landmark_mm"]) < 0.5 * none["landmark_mm"]
    with (tmp_path / "methods.csv").open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["none", "affine", "fast", "match"]


def test_overlap_and_volume_error():
    truth = brainshape.LabelMap(np.array([[[1, 1, 1, 1, 2, 0]]]), brainshape.Grid((6, 1, 1), np.eye(4)))
    found = replace(truth, voxels=np.array([[[0, 0, 1, 1, 1, 3]]]))
    assert _label_errors(found, truth) == pytest.approx(((2 / 5 + 0) / 2, (1 / 4 + 1) / 2))


def test_bad_input(cohort, shared_collection):
    landmarks, deformations = ("evaluate", "landmarks"), ("evaluate", "deformations", cohort / "target.nii.gz")
    assert_refused(run_cli(*landmarks, shared_collection), shared_collection, "no two different scans")
    assert_refused(run_cli(*landmarks, shared_collection, "--method", "pca"), "needs a model")
    assert_refused(run_cli(*deformations, "--count", 0), "count")
    assert_refused(run_cli(*deformations, "--method", "fast", "--scales", 3), "only the method hammer")
    assert_refused(run_cli(*deformations, "--scales", "absent.npz"), "absent.npz")
