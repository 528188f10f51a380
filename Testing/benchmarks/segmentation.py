"""The main job: its cost, and its accuracy on the targets."""

import shutil

import numpy as np
from bench import BRAINS, CORTICAL, CROPS, SUBCORTICAL, command, dice, rows, scan, show, truth

import brainshape
from brainshape._workflows.choices import FUSIONS


def segment_cost(run):
    """`add` and `segment` as whole commands, with nothing cached."""
    collection = run.folder / "fresh"
    shutil.rmtree(collection, ignore_errors=True)
    added = command("add", collection, BRAINS / "atlases.csv", "--label-names", BRAINS / "label-names.csv")
    show("add", **run.cost(added), pairs_a_scan=added.seconds / run.pair_seconds / 15)
    done = command("segment", collection, scan("1003"), "-o", run.folder / "1003")
    show("segment 1003", **run.cost(done), dice=dice(run.folder / "1003" / "labels.nii.gz", truth("1003")))


def brains(run):
    """Dice on the 11 targets."""
    collection, found = run.atlases(), []
    for row in rows(BRAINS / "targets.csv"):
        results = {name: brainshape.segment(collection, scan(row["id"]), fusion=name).labels for name in FUSIONS}
        figures = {name: dice(labels, truth(row["id"])) for name, labels in results.items()}
        figures["cortical"] = dice(results[FUSIONS[0]], truth(row["id"]), CORTICAL)
        figures["other"] = dice(results[FUSIONS[0]], truth(row["id"]), SUBCORTICAL)
        show(f"{row['id']}, aged {row['age']}", **figures)
        found.append(figures)
    show("Mean", **{name: np.mean([figures[name] for figures in found]) for name in found[0]})


def hippocampus(run):
    """Dice on the 20 hippocampus targets."""
    collection, targets = run.crops(15), rows(CROPS / "targets.csv")
    for name in FUSIONS:
        results = (brainshape.segment(collection, CROPS / row["image"], fusion=name).labels for row in targets)
        scores = [dice(labels, CROPS / row["labels"], (1, 2)) for labels, row in zip(results, targets, strict=True)]
        show(f"15 atlases, {name}", dice=np.mean(scores), worst=min(scores))
