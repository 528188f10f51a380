"""Landmark matching. The methods were tuned on the first 8 atlases, which here only train models."""

import csv
import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from bench import BRAINS, DATA, SUBCORTICAL, THREADS, command, paired, rows, scan, show, truth
from centroids import derived_landmarks
from sklearn.metrics import roc_auc_score

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._core.progress import SILENT
from brainshape._methods.preparation.work_grid import prepare
from brainshape._methods.registration import register_pair
from brainshape._methods.validation.simulation import simulate
from brainshape._methods.wavelet_attributes.frames import frame_of
from brainshape._methods.wavelet_attributes.matching import FLAG_BELOW
from brainshape._workflows.derived.prepared import in_order
from brainshape._workflows.jobs.running import job
from brainshape._workflows.landmarks.match import match_prepared
from brainshape._workflows.landmarks.model_file import read_model

AFIDS = DATA / "afids"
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
        pooled.append(
            errors(*map(brainshape.read_image, images), given, true.points_lps, read_model(path, given), training(run))
        )
        run.record("matches", f"Fiducials, {source} to {target}", **mean_errors(pooled[-1:]))
    misses = [one["refined"][0] for one in pooled]
    # The fiducials were placed on other copies of the templates. An offset that all share is the copies', not ours.
    offsets = [np.median(one, axis=0) for one in misses]
    for title, error_mm in {
        "The default": errors_mm(pooled, "refined"),
        "Through a collection": errors_mm(pooled, THROUGH),
        "The default, less the offset that all points share": np.linalg.norm(
            np.concatenate([one - offset for one, offset in zip(misses, offsets, strict=True)]), axis=1
        ),
    }.items():
        run.record("fiducials", title, mean_mm=error_mm.mean(), median_mm=np.median(error_mm))
    run.record("fiducials", "That offset", mean_mm=np.linalg.norm(offsets[0]))
    horns_mm = [np.linalg.norm(one[28:30], axis=1) for one in misses]
    run.record("fiducials", "The two ventral occipital horns", mean_mm=np.mean(horns_mm))
    gain = paired(errors_mm(pooled, "registration"), errors_mm(pooled, "refined"))
    run.record("match_gains", "The default, on the fiducials", **gain)
    run.record("flags", "Fiducials", **flags(pooled))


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
        found.append(errors(*images, given, in_order(true, shared), collection=training(run)))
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
    model, reference, energies = derived_model(run), prepare(brainshape.read_image(scan(atlases()[0]))), []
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


def match_cost(run):
    """The default `match` of 32 landmarks, as a whole command."""
    inputs = [AFIDS / name for name in ("colin27_brain.nii.gz", "colin27.fcsv", "icbm152_brain.nii.gz")]
    brainshape.match(*inputs, method="affine")  # compiles the attributes' kernel
    run.record(
        "costs", "`match`, 32 landmarks", **run.cost(command("match", *inputs, "-o", run.folder / "matched.mrk.json"))
    )


def errors(image, subject, given, true_lps, model=None, collection=None):
    """Each method's misses in mm and its reliabilities. As `match` does it, but with the registrations shared."""
    found = {}
    with job(THREADS, None):
        scans = prepare(image), prepare(subject)
        affine, deformable = (register_pair(*scans, stage) for stage in ("affine", "fast"))
        for method, used in [(m, None) for m in PLAIN] + [(m, model) for m in WITH_MODEL if model]:
            start = deformable if method in ("registration", "refined") else affine
            points_lps, reliability = match_prepared(scans, start, given.points_lps, method, used, SILENT)
            found["model" if used and method == "refined" else method] = points_lps - true_lps, reliability
    if collection:
        through = brainshape.match(image, given, subject, collection=collection, threads=THREADS)
        found[THROUGH] = through.landmarks.points_lps - true_lps, np.array(through.reliability)
    return found


def errors_mm(runs, method):
    """One method's error at each point of these results of `errors`."""
    return np.linalg.norm(np.concatenate([one[method][0] for one in runs]), axis=1)


def mean_errors(runs):
    return {method: errors_mm(runs, method).mean() for method in runs[0]}


def flags(runs):
    """How well the default method's reliability tells the points that are over 3 mm off."""
    error_mm, reliability = errors_mm(runs, "refined"), np.concatenate([one["refined"][1] for one in runs])
    flagged = reliability < FLAG_BELOW
    figures = {"AUC": roc_auc_score(error_mm > 3, -reliability), "flagged": f"{flagged.sum()} of {len(flagged)}"}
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
def derived_model(run):
    brainshape.learn_landmarks(training(run), run.folder / "derived.npz", threads=THREADS)
    return read_model(run.folder / "derived.npz", derived(atlases()[0]))
