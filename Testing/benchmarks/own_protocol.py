"""A user's own protocol: three whole heads with six of DLMUSE's automatic labels, some undrawn and some with slips."""

import shutil

import numpy as np
import slips
from bench import (
    CROPS,
    IXI,
    TUNING,
    command,
    dice,
    ixi_half,
    ixi_held_out,
    median_run,
    paired,
    rows,
    show,
)
from support import ixi_head

import brainshape
from brainshape._core.progress import SILENT
from brainshape._workflows.jobs.running import side_by_side

SLIPS = ("labels_undrawn", "labels_exchanged", "mirrored_atlas", "labels_shifted", "slice_missing", "other_border")


def drawn(row):
    image, labels = ixi_head(row["id"])
    return {"id": row["id"], "image": image, "labels": slips.only(labels)}


def people():
    """The heads that may be atlases, and 20 others."""
    targets = ixi_half(0)[20::2] if TUNING else ixi_held_out()
    return [row for row in ixi_half(0 if TUNING else 1) if row not in targets], targets[:20]


def collection(run, name, atlases):
    shutil.rmtree(folder := run.folder / name, ignore_errors=True)
    brainshape.add(folder, atlases, label_names=slips.SIX)
    return folder


def half_drawn(run):
    """The collection's labels are replaced in turn, so the registrations serve throughout."""
    atlases, targets = [drawn(row) for row in people()[0][:3]], [drawn(row) for row in people()[1]]
    folder = collection(run, "own protocol", atlases)

    def measure(title, *changes):
        changed = [one | {"labels": change(one["labels"])} for one, change in zip(atlases, changes, strict=False)]
        brainshape.add(folder, [*changed, *atlases[len(changed) :]])

        def one(target, _):
            found, true = brainshape.segment(folder, target["image"]).labels, target["labels"]
            sizes = [np.isin(labels.voxels, slips.AMYGDALAE).sum() for labels in (found, true)]
            return dice(found, true, slips.SIX), dice(found, true, slips.AMYGDALAE), sizes[0] / sizes[1] - 1

        six, amygdala, error = np.mean(list(side_by_side(one, targets, SILENT)), axis=0)
        run.record("half_drawn", title, dice=six, amygdala=amygdala, volume=error)

    def lacking(labels):
        return slips.without(labels, slips.AMYGDALAE)

    measure("All three are finished")
    measure("One has two labels exchanged", lambda labels: slips.exchanged(labels, (31, 47)))
    measure("One is shifted by 4 mm", lambda labels: slips.shifted(labels, 1, 2))
    measure("One lacks the amygdala", lacking)
    measure("Two lack it", lacking, lacking)
    brainshape.remove(folder, atlases.pop(0)["id"])
    measure("The other two alone")


def planted(labels, random):
    """By kind: the labels with one slip, the values that its warning must name, and the codes that it may have."""
    values = np.unique(labels.voxels)[1:].tolist()
    (first, second), axis = random.choice(values, 2, replace=False).tolist(), int(random.integers(3))
    voxels, way = int(random.choice([-2, 2])), random.choice(["wider", "narrower", "shorter"])
    moved = [first] if random.random() < 0.5 else values
    kinds = {
        "A label is not drawn": (slips.without(labels, [first]), [first], SLIPS[:1]),
        "Two labels are exchanged": (slips.exchanged(labels, (first, second)), [first, second], SLIPS[1:2]),
        "One label or all are shifted by 2 voxels": (slips.shifted(labels, axis, voxels, moved), moved, SLIPS[3:4]),
        "A slice is missing": (slips.with_missing_slice(labels, axis, first), [first], SLIPS[4:5]),
        "A label has another border": (slips.with_other_border(labels, first, way), [first], SLIPS[5:]),
    }
    sides = slips.exchanged(labels, (31, 32), (47, 48), (59, 60))
    return kinds | {"The sides are exchanged": (sides, values, SLIPS[2:3])}


def slip_warnings(folder):
    return [one for one in brainshape.evaluate_labels(folder, fusions="patch").warnings if one.code in SLIPS]


