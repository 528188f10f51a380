"""Landmark matching. The methods were tuned on the first 8 atlases, which here are only learned from."""

import csv
import itertools
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
from bench import BRAINS, DATA, SUBCORTICAL, THREADS, command, paired, rows, scan, show, truth
from centroids import derived_landmarks
from sklearn.metrics import roc_auc_score

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._methods.preparation.work_grid import prepare
from brainshape._methods.registration import register_pair
from brainshape._methods.validation.simulation import simulate
from brainshape._methods.wavelet_attributes.frames import frame_of
from brainshape._workflows.derived.prepared import in_order
from brainshape._workflows.landmarks.model_file import read_model

AFIDS, RATED = DATA / "afids", DATA / "fiducials"
TRAINING = 8
PLAIN = ("affine", "direct", "registration", "refined")
THROUGH = "collection"  # the default method, through a collection
WITH_MODEL = ("pca", "shape", "refined")


def fiducials(run):
    """The 32 expert fiducials, both ways. Each model is learned from the source's fiducials, carried to the atlases."""
    pooled = []
    for source, target in (("colin27", "icbm152"), ("icbm152", "colin27")):
        images = [AFIDS / f"{name}_brain.nii.gz" for name in (source, target)]
        given, true = (brainshape.read_landmarks(AFIDS / f"{name}.fcsv") for name in (source, target))
        path = run.folder / f"{source}.npz"
        brainshape.learn_landmarks(training(run), path, image=images[0], landmarks=given, threads=THREADS)
        pooled.append(errors(*map(brainshape.read_image, images), given, true.points_lps, path))
        run.record("matches", f"Fiducials, {source} to {target}", **mean_errors(pooled[-1:]))
    misses = [one["refined"][0] for one in pooled]
    # The fiducials were placed on other copies of the templates. An offset that all share is the copies', not ours.
    offsets = [np.median(one, axis=0) for one in misses]
    for title, error_mm in {
        "The default": errors_mm(pooled, "refined"),
        "The default, less the offset that all points share": np.linalg.norm(
            np.concatenate([one - offset for one, offset in zip(misses, offsets, strict=True)]), axis=1
        ),
    }.items():
        run.record("fiducials", title, mean_mm=error_mm.mean(), median_mm=np.median(error_mm))
    run.record("fiducials", "That offset", mean_mm=np.linalg.norm(offsets[0]))
    horns_mm = [np.linalg.norm(one[28:30], axis=1) for one in misses]
    run.record("fiducials", "The two ventral occipital horns", mean_mm=np.mean(horns_mm))
    run.record("flags", "Templates", **flags(pooled))


def derived_matches(run):
    """The centroids of 32 deep labels, between the atlases that nothing was tuned on."""
    model, found = derived_model(run), []
    for pair in itertools.pairwise(atlases()[TRAINING:]):
        images = [brainshape.read_image(scan(brain)) for brain in pair]
        found.append(errors(*images, derived(pair[0]), derived(pair[1]).points_lps, model, training(run)))
    run.record("matches", "32 deep labels, on six held-out pairs", **mean_errors(found))
    run.record("flags", "Deep labels", **flags(found))


def compact_matches(run):
    """Likewise for the 32 most compact of all labels, of which half lie in the cortex."""
    found = []
    for pair in itertools.pairwise(atlases()[TRAINING:]):
        images, labels = (
            [brainshape.read_image(scan(b)) for b in pair],
            [brainshape.read_labels(truth(b)) for b in pair],
        )
        given, true = derived_landmarks(labels[0], 32), derived_landmarks(labels[1], 1000)
        shared = tuple(name for name in given.names if name in true.names)
        given = brainshape.Landmarks(shared, in_order(given, shared))
        found.append(errors(*images, given, in_order(true, shared), collection=unmarked(run)))
    run.record("matches", "The 32 most compact labels, half of them cortex", **mean_errors(found))
    gain = paired(errors_mm(found, "registration"), errors_mm(found, THROUGH))
    run.record("match_gains", "Through a collection, on the compact labels", **gain)
    run.record("flags", "Compact labels", **flags(found))


def simulated_matches(run):
    """The same points under simulated warps of 4 mm."""
    found = []
    for seed, brain in enumerate(atlases()[-2:], 100):
        image = brainshape.read_image(scan(brain))
        warped = simulate(image, seed)
        found.append(errors(image, warped.image, derived(brain), warped.moved(derived(brain)).points_lps))
    run.record("matches", "Simulated warps of 4 mm", **mean_errors(found))


def attribute_specificity(run):
    """Xue's table 1 on unseen atlases: each derived point's share of the likelihood under every point's model."""
    model = read_model(derived_model(run), derived(atlases()[0]))
    reference, energies = prepare(brainshape.read_image(scan(atlases()[0]))), []
    frame = frame_of(reference, model.spacing_mm, model.intensities)
    for brain in atlases()[TRAINING:]:
        other = prepare(brainshape.read_image(scan(brain)))
        to_other = register_pair(reference, other, "affine").first_to_second
        points = frame.index(apply_matrix(np.linalg.inv(to_other), derived(brain).points_lps))
        vectors = frame.attributes(other, to_other).at(points) @ model.weights
        energies.append([gaussian.energy(vectors) for gaussian in model.attributes])
    energies = np.array(energies)  # [scan, model, point]
    likelihood = np.exp((energies.min(axis=2, keepdims=True) - energies) / 2)
    table = (likelihood / likelihood.sum(axis=2, keepdims=True)).mean(axis=0)
    for name, row in list(zip(model.names, table, strict=True))[:10]:
        print(f"{name:>12}", *(f"{value:.2f}" for value in row[:10]))
    right = energies.argmin(axis=2) == np.arange(len(table))
    own = np.diag(table)
    show(
        "All 32",
        own_share=own.mean(),
        own_point_first=right.mean(),
        diagonal_rows=(table.argmax(axis=1) == np.arange(len(table))).sum(),
    )


