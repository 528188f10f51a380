"""Landmark matching. The methods were tuned on the first 8 atlases, which here only train models."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
from bench import BRAINS, DATA, SUBCORTICAL, THREADS, command, rows, scan, show, truth

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._core.progress import SILENT
from brainshape._methods.preparation.work_grid import prepare
from brainshape._methods.registration import register_pair
from brainshape._methods.validation.simulation import derived_landmarks, simulate
from brainshape._methods.wavelet_attributes.frames import frame_of
from brainshape._methods.wavelet_attributes.matching import FLAG_BELOW
from brainshape._workflows.common.jobs import job
from brainshape._workflows.common.prepared import in_order
from brainshape._workflows.landmarks.match import match_prepared
from brainshape._workflows.landmarks.model_file import read_model

AFIDS = DATA / "afids"
TRAINING = 8
PLAIN = ("affine", "direct", "registration", "refined")
WITH_MODEL = ("pca", "shape", "refined")


def fiducials(run):
    """The 32 expert fiducials, both ways. Each model is learned from the source's fiducials, carried to the atlases."""
    pooled = []
    for source, target in (("colin27", "icbm152"), ("icbm152", "colin27")):
        images = [AFIDS / f"{name}_brain.nii.gz" for name in (source, target)]
        given, true = (brainshape.read_landmarks(AFIDS / f"{name}.fcsv") for name in (source, target))
        path = run.folder / f"{source}.npz"
        brainshape.learn_landmarks(training(run), path, image=images[0], landmarks=given, threads=THREADS)
        pooled.append(errors(*map(brainshape.read_image, images), given, true.points_lps, read_model(path, given)))
        report(f"{source} to {target}", pooled[-1:])
    report("Both ways", pooled)


def derived_matches(run):
    """The centroids of 32 labels, between atlases."""
    model, found = derived_model(run), []
    for pair in (atlases()[TRAINING : TRAINING + 2], atlases()[TRAINING + 2 : TRAINING + 4]):
        images = [brainshape.read_image(scan(brain)) for brain in pair]
        found.append(errors(*images, derived(pair[0]), derived(pair[1]).points_lps, model))
    report("Derived", found)


def simulated_matches(run):
    """The same points under simulated warps of 4 mm."""
    found = []
    for seed, brain in enumerate(atlases()[-2:], 100):
        image = brainshape.read_image(scan(brain))
        warped = simulate(image, seed)
        found.append(errors(image, warped.image, derived(brain), warped.moved(derived(brain)).points_lps))
    report("Simulated", found)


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
    show("match", **run.cost(command("match", *inputs, "-o", run.folder / "matched.mrk.json")))


def errors(image, subject, given, true_lps, model=None):
    """Each method's errors in mm and its flags. As `match` does it, but with the registrations shared."""
    found = {}
    with job(THREADS, None):
        scans = prepare(image), prepare(subject)
        affine, deformable = (register_pair(*scans, stage) for stage in ("affine", "fast"))
        for method, used in [(m, None) for m in PLAIN] + [(m, model) for m in WITH_MODEL if model]:
            start = deformable if method in ("registration", "refined") else affine
            points_lps, reliability = match_prepared(scans, start, given.points_lps, method, used, SILENT)
            error_mm = np.linalg.norm(points_lps - true_lps, axis=1)
            found[method + " with a model" * bool(used)] = error_mm, reliability < FLAG_BELOW
    return found


def report(what, runs):
    for method in runs[0]:
        error_mm, flagged = (np.concatenate([one[method][part] for one in runs]) for part in (0, 1))
        figures = {"mean_mm": error_mm.mean(), "median_mm": np.median(error_mm), "flagged": flagged.sum()}
        if flagged.any() and not flagged.all():
            figures |= {"flagged_mm": error_mm[flagged].mean(), "rest_mm": error_mm[~flagged].mean()}
        show(f"{what}, {method}", **figures)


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
