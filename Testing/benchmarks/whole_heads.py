"""Whole heads: those that the network never saw against DLMUSE's automatic labels, and other scanners' heads."""

import shutil

import contrasts
import harder
import numpy as np
from bench import DATA, ixi_entry, ixi_half, ixi_held_out, show, span, uncached
from head_peers import deepbet_mask
from scipy import ndimage
from structures import STRUCTURES, compare
from support import ixi_head

import brainshape
from brainshape._core.progress import SILENT
from brainshape._workflows.jobs.running import side_by_side

# How much thinner the skull is, and how much brighter the scalp.
SCALPS = ((1.3, 5), (1.0, 3), (1.6, 3), (1.5, 8), (1.8, 1.5))


def volume_ml(mask, grid):
    return np.count_nonzero(mask) * grid.voxel_volume_mm3 / 1000


def measure(collection, name, image, true, folder):
    """Label a head, and keep its report."""
    result = brainshape.segment(collection, image, folder / name)
    scores = compare(result.labels, true)
    found = {"dice": scores.dice, "stray_ml": scores.stray_ml, "ml": result.intracranial_ml or np.nan}
    found["true_ml"] = volume_ml(true.voxels, true.grid)
    show(name, **found, qc=result.qc, contrast=result.contrast, warnings=result.warnings)
    return {**found, "pass": result.qc == "pass", **scores.ratios}


def ixi_heads(run):
    """The held-out heads, plain and harder. The five oldest are also made small, and given wide ventricles."""
    collection, heads = run.atlases(), sorted(ixi_held_out(), key=lambda row: -float(row["age"]))
    changes = {
        "plain": lambda image, true, _: (image, true),
        "harder": lambda image, true, n: (harder.with_scalp(image, true.voxels != 0, *SCALPS[n % len(SCALPS)]), true),
        "small": lambda image, true, _: (
            harder.shrunk(harder.with_thin_skull(image, true.voxels != 0, 2 / 0.8), 0.8),
            harder.shrunk(true, 0.8),
        ),
        "wide": lambda image, true, _: harder.with_ventricles(image, true, 150),
    }

    def measured(change, count):
        def one(n, _):
            image, true = changes[change](*ixi_head(heads[n]["id"]), n)
            return measure(collection, f"{heads[n]['id']}-{change}", image, true, run.folder / "heads")

        found = list(side_by_side(one, range(count), SILENT))
        return {key: np.array([row[key] for row in found]) for key in found[0]}

    plain = measured("plain", len(heads))
    for title, part in (
        (f"{len(heads)} plain heads", plain),
        ("The same, made harder", measured("harder", len(heads))),
        ("5 at 0.8 times their size, with a skull of 2 mm", measured("small", 5)),
        ("5 with ventricles of 150 mL", measured("wide", 5)),
    ):
        run.record(
            "heads",
            title,
            median_dice=np.median(part["dice"]),
            least_dice=part["dice"].min(),
            stray_ml=part["stray_ml"].max(),
            passed=part["pass"].sum(),
            correlation=np.corrcoef(part["ml"], part["true_ml"])[0, 1],
            error=np.abs(part["ml"] / part["true_ml"] - 1).max(),
            **({} if part is plain else {"loss": (plain["dice"][: len(part["dice"])] - part["dice"]).max()}),
        )
    ages = [float(row["age"]) for row in heads]
    ratios = {name: np.median(plain[name]) for name in STRUCTURES}
    slopes = {name: 10 * np.polyfit(ages, plain[name] / plain[name].mean(), 1)[0] for name in STRUCTURES}
    named = {"white": "White matter", "cortex": "Cortex", "hippocampus": "Hippocampus", "ventricles": "Ventricles"}
    for name, title in named.items():
        run.record("head_volumes", title, ratio=ratios.pop(name), a_decade=slopes.pop(name))
    run.record("head_volumes", "The other seven", ratio=span(ratios.values()), a_decade=span(slopes.values()))


def other_heads(run):
    """Other scanners' heads, which nothing was trained or tuned on. deepbet, if on the PATH, judges each T1."""
    files = [*(DATA / "heads").glob("*_*.nii.gz"), *(DATA / "clinical").glob("ms01_visit1_*")]
    files = [*sorted(set(files) - {DATA / "heads" / "stroke_lesion.nii.gz"}), DATA / "clinical" / "aomic1_T1.mgz"]
    for file in files:
        name = file.name.partition(".")[0]
        result = brainshape.segment(run.atlases(), file, run.folder / "other heads" / name)
        codes = ", ".join(f"`{one.code}`" for one in result.warnings if one.level != "warning")
        figures = {"contrast": result.contrast, "ml": result.intracranial_ml, "qc": result.qc, "why": codes}
        if name.endswith("T1") and shutil.which("deepbet-cli"):
            figures["stray_ml"] = _outside_deepbet_ml(file, result.labels, run.folder / "deepbet" / name)
        run.record("other_heads", f"`{name}`", **figures)


def _outside_deepbet_ml(file, labels, folder):
    inside = deepbet_mask(brainshape.read_image(file), folder)[0]
    far = ndimage.distance_transform_edt(~inside, labels.grid.spacing_mm[::-1]) > 2
    return volume_ml(far & (labels.voxels != 0), labels.grid)


def craniums(run):
    """The intracranial volume of the two oldest held-out heads in each painted contrast, from one whole-head atlas."""
    brainshape.add(collection := run.folder / "one head", [ixi_entry(ixi_half(0)[0])])
    spreads = []
    for row in sorted(ixi_held_out(), key=lambda row: -float(row["age"]))[:2]:
        head, true = ixi_head(row["id"])
        images = [head, *(contrasts.painted(head, true, name) for name in contrasts.LEVELS)]
        images += [contrasts.with_agent(head, true), contrasts.as_mp2rage(head, true)]
        found_ml = [brainshape.segment(collection, one, quality="fast").intracranial_ml for one in images]
        show(row["id"], millilitres=found_ml)
        spreads.append(max(found_ml) / min(found_ml) - 1)
    title = "A head's largest intracranial volume over its least, in those six contrasts (%)"
    run.record("simulated", title, value=100 * max(spreads))


def head_cost(run):
    """A 1 mm head as a whole command, with nothing cached."""
    collection, head = run.atlases("fresh head"), DATA / "clinical" / "aomic1_T1.mgz"
    done = uncached(collection, "segment", collection, head, "-o", run.folder / "head")
    run.record("costs", "`segment`, the 1 mm whole head", **run.cost(done))
    show("aomic1", qc=done.result["qc"], intracranial_ml=done.result["intracranial_ml"])
