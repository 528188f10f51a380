"""Real brains as users really bring them."""

import heads
import numpy as np
from bench import DATA, SCORED, SUBCORTICAL, command, dice, scan, show, truth
from scipy import ndimage

import brainshape
from brainshape import Image
from brainshape._core.grid import cropped, subgrid
from brainshape._core.pointmap import PointMap
from brainshape._core.resample import resample
from brainshape._methods.preparation.work_grid import upright

BRAIN = "1003"


def variations(run):
    """Dice on the original grid, after each change to one target."""
    collection, image, true = run.atlases(), brainshape.read_image(scan(BRAIN)), brainshape.read_labels(truth(BRAIN))

    def score(what, changed, to_changed=None, within=None):
        result = brainshape.segment(collection, changed)
        labels = resample(result.labels, true.grid, PointMap((np.eye(4) if to_changed is None else to_changed,)))
        values = within or {}
        show(what, expected=result.expected_dice, qc=result.qc)
        run.record("difficulties", what, dice=dice(labels, true, **values))
        return labels

    clean = score("Clean", image)
    voxels, grid = upright(image.voxels, image.grid)
    permuted = brainshape.Grid(grid.size[::-1], grid.index_to_lps[:, [2, 1, 0, 3]])
    score("Permuted, flipped and rescaled", Image((voxels.T * 0.013 - 7).astype(np.float32), permuted))
    for degrees in (5, 45):  # the first shows what resampling the scan, and its labels back, costs by itself
        turned, back = heads.tilted(image, degrees)
        score(f"Resampled at a tilt of {degrees} degrees", turned, np.linalg.inv(back))
    oblique = brainshape.Grid(image.grid.size, back @ image.grid.index_to_lps)
    score("Tilted by 45 degrees in its header", Image(image.voxels, oblique), back)
    score("A 40% bias field", heads.biased(image))
    score("A generated head", heads.with_head(image))
    box = (slice(len(voxels) * 2 // 5, len(voxels)), *(slice(0, n) for n in voxels.shape[1:]))
    view = cropped(grid, box)
    cut = set(np.unique(resample(true, grid).voxels[: box[0].start]).tolist())
    whole = {"values": [value for value in SCORED if value not in cut]}
    run.record(
        "difficulties", "Clean, on the labels that lie in the upper three fifths", dice=dice(clean, true, **whole)
    )
    score("The upper three fifths alone, on those labels", Image(voxels[box], view), within=whole)


def real_head(run):
    """colin27 with its skull, against the same brain stripped."""
    images = (DATA / "afids" / f"colin27_{name}.nii.gz" for name in ("head", "brain"))
    head, brain = (brainshape.segment(run.atlases(), image, run.folder / image.name[:-7]).labels for image in images)
    out_mm = ndimage.distance_transform_edt(brainshape.read_image(DATA / "afids" / "colin27_brain.nii.gz").voxels == 0)
    strays = head.voxels[out_mm > 5]
    run.record("colin27", "Dice", value=dice(head, brain))
    run.record("colin27", "Dice outside the cortex", value=dice(head, brain, SUBCORTICAL))
    run.record("colin27", "Labels over 5 mm outside the stripped brain (mL)", value=np.count_nonzero(strays) / 1000)


def fine_scan(run):
    """Eight times the voxels."""
    image = brainshape.read_image(scan(BRAIN))
    fine = resample(image, subgrid(image.grid, [-0.25] * 3, 2 * np.array(image.grid.size), 0.5))
    brainshape.write(fine, run.folder / "fine.nii.gz")
    done = command("segment", run.atlases(), run.folder / "fine.nii.gz", "-o", run.folder / "fine")
    labels = resample(brainshape.read_labels(run.folder / "fine" / "labels.nii.gz"), image.grid)
    run.record("costs", "`segment`, brain 1003 resampled to 0.5 mm", **run.cost(done))
    run.record("difficulties", "Resampled to 0.5 mm", dice=dice(labels, truth(BRAIN)))
