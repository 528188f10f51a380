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