def planted_slips(run):
    """Each kind of slip is planted in each atlas of four sets of three, and `evaluate labels` is run."""
    named, blamed = {}, {}
    for trial in range(12):
        if trial % 3 == 0:
            atlases = [drawn(row) for row in people()[0][trial : trial + 3]]
            folder = collection(run, "planted", atlases)
        atlas = atlases[trial % 3]
        for kind, (labels, values, codes) in planted(atlas["labels"], np.random.default_rng(trial)).items():
            brainshape.add(folder, [atlas | {"labels": labels}])
            warnings = slip_warnings(folder)
            own = [one for one in warnings if repr(atlas["id"]) in one]
            named.setdefault(kind, []).append(any(one.code in codes and {*values} <= {*one.labels} for one in own))
            blamed.setdefault(kind, []).append(len(own) < len(warnings))
            if not named[kind][-1] or blamed[kind][-1]:
                show(kind, atlas=atlas["id"], values=values, warnings=warnings)
        brainshape.add(folder, [atlas])
    for kind, hits in named.items():
        run.record("slips", kind, trials=len(hits), named=sum(hits), blamed=sum(blamed[kind]))


def false_slips(run):
    """Warnings of a slip among finished, public atlases."""
    for title, folder in {
        "The 15 atlases": run.atlases(),
        "The 40 crops": run.crops(40),
        "The 8 mice": run.mice(),
    }.items():
        show(title, warnings=(warnings := slip_warnings(folder)))
        run.record("false_slips", title, count=len(warnings))


def rerun_cost(run):
    """20 heads are labelled from three atlases, and again once a fourth is added. Each time is a median of three."""
    (pool, targets), reruns, fresh = people(), [], []
    scans, atlases = [IXI / row["image"] for row in targets], [drawn(row) for row in pool[:4]]
    folder, first = collection(run, "three", atlases[:3]), run.folder / "first run"
    shutil.rmtree(first, ignore_errors=True)
    brainshape.segment_cohort(folder, scans, first)
    brainshape.add(folder, atlases[3:])
    for runs in (reruns, fresh) * 3:
        for copy in (own := run.folder / "four", output := run.folder / "rerun"):
            shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(folder, own, ignore=shutil.ignore_patterns("cache") if runs is fresh else None)
        if runs is reruns:
            shutil.copytree(first, output)
        runs.append(command("segment", own, *scans, "-o", output))
    assert reruns[0].result["scans"] == fresh[0].result["scans"]
    title = "A cohort's rerun after a fourth atlas, against a fresh run"
    run.record("speed", title, value=median_run(reruns).seconds / median_run(fresh).seconds)


def next_to_draw(run):
    """From three random atlases, three more are chosen by search, or at random. The rest of the scans are labelled."""
    crops = [
        {"id": r["id"], "image": CROPS / r["image"], "labels": CROPS / r["labels"]} for r in rows(CROPS / "atlases.csv")
    ]
    for title, scans, trials in (("40 crops", crops, 20), ("24 heads", [drawn(row) for row in people()[0][:24]], 10)):
        brainshape.add(whole := run.folder / f"to draw {title}", scans)
        alike = _likenesses(whole, scans)
        found = [_drawing_trial(run, whole, scans, alike, np.random.default_rng(trial)) for trial in range(trials)]
        run.record("next_to_draw", title, **paired(*np.transpose(found)))


def _likenesses(whole, scans):
    ids = [one["id"] for one in scans]
    alike = [
        {one.id: one.similarity for one in brainshape.search(whole, scan["image"], k=len(ids)).matches}
        for scan in scans
    ]
    alike = np.array([[own[key] for key in ids] for own in alike])
    np.fill_diagonal(alike, 0)
    return alike


def _drawing_trial(run, whole, scans, alike, random):
    """The mean Dice after each choice, on scans that neither has chosen."""
    order = random.permutation(len(scans)).tolist()
    chosen = order[:3]
    for _ in range(3):  # the scan that most raises the others' likeness to their nearest atlas
        gains = np.maximum(alike - alike[:, chosen].max(axis=1, keepdims=True), 0)
        gains[chosen], gains[:, chosen] = 0, -1
        chosen.append(int(gains.sum(axis=0).argmax()))
    targets, means = [scans[n] for n in order[6:] if n not in chosen][:12], []
    for some in (chosen, order[:6]):
        shutil.rmtree(folder := run.folder / "drawn", ignore_errors=True)
        brainshape.add(folder, [scans[n] for n in some])
        (folder / "cache").symlink_to(whole / "cache")  # a pair's name does not depend on its collection
        (whole / "cache").mkdir(exist_ok=True)

        def score(one, _, folder=folder):
            return dice(brainshape.segment(folder, one["image"]).labels, one["labels"], None)

        means.append(np.mean(list(side_by_side(score, targets, SILENT))))
    return means
