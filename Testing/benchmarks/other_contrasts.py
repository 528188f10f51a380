"""Other contrasts, thick slices and lesions, from the 15 T1 atlases."""

import contrasts
import harder
import numpy as np
from bench import DATA, IXI, command, dice, ixi_held_out, scan, show, truth
from structures import STRUCTURES, compare
from support import turn

import brainshape
from brainshape import Grid, Image
from brainshape._core.grid import apply_matrix
from brainshape._core.resample import resample
from brainshape._core.transform import fixed_to_moving

CLINICAL = DATA / "clinical"
TITLES = {"ms07": "Stripped {}", "ms01_visit1": "{} head, 4 mm slices", "ms01_visit2": "{} head, 3 mm slices"}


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
            title = TITLES[person].format(contrast)
            show(title, qc=done.result["qc"])
            if person == "ms07":
                run.record("one_person", title, lesions_as_cortex=np.mean(labels.voxels[lesions.voxels > 0] >= 100))
            if contrast != "T1":
                scores = compare(labels, t1_labels)
                run.record(
                    "clinical",
                    title,
                    dice=dice(labels, t1_labels),
                    expected=done.result["expected_dice"],
                    structures=scores.dice,
                    stray_ml=scores.stray_ml,
                    time=done.seconds / t1_seconds,
                )


def turned_contrasts(run):
    """One person's T2 and FLAIR onto their T1, from a turn of 12 degrees."""
    t1 = brainshape.read_image(CLINICAL / "ms07_T1.nii.gz")
    points_lps = apply_matrix(t1.grid.index_to_lps, np.argwhere(t1.voxels > 0)[::50, ::-1])
    matrix = turn((1, 0.5, 0.3), 12, points_lps.mean(axis=0))
    for contrast in ("T2", "FLAIR"):
        image = brainshape.read_image(CLINICAL / f"ms07_{contrast}.nii.gz")
        turned = Image(image.voxels, Grid(image.grid.size, matrix @ image.grid.index_to_lps))
        errors_mm = {}
        for method in ("fast", "rigid"):
            moved_lps = fixed_to_moving(brainshape.register(t1, turned, method=method).transform).move(points_lps)
            errors_mm[method] = np.linalg.norm(moved_lps - apply_matrix(matrix, points_lps), axis=1).mean()
        run.record("one_person", f"Stripped {contrast}", fast_mm=errors_mm["fast"], rigid_mm=errors_mm["rigid"])


def painted_brains(run):
    """A young and an old target, against their manual labels."""
    misses = []
    for brain in ("1003", "1122"):
        image, true = brainshape.read_image(scan(brain)), brainshape.read_labels(truth(brain))
        scores = {}
        for contrast in ("T1", *contrasts.LEVELS):
            changed = image if contrast == "T1" else contrasts.painted(image, true, contrast, int(brain))
            result = brainshape.segment(run.atlases(), changed)
            scores[contrast] = dice(result.labels, true)
            misses.append(abs(result.expected_dice - scores[contrast]))
            show(f"{brain} {contrast}", expected=result.expected_dice, qc=result.qc)
        run.record("painted", f"Brain {brain}", **scores)
    run.record("simulated", "The expected Dice's largest error on the painted brains", value=max(misses))


def painted_heads(run):
    """The first two heads that nothing was trained on, against DLMUSE's automatic labels."""
    found, strays_ml = {}, []
    for row in ixi_held_out()[:2]:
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
            found.setdefault(name, []).append(scores.dice)
            strays_ml.append(scores.stray_ml)
    run.record("painted", "The mean of two heads", **{name: np.mean(both) for name, both in found.items()})
    run.record("simulated", "The most labelled outside a painted head's skull (mL)", value=max(strays_ml))


def thick_slices(run):
    image, true = brainshape.read_image(scan("1003")), brainshape.read_labels(truth("1003"))
    thick, fine = (brainshape.segment(run.atlases(), one) for one in (harder.averaged(image, 1, 1, 5), image))
    run.record("simulated", "Brain 1003 in 5 mm slices: Dice", value=dice(resample(thick.labels, true.grid), true))
    run.record("simulated", "Its expected Dice", value=thick.expected_dice)
    percents = {}
    for name, values in STRUCTURES.items():
        volumes = [sum(row.volume_mm3 for row in one.volumes if row.label in values) for one in (thick, fine)]
        percents[name] = 100 * (volumes[0] / volumes[1] - 1)
    for name in ("ventricles", "pallidum"):
        run.record("simulated", f"Its {name}, against the 1 mm scan's volume (%)", value=percents.pop(name))
    run.record("simulated", "The largest change of the other nine (%)", value=max(map(abs, percents.values())))
