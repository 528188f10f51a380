"""The main job on real scans. Each floor lies a little under what the job reaches."""

import csv

import numpy as np
from support import mean_dice

import brainshape


def first_rows(table, count):
    rows = list(csv.DictReader(table.read_text().splitlines()))[:count]
    return [(row["id"], table.parent / row["image"], table.parent / row["labels"]) for row in rows]


def dice_of_targets(folder, atlases, targets, scratch):
    with (scratch / "atlases.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([("id", "image", "labels"), *first_rows(folder / "atlases.csv", atlases)])
    brainshape.add(scratch / "collection", scratch / "atlases.csv")
    scores = []
    for _, image, labels in first_rows(folder / "targets.csv", targets):
        result = brainshape.segment(scratch / "collection", image)
        assert not [warning for warning in result.warnings if "poorly" in warning]
        scores.append(mean_dice(result.labels, brainshape.read_labels(labels)))
    return scores


def test_a_brain_from_three_atlases(data, tmp_path):
    assert dice_of_targets(data / "miccai2012", 3, 1, tmp_path)[0] > 0.71
    assert max(pair.stat().st_size for pair in tmp_path.glob("collection/cache/*.npz")) < 20e6


def test_hippocampus_crops_from_five_atlases(data, tmp_path):
    assert np.mean(dice_of_targets(data / "hippocampus", 5, 3, tmp_path)) > 0.84


def test_the_default_does_not_lose_on_a_mouse_and_each_fusion_knows_its_dice(data, tmp_path):
    mice = data / "mice"
    rows = [f'{n},"{mice}/mouse{n}.nii.gz","{mice}/mouse{n}_labels.nii.gz"' for n in range(1, 8)]
    (tmp_path / "mice.csv").write_text("\n".join(["id,image,labels", *rows]))
    brainshape.add(tmp_path / "mice", tmp_path / "mice.csv")
    scores, truth = {}, brainshape.read_labels(mice / "mouse8_labels.nii.gz")
    for fusion in ("patch", "gif", "majority"):
        result = brainshape.segment(tmp_path / "mice", mice / "mouse8.nii.gz", fusion=fusion)
        scores[fusion] = mean_dice(result.labels, truth)
        assert result.qc == "pass" and abs(result.expected_dice - scores[fusion]) < 0.03
    assert scores["patch"] > scores["majority"] - 0.002
