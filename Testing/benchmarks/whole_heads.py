"""Real whole heads, against DLMUSE's automatic labels."""

import sys
from pathlib import Path

import numpy as np
from bench import DATA, IXI, ixi_half, show, span, uncached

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
    for name, part in (("plain", plain), ("harder", changed)):
        run.record(
            "heads",
            f"{len(part['dice'])} {name} heads",
            median_dice=np.median(part["dice"]),
            least_dice=part["dice"].min(),
            stray_ml=part["stray_ml"].max(),
            passed=part["pass"].sum(),
            correlation=np.corrcoef(part["ml"], part["true_ml"])[0, 1],
            error=np.median(np.abs(part["ml"] / part["true_ml"] - 1)),
        )
    ratios = {name: np.median(plain[name]) for name in STRUCTURES}
    slopes = {name: 10 * np.polyfit(plain["age"], plain[name] / plain[name].mean(), 1)[0] for name in STRUCTURES}
    named = {"white": "White matter", "cortex": "Cortex", "hippocampus": "Hippocampus", "ventricles": "Ventricles"}
    for name, title in named.items():
        run.record("head_volumes", title, ratio=ratios.pop(name), a_decade=slopes.pop(name))
    run.record("head_volumes", "The other seven", ratio=span(ratios.values()), a_decade=span(slopes.values()))


def head_cost(run):
    """A 1 mm head as a whole command, with nothing cached."""
    collection, head = run.atlases("fresh head"), DATA / "clinical" / "aomic1_T1.mgz"
    done = uncached(collection, "segment", collection, head, "-o", run.folder / "head")
    run.record("costs", "`segment`, the 1 mm whole head", **run.cost(done))
    show("aomic1", qc=done.result["qc"], intracranial_ml=done.result["intracranial_ml"])
