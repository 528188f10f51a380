"""The main job: its cost, and its accuracy on the targets."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
from bench import BRAINS, CROPS, THREADS, command, dice, rows, scan, show, timed, truth, uncached
from threadpoolctl import threadpool_limits

import brainshape
from brainshape._workflows.collection.stored_correction import LEARNED_FUSION
from brainshape._workflows.inputs.choices import FUSIONS

sys.path.append(str(Path(__file__).resolve().parents[1]))
from structures import compare


def segment_cost(run):
    """`add` and `segment` as whole commands, with nothing cached."""
    collection = run.folder / "fresh"
    shutil.rmtree(collection, ignore_errors=True)
    added = command("add", collection, BRAINS / "atlases.csv", "--label-names", BRAINS / "label-names.csv")
    show("add", **run.cost(added), pairs_a_scan=added.seconds / run.pair_seconds / 15)

    def labelled(what, brain, *options, threads=THREADS):
        output = run.folder / "labelled"
        done = uncached(collection, "segment", collection, scan(brain), "-o", output, *options, threads=threads)
        show(f"{brain}, {what}", **run.cost(done), dice=dice(output / "labels.nii.gz", truth(brain)))
        return done.seconds

    two = labelled("default", "1003")
    show("Two threads against one", ratio=labelled("one thread", "1003", threads=1) / two, machine=machine_ratio())
    labelled("default", "1128")
    for brain, quality in product(("1003", "1128"), ("fast", "best")):
        labelled(quality, brain, "--quality", quality)


def machine_ratio():
    """How much more plain arithmetic two threads do here than one, which no program can better."""
    square = np.ones((192, 192), np.float32)

    def seconds(threads):
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            return timed(lambda: list(pool.map(lambda _: [(square @ square).size for _ in range(500)], range(8))))[1]

    return float(np.median([seconds(1) / seconds(2) for _ in range(5)]))


def brains(run):
    """The 11 targets by the default and `--quality fast`, with nothing learned, beside a majority vote."""
    collection, found = run.atlases(), {}
    (collection / LEARNED_FUSION).unlink(missing_ok=True)
    for row in rows(BRAINS / "targets.csv"):
        result, true = brainshape.segment(collection, scan(row["id"])), brainshape.read_labels(truth(row["id"]))
        majority, ratios = (
            brainshape.segment(collection, scan(row["id"]), fusion="majority"),
            compare(result.labels, true).ratios,
        )
        found[row["id"]] = {
            "majority": dice(majority.labels, true),
            "default": dice(result.labels, true),
            "expected_majority": majority.expected_dice,
            "expected": result.expected_dice,
            "calibration_error": calibration_error(result, true),
            **{name: ratios[name] for name in ("white", "cortex", "hippocampus")},
        }
        found[row["id"]]["fast"] = dice(brainshape.segment(collection, scan(row["id"]), quality="fast").labels, true)
        show(f"{row['id']}, aged {row['age']}", **found[row["id"]], qc=result.qc, warnings=result.warnings)
    show_means(found)


def learned_brains(run):
    """The 11 targets after `learn fusion`, by `segment` and by `propagate`."""
    collection, found, targets = run.atlases(), {}, rows(BRAINS / "targets.csv")
    show("learn fusion", seconds=command("learn", "fusion", collection).seconds)
    for brain in (row["id"] for row in targets):
        found[brain] = {"learned": dice(brainshape.segment(collection, scan(brain)).labels, truth(brain))}
    unlabelled = run.folder / "unlabelled.csv"
    unlabelled.write_text("id,image\n" + "".join(f'{r["id"]},"{scan(r["id"])}"\n' for r in targets), encoding="utf-8")
    brainshape.add(collection, unlabelled)
    done = command("propagate", collection, "-o", run.folder / "propagated")
    show("propagate, with the atlases' pairs cached", seconds=done.seconds, GB=done.peak_gb)
    for outcome in done.result["scans"]:
        if (brain := outcome["id"]) in found:
            found[brain]["propagate"] = dice(run.folder / "propagated" / brain / "labels.nii.gz", truth(brain))
            show(brain, **found[brain], **{k: outcome[k] for k in ("expected_dice", "indirect")})
    show_means(found)


def show_means(found):
    old = {row["id"] for row in rows(BRAINS / "targets.csv") if int(row["age"]) > 60}
    for name, group in (("Over 60", old), ("The others", set(found) - old), ("All", set(found))):
        show(name, **{figure: np.mean([found[brain][figure] for brain in group]) for figure in found["1003"]})


def mice(run):
    """Each mouse from the other seven. The first four took part in fitting the constants."""
    scores = brainshape.evaluate_labels(run.mice(), fusions=("patch", "majority")).scores
    for fusion in ("patch", "majority"):
        own = [score for score in scores if score.fusion == fusion]
        by_mouse = [np.mean([s.dice for s in own if s.id == f"mouse{n}"]) for n in range(1, 9)]
        show(fusion, dice=np.mean(by_mouse), last_four=np.mean(by_mouse[4:]))


def calibration_error(result, true):
    """The expected one, in ten bins, over the voxels that either the result or the truth labels."""
    brain = (result.labels.voxels != 0) | (true.voxels != 0)
    confidence, right = result.confidence.voxels[brain], (result.labels.voxels == true.voxels)[brain]
    return np.abs(np.bincount(np.minimum(10 * confidence, 9).astype(int), confidence - right)).sum() / brain.sum()


def options(run):
    """Brain 1003 by the other options."""
    collection, true = run.atlases(), brainshape.read_labels(truth("1003"))
    for chosen in ({"fusion": "gif"}, {"quality": "best"}):
        show(chosen, dice=dice(brainshape.segment(collection, scan("1003"), **chosen).labels, true))


def hippocampus(run):
    """Dice on the 20 hippocampus targets."""
    targets = rows(CROPS / "targets.csv")

    def score(what, label):
        scores = [dice(label(row), CROPS / row["labels"], (1, 2)) for row in targets]
        show(what, dice=np.mean(scores), worst=min(scores))

    def segmenting(collection, **chosen):
        return lambda row: brainshape.segment(collection, CROPS / row["image"], **chosen).labels

    for count in (15, 40):
        collection = run.crops(count)
        (collection / LEARNED_FUSION).unlink(missing_ok=True)
        for name in FUSIONS if count == 15 else FUSIONS[:1]:
            score(f"{count} atlases, {name}", segmenting(collection, fusion=name, k=count))
        brainshape.learn_fusion(collection)
        score(f"{count} atlases, learned", segmenting(collection, k=count))
    collection, output = run.crops(15), run.folder / "propagated crops"
    brainshape.add(collection, [CROPS / row["image"] for row in targets])
    for name in ("patch", "gif"):
        brainshape.propagate(collection, output, fusion=name)
        score(f"15 atlases, propagate, {name}", lambda row: output / row["id"] / "labels.nii.gz")
