"""Fit the constants of brainshape/_methods/fitted.py, and print them. It takes about a quarter of an hour.

Run it after a change to registration, voting or finding the brain, and paste in what it prints. Other constants, such
as the registration's schedule and the limits of quality control, were chosen by hand, and stand beside their code.

Only scans that no figure is reported on take part: atlases that are left out in turn, the first four mice, and every
other IXI head from the first.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from bench import BRAINS, CROPS, MICE, SCORED, Run, dice, ixi_half, rows, show, truth
from own_protocol import drawn
from scipy import optimize

import brainshape
from brainshape import Image
from brainshape._collection.store import Store
from brainshape._core.progress import SILENT
from brainshape._core.resample import resample
from brainshape._methods.fusion import settling
from brainshape._methods.fusion.expected_dice import dice_features
from brainshape._methods.fusion.fusion import Fusion
from brainshape._methods.fusion.layers import merged_layers
from brainshape._methods.fusion.weights import FUSIONS as METHODS
from brainshape._methods.head.examination import examined_scan, find_anatomy
from brainshape._methods.preparation.anatomy import volume_ml
from brainshape._workflows.derived.contrasts import with_contrast
from brainshape._workflows.derived.prepared import on_work_grid
from brainshape._workflows.derived.search_index import nearest
from brainshape._workflows.inputs.choices import FUSIONS
from brainshape._workflows.inputs.options import LabellingOptions
from brainshape._workflows.jobs.running import job
from brainshape._workflows.pipeline.choose import Atlas
from brainshape._workflows.pipeline.fuse import count_votes, summarise_votes
from brainshape._workflows.pipeline.job import labelling_job
from brainshape._workflows.pipeline.register import register

sys.path.append(str(Path(__file__).resolve().parents[1]))
import contrasts
import harder
from support import ixi_head


def noisy(image):
    return Image(harder.noisy(image, image.voxels > 0, 0.1).voxels * (image.voxels > 0), image.grid)


def inverted(image):
    white = np.percentile(image.voxels[image.voxels > 0], 95)
    return Image(np.where(image.voxels > 0, 1.3 * white - np.minimum(image.voxels, white), 0), image.grid)


def painted(contrast, brain, slices=1):
    labels = brainshape.read_labels(truth(brain))
    return lambda image: harder.averaged(contrasts.painted(image, labels, contrast, int(brain)), 1, 1, slices)


@dataclass
class Case:
    """An atlas, perhaps degraded, labelled from `k` others. `examples` of its voxels go into the settling weights."""

    collection: Path
    id: str
    k: int = 15
    examples: int = 0
    change: object = None
    fusions: tuple = FUSIONS
    contrast: str = "auto"

    def vote(self):
        store = Store(self.collection)
        record = store.record(self.id)
        self.truth, self.image = store.labels(record), (self.change or (lambda image: image))(store.image(record))
        scan = with_contrast(store, [record], examined_scan(self.image), self.contrast)
        others = [other for other in store.catalogue.scans.values() if other != record]
        atlases = [Atlas(*match) for match in nearest(store, scan, others, self.k)]
        fusions, counted = {name: Fusion(scan, METHODS[name]) for name in self.fusions}, {}
        for name, fusion in fusions.items():
            labelling = labelling_job(store, LabellingOptions(fusion=name, contrast=self.contrast))
            counted[name] = count_votes(labelling, fusion, register(labelling, scan, atlases, SILENT), SILENT)
        self.summaries = {name: summarise_votes(fusion, counted[name]) for name, fusion in fusions.items()}
        self.fusion = fusions.pop("patch")
        self.dice = {name: self.score(fusion) for name, fusion in fusions.items()}
        return self

    def score(self, fusion):
        labels = merged_layers(fusion.layers(None, SILENT)).content.likeliest(fusion.scan, self.image.grid)[0]
        values = SCORED if self.id.isdigit() else np.unique(self.truth.voxels)[1:].tolist()
        return dice(resample(labels, self.truth.grid), self.truth, values)

    def candidates(self):
        """Features, which candidates exist, and which is right."""
        tally = self.fusion.tallies[0]
        voted = tally.voted_scan(tally.mean(), self.fusion.plain_shares())
        drawn = np.sort(np.random.default_rng(0).permutation(voted.doubtful)[: self.examples])
        found, features = settling.candidates_at(voted, drawn)
        true = np.rint(on_work_grid(self.truth.voxels, self.truth.grid, voted.scan.grid)).ravel()[voted.scan.inside]
        real = np.isfinite(found.logits.T)
        return features.T, real, real & (voted.weighted.values[found.labels.T] == true[drawn, None])


def cases(run):
    brains, ids, quick = run.atlases(), [row["id"] for row in rows(BRAINS / "atlases.csv")], ("patch", "majority")
    yield from (Case(brains, i, examples=30_000, fusions=FUSIONS if n < 2 else quick) for n, i in enumerate(ids[:4]))
    yield from (Case(brains, i, k) for i, k in zip(ids, (1, 2, 3, 5), strict=False))
    yield Case(brains, ids[4], change=lambda image: harder.averaged(image, 2, 2, 2))
    yield Case(brains, ids[5], 8, change=lambda image: harder.averaged(image, 1, 1, 5), fusions=quick)
    yield Case(brains, ids[6], 8, change=lambda image: harder.averaged(image, 3, 1, 1), fusions=quick)
    yield Case(brains, ids[7], 8, change=noisy, fusions=quick)
    yield Case(brains, ids[8], 3, change=inverted, contrast="same")
    others = ("T2", 8, 1), ("FLAIR", 8, 1), ("PD", 8, 1), ("T2", 5, 4), ("FLAIR", 8, 4), ("FLAIR", 3, 1)
    for i, (contrast, k, slices) in zip(ids[9:], others, strict=True):
        yield Case(brains, i, k, change=painted(contrast, i, slices), fusions=quick)
    yield from (Case(run.mice(), row["id"], examples=8_000) for row in rows(MICE / "atlases.csv")[:4])
    yield from (Case(run.crops(16), row["id"], examples=4_000) for row in rows(CROPS / "atlases.csv")[:8])


def cranium_factor():
    ratios = []
    for row in ixi_half(0)[::3]:
        image, labels = ixi_head(row["id"])
        found = find_anatomy(image)
        ratios.append(volume_ml(labels.voxels != 0, labels.grid) / volume_ml(found.cranium, found.grid))
    return round(float(np.mean(ratios)), 3)


def few_cases(run):
    """Heads with a protocol of six labels, each labelled from three others."""
    brainshape.add(folder := run.folder / "six labels", heads := [drawn(row) for row in ixi_half(0)[:12]])
    return [Case(folder, one["id"], 3, 5_000, fusions=("patch",)) for one in heads]


def settling_weights(voted):
    """A conditional logistic regression: which of a voxel's candidates is right."""
    features, real, right = map(np.concatenate, zip(*(c.candidates() for c in voted if c.examples), strict=True))
    found = right.any(axis=1)
    features, real, right = features[found].astype(float), real[found], right[found]

    def cost(weights):
        chance = settling.softmax(np.where(real, features @ weights, -np.inf).T).T
        slope = np.einsum("nc,ncf->f", chance - right, features)
        return (weights @ weights / 2 - np.log(chance[right]).sum()) / len(right), (slope + weights) / len(right)

    weights = optimize.minimize(cost, np.zeros(features.shape[2]), jac=True, tol=1e-8).x
    return tuple(weights.round(2).tolist()), round(float(found.mean()), 3)


