"""Other contrasts, thick slices and lesions, from the 15 T1 atlases."""

import sys
from pathlib import Path

import numpy as np
from bench import DATA, IXI, command, dice, ixi_half, scan, show, truth

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import apply_matrix
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving

sys.path.append(str(Path(__file__).resolve().parents[1]))
import contrasts
import harder
from structures import STRUCTURES, compare
from support import turn

CLINICAL = DATA / "clinical"


def clinical_scans(run):
    """Real scans as whole commands, against the labels of the same person's T1."""
    collection, lesions = run.atlases("fresh clinical"), brainshape.read_image(CLINICAL / "ms07_lesions.nii.gz")
    for person, others in (("ms07", ("T2", "FLAIR")), ("ms01_visit1", ("FLAIR",)), ("ms01_visit2", ("FLAIR",))):
        for contrast in ("T1", *others):
            image, folder = CLINICAL / f"{person}_{contrast}.nii.gz", run.folder / f"{person}_{contrast}"
            done = command("segment", collection, image, "-o", folder)
            labels = brainshape.read_labels(folder / "labels.nii.gz")
            if contrast == "T1":
                t1, t1_labels, t1_seconds = image, labels, done.seconds
            elif person != "ms07":  # the head moved between the two scans
                labels = brainshape.register(t1, image, method="rigid").transform.to_fixed(labels)
            scores = compare(labels, t1_labels)
            show(
                f"{person} {contrast}",
                dice=dice(labels, t1_labels),
                structures=scores.dice,
                stray_ml=scores.stray_ml,
                expected=done.result["expected_dice"],
                qc=done.result["qc"],
                time_over_t1=done.seconds / t1_seconds,
                lesions_as_cortex=np.mean(labels.voxels[lesions.voxels > 0] >= 100) if person == "ms07" else None,
            )


def turned_contrasts(_):
    """One person's T2 and FLAIR onto their T1, from a turn of 12 degrees."""
    t1 = brainshape.read_image(CLINICAL / "ms07_T1.nii.gz")
    points_lps = apply_matrix(t1.grid.index_to_lps, np.argwhere(t1.voxels > 0)[::50, ::-1])
    matrix = turn((1, 0.5, 0.3), 12, points_lps.mean(axis=0))
    for contrast in ("T2", "FLAIR"):
        image = brainshape.read_image(CLINICAL / f"ms07_{contrast}.nii.gz")
        turned = Image(image.voxels, Grid(image.grid.size, matrix @ image.grid.index_to_lps))
        for method in ("fast", "rigid"):
            moved_lps = fixed_to_moving(brainshape.register(t1, turned, method=method).transform).move(points_lps)
            errors_mm = np.linalg.norm(moved_lps - apply_matrix(matrix, points_lps), axis=1)
            show(f"{contrast}, {method}", mean_mm=errors_mm.mean())


def painted_brains(run):
    """A young and an old target, against their manual labels."""
    for brain in ("1003", "1122"):
        image, true = brainshape.read_image(scan(brain)), brainshape.read_labels(truth(brain))
        for contrast in ("T1", *contrasts.LEVELS):
            changed = image if contrast == "T1" else contrasts.painted(image, true, contrast, int(brain))
            result = brainshape.segment(run.atlases(), changed)
            show(f"{brain} {contrast}", dice=dice(result.labels, true), expected=result.expected_dice, qc=result.qc)


def painted_heads(run):
    """The first two heads that nothing was tuned on, against DLMUSE's automatic labels."""
    for row in ixi_half(1)[:2]:
        head, true = (
            brainshape.read_image(IXI / row["image"]),
            brainshape.read_labels(IXI / f"{row['id']}_DLMUSE.nii.gz"),
        )
        images = {"T1": head} | {name: contrasts.painted(head, true, name) for name in contrasts.LEVELS}
        images |= {"Agent": contrasts.with_agent(head, true), "MP2RAGE": contrasts.as_mp2rage(head, true)}
        for name, image in images.items():
            result = brainshape.segment(run.atlases(), image)
            scores = compare(result.labels, true)
            show(f"{row['id']} {name}", structures=scores.dice, stray_ml=scores.stray_ml, qc=result.qc)


def thick_slices(run):
    image, true = brainshape.read_image(scan("1003")), brainshape.read_labels(truth("1003"))
    thick, fine = (brainshape.segment(run.atlases(), one) for one in (harder.averaged(image, 1, 1, 5), image))
    show("5 mm", dice=dice(resample(thick.labels, true.grid), true), expected=thick.expected_dice)
    for name, values in STRUCTURES.items():
        volumes = [sum(row.volume_mm3 for row in one.volumes if row.label in values) for one in (thick, fine)]
        show(name, percent_over_1_mm=100 * (volumes[0] / volumes[1] - 1))
