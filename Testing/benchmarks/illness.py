"""Ill and damaged brains: simulations by `spoil.py`, which lies in the folder `tools` beside the data, and a stroke."""

import sys
from pathlib import Path

import numpy as np
from bench import BRAINS, DATA, IXI, SCORED, TUNING, dice, ixi_half, ixi_held_out, ixi_truth, rows, scan, show, truth

import brainshape
from brainshape._core.progress import SILENT
from brainshape._methods.head.examination import find_anatomy
from brainshape._workflows.jobs.running import side_by_side

WRONG = 0.15


def simulator():
    """The module `spoil`. It has a `structures` of its own, which must not meet ours."""
    ours = sys.modules.pop("structures", None)
    sys.path.insert(0, str(DATA.parent / "tools"))
    import spoil

    del sys.path[0]
    sys.modules.pop("structures", None)
    sys.modules.update({"structures": ours} if ours else {})
    return spoil


def labelled(run, collection, name, image):
    """A scan's result, and the file of its labels."""
    result = brainshape.segment(collection, image)
    brainshape.write(result.labels, file := run.folder / "ill" / f"{name}_found.nii.gz")
    return result, file


def spoiled_cases(run, collection, people, kinds):
    """For each of the people, as (name, image, labels), and each kind: how it fared. Each case has its own seed."""
    spoil, folder = simulator(), run.folder / "ill"
    folder.mkdir(exist_ok=True)
    clean = list(side_by_side(lambda one, _: labelled(run, collection, *one[:2])[1], people, SILENT))

    def one(case, _):
        (name, image, true), kind = people[case[0]], case[1]
        files = Path(folder, f"{name}_{kind}.nii.gz"), Path(folder, f"{name}_{kind}_labels.nii.gz")
        if not files[1].exists():
            spoil.spoil(image, true, kind, folder / f"{name}_{kind}", seed=int(name[-3:]))
        result, file = labelled(run, collection, f"{name}_{kind}", files[0])
        errors = spoil.errors(file, clean[case[0]], files[1], true)
        worst, found = max(errors, key=lambda name: abs(errors[name])), brainshape.read_labels(files[1])
        present = np.intersect1d(SCORED, found.voxels).tolist()
        score = dice(brainshape.LabelMap(result.labels.voxels, found.grid), found, present)
        figures = {"kind": kind, "error": abs(errors[worst]), "qc": result.qc, "miss": result.expected_dice - score}
        codes = [remark.code for remark in result.warnings]
        show(
            name,
            **figures,
            worst=f"{worst} {errors[worst]:+.2f}",
            doubts=sum(v.doubtful for v in result.volumes),
            why=codes,
        )
        return figures | {"name": name}

    return list(side_by_side(one, [(n, kind) for kind in kinds for n in range(len(people))], SILENT))


def ill_heads(run):
    """Ten heads from across the ages with each illness and each damage. Five of them the network never saw."""
    spoil, unseen = simulator(), ixi_held_out()
    chosen = ixi_half(0)[::21] if TUNING else [*unseen[::4], *[row for row in ixi_half(1) if row not in unseen][::8]]
    people = [(row["id"], IXI / row["image"], ixi_truth(row)) for row in chosen]
    cases = spoiled_cases(run, run.atlases(), people, spoil.KINDS)
    illnesses = [kind.__name__ for kind in spoil.ILLNESSES]
    groups = {
        kind.replace("_", " ").capitalize(): [one for one in cases if one["kind"] == kind] for kind in spoil.KINDS
    }
    groups["All illnesses"] = [one for one in cases if one["kind"] in illnesses]
    groups["All damage"] = [one for one in cases if one["kind"] not in illnesses]
    held_out = [one for one in cases if one["name"] in [row["id"] for row in unseen]]
    groups["Illnesses, in heads that the network never saw"] = [one for one in held_out if one["kind"] in illnesses]
    groups["Damage, in those"] = [one for one in held_out if one["kind"] not in illnesses]
    for title, some in groups.items():
        if some:
            right, passed = np.array([(one["error"] <= WRONG, one["qc"] == "pass") for one in some]).T
            run.record(
                "ill", title, scans=len(some), right=right.sum(), passed=passed.sum(), silent=(passed & ~right).sum()
            )