def raters_landmarks(run):
    """Each of four people from each other one, and from all three, as a user gets them."""
    people = [row["id"] for row in rows(RATED / "scans.csv")]
    true = {one: brainshape.read_landmarks(RATED / f"{one}.fcsv") for one in people}
    found = {"One source": [], "The other three": []}
    for person in people:
        others, subject = [one for one in people if one != person], RATED / f"{person}.nii.gz"
        singly = [errors(RATED / f"{one}.nii.gz", subject, true[one], true[person].points_lps) for one in others]
        jointly = brainshape.match(
            RATED / f"{others[0]}.nii.gz", true[others[0]], subject, collection=rated(run), threads=THREADS
        )
        mean_miss = np.mean([one["registration"][0] for one in singly], axis=0)
        found["One source"] += singly
        found["The other three"].append(
            {
                "registration": (mean_miss, None),
                "refined": (jointly.landmarks.points_lps - true[person].points_lps, jointly),
            }
        )
    for title, runs in found.items():
        # A landmark's errors in several people are alike, so the interval is over the 32 landmarks.
        plain, ours = (errors_mm(runs, method).reshape(-1, 32) for method in ("registration", "refined"))
        run.record("raters", title, **paired(plain.mean(axis=0), ours.mean(axis=0)), median_mm=np.median(ours))
        run.record("flags", f"Four people, from {title.lower()}", **flags(runs))


def match_cost(run):
    """The default `match` of 32 landmarks, as a whole command, with no pair cached."""
    inputs = [RATED / name for name in ("trt04.nii.gz", "trt04.fcsv", "trt14.nii.gz")]
    brainshape.match(*inputs)  # compiles the kernels
    matching = "match", *inputs, "-o", run.folder / "matched.mrk.json"
    run.record("costs", "`match`, 32 landmarks", **run.cost(command(*matching)))
    shutil.rmtree(rated(run) / "cache", ignore_errors=True)
    from_three = command(*matching, "--collection", rated(run))
    run.record("costs", "`match`, 32 landmarks from three sources", **run.cost(from_three))


@cache
def rated(run):
    """A collection of the four people. `match` leaves a subject's own landmarks out."""
    brainshape.add(run.folder / "rated", RATED / "scans.csv")
    return run.folder / "rated"


def errors(image, subject, given, true_lps, model=None, collection=None):
    """Each method's misses in mm, and its result."""
    options = {method: {"method": method} for method in PLAIN}
    if model:
        options |= {"model" if m == "refined" else m: {"method": m, "model": model} for m in WITH_MODEL}
    if collection:
        options[THROUGH] = {"collection": collection}
    found = {name: brainshape.match(image, given, subject, threads=THREADS, **own) for name, own in options.items()}
    return {name: (one.landmarks.points_lps - true_lps, one) for name, one in found.items()}


def errors_mm(runs, method):
    """One method's error at each point of these results of `errors`."""
    return np.linalg.norm(np.concatenate([one[method][0] for one in runs]), axis=1)


def mean_errors(runs):
    return {method: errors_mm(runs, method).mean() for method in runs[0]}


def flags(runs):
    """How well the default method's error bars hold, and tell the points that are over 3 mm off."""
    error_mm, results = errors_mm(runs, "refined"), [one["refined"][1] for one in runs]
    bars_mm, flagged = (np.concatenate([getattr(one, name) for one in results]) for name in ("error_mm", "flagged"))
    figures = {
        "AUC": roc_auc_score(error_mm > 3, bars_mm),
        "within": np.mean(error_mm < bars_mm),
        "flagged": f"{flagged.sum()} of {len(flagged)}",
    }
    if flagged.any() and not flagged.all():
        figures |= {"flagged_mm": error_mm[flagged].mean(), "rest_mm": error_mm[~flagged].mean()}
    return figures


def atlases():
    return [row["id"] for row in rows(BRAINS / "atlases.csv")]


@cache
def derived(brain):
    """The centroids of the first atlas's 32 most compact labels that are not cortex, on this brain."""
    labels = brainshape.read_labels(truth(brain))
    deep = replace(labels, voxels=np.where(np.isin(labels.voxels, SUBCORTICAL), labels.voxels, 0))
    if brain == atlases()[0]:
        return derived_landmarks(deep, 32)
    names = derived(atlases()[0]).names
    return brainshape.Landmarks(names, in_order(derived_landmarks(deep, len(SUBCORTICAL)), names))


@cache
def training(run):
    """A collection of the first atlases, with their derived landmarks."""
    table = run.folder / "landmarked.csv"
    with table.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(("id", "image", "landmarks"))
        for brain in atlases()[:TRAINING]:
            brainshape.write(derived(brain), run.folder / f"{brain}.mrk.json")
            writer.writerow((brain, scan(brain), f"{brain}.mrk.json"))
    brainshape.add(table.with_suffix(""), table)
    return table.with_suffix("")


@cache
def unmarked(run):
    """The same atlases without landmarks, which can only be passed through."""
    brainshape.add(run.folder / "unmarked", [scan(brain) for brain in atlases()[:TRAINING]])
    return run.folder / "unmarked"


@cache
def derived_model(run):
    brainshape.learn_landmarks(training(run), run.folder / "derived.npz", threads=THREADS)
    return run.folder / "derived.npz"
