import csv

import numpy as np
import pytest
from support import assert_refused, mean_dice, run_cli

import brainshape


def table(path, *rows, header=("id", "image", "labels")):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def row(cohort, name, scan_id=None):
    return scan_id or name, cohort / f"{name}.nii.gz", cohort / f"{name}_labels.nii.gz"


def test_held_out_scores_are_those_of_segment(collection, cohort, tmp_path):
    targets = table(tmp_path / "t.csv", row(cohort, "target"), ("bare", cohort / "atlas1.nii.gz", ""))
    words = "evaluate", "labels", collection, "--targets", targets, "-k", 2, "-o", tmp_path / "out", "--json"
    result = run_cli(*words).json
    assert result["warnings"] == ["Skipped 'bare', which has no labels."]
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    assert [one["fusion"] for one in result["fusions"]] == ["patch", "gif", "majority"]
    for one in result["fusions"]:
        labels = brainshape.segment(collection, cohort / "target.nii.gz", k=2, fusion=one["fusion"]).labels
        assert one["dice"] == pytest.approx(mean_dice(labels, truth))
        assert f"{one['dice']:.3f}" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    with (tmp_path / "out" / "scores.csv").open() as file:
        assert [float(r["dice"]) for r in csv.DictReader(file)] == [round(s["dice"], 4) for s in result["scores"]]

    half = np.indices(truth.grid.shape)[2] < truth.grid.size[0] // 2
    brainshape.write(brainshape.LabelMap(half.astype(np.uint8), truth.grid), tmp_path / "half.nii.gz")
    table(targets, (*row(cohort, "target"), "half.nii.gz"), header=("id", "image", "labels", "coverage"))
    (partly,) = brainshape.evaluate_labels(collection, targets=targets, fusions="majority", k=2).fusions
    assert partly.dice == pytest.approx(
        mean_dice(*(brainshape.LabelMap(one.voxels * half, truth.grid) for one in (labels, truth)))
    )


def test_leave_one_out_also_leaves_out_a_copy(collection, cohort, tmp_path):
    brainshape.remove(collection, ["atlas3", "atlas4"])
    brainshape.add(collection, table(tmp_path / "t.csv", row(cohort, "atlas1", "copy")))
    result = brainshape.evaluate_labels(collection, tmp_path / "out", fusions="majority", k=1)
    assert {score.id for score in result.scores} == {"atlas1", "atlas2", "copy"}
    assert "No learned correction is used" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    brainshape.remove(collection, ["atlas1", "copy"])
    labels = brainshape.segment(collection, cohort / "atlas1.nii.gz", fusion="majority").labels
    expected = mean_dice(labels, brainshape.read_labels(cohort / "atlas1_labels.nii.gz"))
    assert np.mean([score.dice for score in result.scores if score.id == "copy"]) == pytest.approx(expected)
    assert_refused(run_cli("evaluate", "labels", collection), "needs two different labelled scans")


def test_targets_without_labels_are_refused(shared_collection, cohort):
    run = run_cli("evaluate", "labels", shared_collection, "--targets", cohort / "target.nii.gz")
    assert_refused(run, "none has labels")


def test_a_target_is_labelled_within_its_brain_mask(coarse, tmp_path):
    brainshape.add(collection := tmp_path / "c", [row(coarse, f"atlas{n}")[1:] for n in (1, 2)])
    _, image, labels = row(coarse, "target")
    truth = brainshape.read_labels(labels)
    half = (truth.voxels != 0) & (np.indices(truth.grid.shape)[0] > len(truth.voxels) // 3)
    mask, empty = (brainshape.LabelMap(one.view(np.uint8), truth.grid) for one in (half, half & False))
    targets = [{"id": i, "image": image, "labels": labels, "brain_mask": m} for i, m in (("a", mask), ("b", empty))]
    result = brainshape.evaluate_labels(collection, targets=targets, fusions="majority")
    alone = brainshape.segment(collection, image, fusion="majority", mask=mask)
    assert result.fusions[0].dice == pytest.approx(mean_dice(alone.labels, truth))
    assert "Skipped 'b'" in (said := " ".join(result.warnings)) and "the mask is empty" in said