def ill_brains(run):
    """Two targets at 1 mm with manual labels: the expected Dice, and a hippocampus that has partly become fluid."""
    spoil, brains, collection = simulator(), ("1003", "1110"), run.atlases()
    if TUNING:
        brains, collection = ("1000",), run.folder / "other atlases"
        brainshape.add(collection, [(scan(row["id"]), truth(row["id"])) for row in rows(BRAINS / "atlases.csv")[1:]])
    cases = spoiled_cases(run, collection, [(brain, scan(brain), truth(brain)) for brain in brains], spoil.KINDS)
    misses = np.abs([one["miss"] for one in cases])
    run.record("illness", "The expected Dice's mean error on 22 ill or damaged brains", value=misses.mean())
    run.record("illness", "Its largest error", value=misses.max())
    silent = sum(one["qc"] == "pass" and one["error"] > WRONG for one in cases)
    run.record("illness", "Those that pass with a structure over 15% wrong", value=silent)
    for brain in brains:
        stem = run.folder / "ill" / f"{brain}_hippocampal_atrophy"
        files = (
            truth(brain),
            f"{stem}_labels.nii.gz",
            run.folder / "ill" / f"{brain}_found.nii.gz",
            f"{stem}_found.nii.gz",
        )
        sizes = np.array([np.bincount(brainshape.read_labels(file).voxels.ravel())[47:49] for file in files])
        side = int(np.argmin(sizes[1] / sizes[0]))
        regions = brainshape.change(collection, [scan(brain), f"{stem}.nii.gz"]).regions
        true, found = 100 * (sizes[1::2, side] / sizes[::2, side] - 1)
        by_change = next(one.change_percent for one in regions if one.label == 47 + side)
        run.record("lost_hippocampus", f"Brain {brain}", true=true, segment=found, change=by_change)


def sound_heads(run):
    """False alarms in the half of IXI that was not tuned on, and its hippocampi against DLMUSE's."""
    collection, heads = run.atlases(), ixi_half(0 if TUNING else 1)

    def one(row, _):
        result, true = brainshape.segment(collection, IXI / row["image"]), brainshape.read_labels(ixi_truth(row))
        if result.warnings:
            show(row["id"], warnings=result.warnings)
        sizes = [np.isin(labels.voxels, [47, 48]).sum() for labels in (result.labels, true)]
        return float(row["age"]), *sizes, result.qc != "pass", np.mean([v.doubtful for v in result.volumes])

    found, unseen = np.array(list(side_by_side(one, heads, SILENT))), [row in ixi_held_out() for row in heads]
    for title, some in {f"{len(heads)} heads": found, "The 20 that the network never saw": found[unseen]}.items():
        if len(some):
            ages, ours, theirs, flagged, doubtful = some.T
            run.record(
                "sound",
                title,
                flagged=int(flagged.sum()),
                doubtful=doubtful.mean(),
                old=int(np.sum(ages > 60)),
                correlation=np.corrcoef(ours[ages > 60], theirs[ages > 60])[0, 1],
                a_decade=10 * np.polyfit(ages, ours / theirs / np.mean(ours / theirs), 1)[0],
            )


def real_stroke(run):
    """Fluid is what is darker than half-way from the ventricles to the cortex, with and without the bias field."""
    image, lesion = (brainshape.read_image(DATA / "heads" / f"stroke_{name}.nii.gz") for name in ("T1", "lesion"))
    result = brainshape.segment(run.atlases(), image, run.folder / "stroke")
    labels, lesion = result.labels.voxels, lesion.voxels > 0
    tissue = ~np.isin(labels, [0, 4, 11, 46, 49, 50, 51, 52])
    show("stroke_T1", qc=result.qc, warnings=result.warnings)
    for title, voxels in (
        ("A real stroke: its fluid that is labelled as tissue (%)", image.voxels),
        ("The same, with fluid judged without the bias field", find_anatomy(image).evened(image.voxels, image.grid)),
    ):
        half_way = np.mean([np.median(voxels[some]) for some in (np.isin(labels, [51, 52]), labels >= 100)])
        run.record("illness", title, value=100 * tissue[lesion & (voxels < half_way)].mean())
    run.record(
        "illness", "How much of its mask was found (%)", value=100 * np.mean(result.confidence.voxels[lesion] == 0)
    )
