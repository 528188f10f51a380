"""Peers for whole heads: SAMSEG for the structures, and deepbet for the brain's mask.

Their requirements clash with ours and with each other's, so each goes in an environment of its own. A section is
skipped unless its program is on the PATH. Add these folders at its end, so that their Pythons are not taken.

    python3 -m venv samseg && samseg/bin/pip install samseg "numpy<2"
    python3 -m venv deepbet && deepbet/bin/pip install deepbet torch pandas
"""

import shutil

import numpy as np
from bench import IXI, THREADS, ixi_held_out, ixi_truth, uncached
from peers import call, needs
from scipy import ndimage
from structures import STRUCTURES, compare

import brainshape
from brainshape._core.resample import resample

FREESURFER = {
    "white": [2, 41, 77, *range(251, 256)],
    "cortex": [3, 42],
    "ventricles": [4, 5, 31, 43, 44, 63],
    "thalamus": [10, 49],
    "caudate": [11, 50],
    "putamen": [12, 51],
    "pallidum": [13, 52],
    "hippocampus": [17, 53],
    "amygdala": [18, 54],
    "brainstem": [16],
    "cerebellum": [7, 8, 46, 47],
}
DLMUSE_FLUID = 1


def oldest(count):
    return sorted(ixi_held_out(), key=lambda row: -float(row["age"]))[:count]


def _ours(run, row):
    """A head's folder of results, and the greedy pairs that the whole command took."""
    collection, output = run.atlases("fresh head"), run.folder / f"{row['id']} beside peers"
    return output, run.cost(uncached(collection, "segment", collection, IXI / row["image"], "-o", output))["pairs"]


def _in_our_values(file, grid):
    """SAMSEG's labels, with each of the eleven structures under one of our values, and without the rest."""
    found, values = resample(brainshape.read_labels(file), grid).voxels, np.zeros(grid.shape, np.uint8)
    for name, own in FREESURFER.items():
        values[np.isin(found, own)] = STRUCTURES[name][0]
    return brainshape.LabelMap(values, grid)


@needs("run_samseg")
def samseg(run):
    """The two oldest heads that our network never saw, against DLMUSE's automatic labels."""
    found = {"BrainShape": [], "SAMSEG": []}
    for row in oldest(2):
        true, (output, pairs) = brainshape.read_labels(ixi_truth(row)), _ours(run, row)
        found["BrainShape"].append((pairs, compare(brainshape.read_labels(output / "labels.nii.gz"), true)))
        shutil.copy(IXI / row["image"], output / "head.nii.gz")
        pairs = call(output, f"run_samseg -i head.nii.gz -o samseg --threads {THREADS}") / run.pair_seconds
        found["SAMSEG"].append((pairs, compare(_in_our_values(output / "samseg" / "seg.mgz", true.grid), true)))
    for name, heads in found.items():
        pairs, scores = zip(*heads, strict=True)
        dice, stray_ml = np.mean([one.dice for one in scores]), max(one.stray_ml for one in scores)
        run.record("head_peers", f"Eleven structures: {name}", pairs=np.mean(pairs), dice=dice, stray_ml=stray_ml)


def deepbet_mask(image, folder):
    """deepbet's mask of a head, on that head's grid, and the seconds that its command took."""
    folder.mkdir(parents=True, exist_ok=True)
    brainshape.write(image, folder / "head.nii.gz")
    seconds = call(folder, "deepbet-cli -i head.nii.gz -o stripped.nii.gz -m deepbet.nii.gz --no_gpu")
    return resample(brainshape.read_labels(folder / "deepbet.nii.gz"), image.grid).voxels != 0, seconds


@needs("deepbet-cli")
def deepbet(run):
    """The five oldest, against all that DLMUSE labels but the fluid around the brain. Ours is all of `segment`."""
    found = {"BrainShape": [], "deepbet": []}
    for row in oldest(5):
        true, (output, pairs) = brainshape.read_labels(ixi_truth(row)), _ours(run, row)
        mask, seconds = deepbet_mask(brainshape.read_image(IXI / row["image"]), output)
        ours = brainshape.read_labels(output / "brain_mask.nii.gz").voxels != 0
        brain = true.voxels > DLMUSE_FLUID
        far = ndimage.distance_transform_edt(~ndimage.binary_fill_holes(true.voxels), true.grid.spacing_mm[::-1]) > 4
        for name, own, cost in (("BrainShape", ours, pairs), ("deepbet", mask, seconds / run.pair_seconds)):
            voxels = np.array([np.sum(own & far), np.sum(brain & ~own)]) * true.grid.voxel_volume_mm3 / 1000
            found[name].append((cost, 2 * np.sum(own & brain) / (own.sum() + brain.sum()), *voxels))
    for name, heads in found.items():
        (pairs, dice), (stray_ml, missed_ml) = np.mean(heads, axis=0)[:2], np.max(heads, axis=0)[2:]
        run.record("head_peers", f"The mask: {name}", pairs=pairs, dice=dice, stray_ml=stray_ml, missed_ml=missed_ml)
