"""The main job: its cost, and its accuracy on the targets."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from bench import BRAINS, CROPS, THREADS, command, dice, rows, scan, show, timed, truth, uncached
from structures import compare
from threadpoolctl import threadpool_limits

import brainshape
from brainshape._workflows.collection.stored_correction import LEARNED_FUSION
from brainshape._workflows.inputs.choices import FUSIONS


def segment_cost(run):
    """`add` and `segment` as whole commands, with nothing cached.

    A second thread does not halve the time. Starting Python takes an eighth of it, and examining the scan,
    searching and writing use the second core only in part.
    """
    collection = run.folder / "fresh"
    shutil.rmtree(collection, ignore_errors=True)
    added = command("add", collection, BRAINS / "atlases.csv", "--label-names", BRAINS / "label-names.csv")
    run.record("costs", "`add`, for each atlas", pairs=added.seconds / run.pair_seconds / 15, GB=added.peak_gb)
    output = run.folder / "labelled"

    def labelled(brain, *options, threads=THREADS):
        return uncached(collection, "segment", collection, scan(brain), "-o", output, *options, threads=threads)

    two, one = labelled("1003"), labelled("1003", threads=1)
    run.record("costs", "`segment`, stripped brain 1003, from 15 atlases", **run.cost(two))
    run.record("costs", "The same on one thread", **run.cost(one))
    run.record("speed", "Two threads against one, for `segment`", value=one.seconds / two.seconds)
    run.record("speed", "Two threads against one, for plain arithmetic in that run", value=machine_ratio())
    for quality in ("fast", "best"):
        run.record("costs", f"The same with `--quality {quality}`", **run.cost(labelled("1003", "--quality", quality)))
    largest = max(labelled(row["id"]).peak_gb for row in rows(BRAINS / "targets.csv"))
    run.record("costs", "The most for any of the 11 brains", GB=largest)
    for name, quality in {"BrainShape, `fast`": "fast", "BrainShape": "default", "BrainShape, `best`": "best"}.items():
        pairs = labelled("1128", "--quality", quality).seconds / run.pair_seconds
        run.record("fusing", name, pairs=pairs, dice=dice(output / "labels.nii.gz", truth("1128")))


def machine_ratio():
    """How much more plain arithmetic two threads do here than one, which no program can better."""
    square = np.ones((192, 192), np.float32)

    def seconds(threads):
        with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            return timed(lambda: list(pool.map(lambda _: [(square @ square).size for _ in range(500)], range(8))))[1]

    return float(np.median([seconds(1) / seconds(2) for _ in range(5)]))


def brains(run):
    """The 11 targets at each quality, with nothing learned, beside a majority vote."""
    collection, found, ages, too_high = run.atlases(), {}, {}, []
    others = {"fast": [], "best": []}
    (collection / LEARNED_FUSION).unlink(missing_ok=True)
    for row in rows(BRAINS / "targets.csv"):
        result, true = brainshape.segment(collection, scan(row["id"])), brainshape.read_labels(truth(row["id"]))
        majority, ratios = (
            brainshape.segment(collection, scan(row["id"]), fusion="majority"),
            compare(result.labels, true).ratios,
        )
        title = f"{row['id']}, aged {row['age']}"
        show(title, qc=result.qc, warnings=result.warnings)
        ages[title] = int(row["age"])
        found[title] = {
            "majority": dice(majority.labels, true),
            "default": dice(result.labels, true),
            "expected": result.expected_dice,
            "white": ratios["white"] - 1,
            "cortex": ratios["cortex"] - 1,
            "hippocampus": ratios["hippocampus"] - 1,
            "calibration_error": calibration_error(result, true),
        }
        for quality, scores in others.items():
            scores.append(dice(brainshape.segment(collection, scan(row["id"]), quality=quality).labels, true))
        too_high.append(majority.expected_dice - found[title]["majority"])
    misses = [abs(figures["expected"] - figures["default"]) for figures in found.values()]
    old = [title for title in ages if ages[title] > 60]
    for name, group in {"Under 60": ages.keys() - old, "Over 60": old, "All": ages}.items():
        found[name] = {column: np.mean([found[one][column] for one in group]) for column in found[old[0]]}
    for title, figures in found.items():
        run.record("brains", title, **figures)
    run.record("labelling", "The expected Dice's mean error", value=np.mean(misses))
    run.record("labelling", "The expected Dice's largest error", value=max(misses))
    run.record("labelling", "Its excess under `--fusion majority`, at age 90", value=too_high[-1])
    run.record("labelling", "What `--quality fast` loses", value=found["All"]["default"] - np.mean(others["fast"]))
    run.record("labelling", "With `--quality best`", value=np.mean(others["best"]))


def learned_brains(run):
    """The 11 targets after `learn fusion`, by `segment` and by `propagate`."""
    collection, targets = run.atlases(), rows(BRAINS / "targets.csv")
    show("learn fusion", seconds=command("learn", "fusion", collection).seconds)
    learned = [dice(brainshape.segment(collection, scan(row["id"])).labels, truth(row["id"])) for row in targets]
    run.record("labelling", "The 11 brains after `learn fusion`", value=np.mean(learned))
    unlabelled = run.folder / "unlabelled.csv"
    unlabelled.write_text("id,image\n" + "".join(f'{r["id"]},"{scan(r["id"])}"\n' for r in targets), encoding="utf-8")
    brainshape.add(collection, unlabelled)
    output = run.folder / "propagated"
    done = command("propagate", collection, "-o", output, threads=1)
    run.record("costs", "`propagate`, 26 brains, on one thread", GB=done.peak_gb)
    propagated = [dice(output / row["id"] / "labels.nii.gz", truth(row["id"])) for row in targets]
    run.record("labelling", "The same by `propagate`", value=np.mean(propagated))


def mice(run):
    """Each mouse from the other seven. The first four took part in fitting the constants."""
    scores = brainshape.evaluate_labels(run.mice(), fusions=("patch", "majority")).scores
    for fusion, title in {"patch": "Default", "majority": "Majority vote"}.items():
        own = [score for score in scores if score.fusion == fusion]
        by_mouse = [np.mean([s.dice for s in own if s.id == f"mouse{n}"]) for n in range(1, 9)]
        run.record("mice", title, dice=np.mean(by_mouse), last_four=np.mean(by_mouse[4:]))


def calibration_error(result, true):
    """The expected one, in ten bins, over the voxels that either the result or the truth labels."""
    brain = (result.labels.voxels != 0) | (true.voxels != 0)
    confidence, right = result.confidence.voxels[brain], (result.labels.voxels == true.voxels)[brain]
    return np.abs(np.bincount(np.minimum(10 * confidence, 9).astype(int), confidence - right)).sum() / brain.sum()


def options(run):
    """Brain 1003 by the published fusion."""
    labels = brainshape.segment(run.atlases(), scan("1003"), fusion="gif").labels
    run.record("labelling", "Brain 1003 with `--fusion gif`", value=dice(labels, truth("1003")))


def hippocampus(run):
    """Dice on the 20 hippocampus targets."""
    targets = rows(CROPS / "targets.csv")

    def score(what, label):
        scores = [dice(label(row), CROPS / row["labels"], (1, 2)) for row in targets]
        run.record("hippocampi", what, dice=np.mean(scores))

    def segmenting(collection, **chosen):
        return lambda row: brainshape.segment(collection, CROPS / row["image"], **chosen).labels

    for count in (15, 40):
        collection = run.crops(count)
        (collection / LEARNED_FUSION).unlink(missing_ok=True)
        for name in FUSIONS if count == 15 else FUSIONS[:1]:
            score(f"{count} atlases, `{name}`", segmenting(collection, fusion=name, k=count))
        brainshape.learn_fusion(collection)
        score(f"{count} atlases, after `learn fusion`", segmenting(collection, k=count))
    collection, output = run.crops(15), run.folder / "propagated crops"
    brainshape.add(collection, [CROPS / row["image"] for row in targets])
    for name in ("patch", "gif"):
        brainshape.propagate(collection, output, fusion=name)
        score(
            f"The 15 after `learn fusion`, by `propagate` with `{name}`",
            lambda row: output / row["id"] / "labels.nii.gz",
        )