def dice_weights(voted):
    """Least squares on the Dice itself. The crops count for less, as a mean over two labels is noisy."""
    found = [
        (
            1 - case.summaries[fusion].agreement,
            dice_features(case.summaries[fusion], case.image.grid.spacing_mm),
            fusion,
            true,
            case,
        )
        for case in voted
        for fusion, true in case.dice.items()
    ]
    say = np.array([0.3 if case.id.startswith("hippo") else 1 for *_, case in found])

    def residuals(numbers):
        offsets = dict(zip(FUSIONS, numbers, strict=False))
        return np.array([1 - e * np.exp(offsets[f] + x @ numbers[len(FUSIONS) :]) - true for e, x, f, true, _ in found])

    numbers = optimize.least_squares(lambda n: say * residuals(n), np.zeros(len(FUSIONS) + len(found[0][1]))).x
    for (*_, fusion, true, case), error in zip(found, residuals(numbers), strict=True):
        show(f"{case.id}, {fusion}", dice=true, error=error, **vars(case.summaries[fusion]))
    offsets, weights = numbers.round(3)[: len(FUSIONS)].tolist(), numbers.round(3)[len(FUSIONS) :].tolist()
    return tuple(weights), dict(zip(FUSIONS, offsets, strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="keeps collections and their cached pairs between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, job(None, None):
        run = Run(arguments.folder or scratch)
        print(f"CRANIUM_FACTOR = {cranium_factor()}", flush=True)
        voted = [case.vote() for case in cases(run)]
        settling.SETTLING_WEIGHTS, recall = settling_weights(voted)
        print(f"SETTLING_WEIGHTS = {settling.SETTLING_WEIGHTS}\nRECALL = {recall}", flush=True)
        settling.FEW_SETTLING_WEIGHTS = settling_weights([case.vote() for case in few_cases(run)])[0]
        print(f"FEW_SETTLING_WEIGHTS = {settling.FEW_SETTLING_WEIGHTS}", flush=True)
        for case in voted:
            case.dice["patch"] = case.score(case.fusion)
        print("DICE_WEIGHTS = {}\nDICE_OFFSETS = {}".format(*dice_weights(voted)), flush=True)
