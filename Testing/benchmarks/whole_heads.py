"""Real whole heads, against DLMUSE's automatic labels."""

import sys
from pathlib import Path

import numpy as np
from bench import DATA, IXI, ixi_half, show, uncached

import brainshape
from brainshape._core.progress import SILENT
from brainshape._workflows.jobs.running import side_by_side

sys.path.append(str(Path(__file__).resolve().parents[1]))
import harder
from structures import STRUCTURES, compare

# How much thinner the skull is, and how much brighter the scalp.
SCALPS = ((1.3, 5), (1.0, 3), (1.6, 3), (1.5, 8), (1.8, 1.5))


def measure(collection, row, scalp, folder):
    image, true = brainshape.read_image(IXI / row["image"]), brainshape.read_labels(IXI / f"{row['id']}_DLMUSE.nii.gz")
    image = harder.with_scalp(image, true.voxels != 0, *scalp) if scalp else image
    result = brainshape.segment(collection, image, folder / f"{row['id']}{'-harder' * bool(scalp)}")
    scores, true_ml = compare(result.labels, true), np.count_nonzero(true.voxels) * true.grid.voxel_volume_mm3 / 1000
    found = {
        "dice": scores.dice,
        "stray_ml": scores.stray_ml,
        "ml": result.intracranial_ml or np.nan,
        "true_ml": true_ml,
    }
    show(f"{row['id']} {scalp or ''}", **found, qc=result.qc, warnings=result.warnings)
    return {**found, "pass": result.qc == "pass", "age": float(row["age"]), **scores.ratios}


def ixi_heads(run):
    """The half that nothing was tuned on: all of it plain, and two in three of it made harder. Reports are kept."""
    collection, heads = run.atlases(), ixi_half(1)
    chosen = [n for n in range(len(heads)) if n % 3]
    items = [(row, None) for row in heads] + [(heads[n], SCALPS[m % len(SCALPS)]) for m, n in enumerate(chosen)]
    found = list(side_by_side(lambda item, _: measure(collection, *item, run.folder / "heads"), items, SILENT))
    plain, changed = (
        {k: np.array([f[k] for f in part]) for k in found[0]} for part in (found[: len(heads)], found[len(heads) :])
    )
    for name, part in (("Plain", plain), ("Harder", changed)):
        failed = (part["stray_ml"] > 50) | (part["dice"] < 0.75)
        show(
            f"{name}, {len(failed)} heads",
            median_dice=np.median(part["dice"]),
            least_dice=part["dice"].min(),
            most_stray_ml=part["stray_ml"].max(),
            over_10_ml=np.sum(part["stray_ml"] > 10),
            failures=failed.sum(),
            failures_passed=np.sum(failed & part["pass"]),
            good_not_passed=np.sum(~failed & ~part["pass"]),
            volume_correlation=np.corrcoef(part["ml"], part["true_ml"])[0, 1],
            median_volume_error=np.median(np.abs(part["ml"] / part["true_ml"] - 1)),
        )
    show("Plain, those also made harder", median_dice=np.median(plain["dice"][chosen]))
    for name in STRUCTURES:
        slope = np.polyfit(plain["age"], plain[name] / plain[name].mean(), 1)[0]
        show(f"Volume over DLMUSE's, {name}", median=np.median(plain[name]), percent_a_decade=1000 * slope)


def head_cost(run):
    """A 1 mm head as a whole command, with nothing cached."""
    collection, head = run.atlases("fresh head"), DATA / "clinical" / "aomic1_T1.mgz"
    done = uncached(collection, "segment", collection, head, "-o", run.folder / "head")
    show("aomic1", **run.cost(done), qc=done.result["qc"], intracranial_ml=done.result["intracranial_ml"])
