"""Cardoso's experiments: what steps through unlabelled scans add to labelling each scan directly."""

import shutil

from bench import BRAINS, CROPS, IXI, command, dice, ixi_entry, ixi_half, ixi_truth, paired, rows, scan, show, truth

import brainshape


def propagate_cost(run):
    """The 6 youngest heads are sources, and 54 of the rest are labelled by each command with nothing cached."""
    heads, study = sorted(rows(IXI / "cohort.csv"), key=lambda row: float(row["age"])), run.folder / "sixty heads"
    brainshape.add(study, [ixi_entry(row) for row in heads[:6]])
    others, seconds = heads[6:][::-2][:54], []
    brainshape.add(study, [ixi_entry(row, labelled=False) for row in others])
    for words in (["propagate", study], ["segment", study, *(IXI / row["image"] for row in others)]):
        for folder in (study / "cache", output := run.folder / "sixty results"):
            shutil.rmtree(folder, ignore_errors=True)
        seconds.append(command(*words, "-o", output).seconds)
    run.record("speed", "`propagate` against `segment`, for 54 heads from 6 sources", value=seconds[0] / seconds[1])


def ixi_steps(run):
    """The 6 youngest heads are labelled. Dice is against DLMUSE's automatic labels, over all of them."""
    heads, study = sorted(rows(IXI / "cohort.csv"), key=lambda row: float(row["age"])), run.folder / "young atlases"
    brainshape.add(study, [ixi_entry(row, n < 6) for n, row in enumerate(heads)])
    done, quarter = command("propagate", study, "-o", run.folder / "ixi steps"), len(heads) // 4
    show("propagate", seconds=done.seconds, GB=done.peak_gb)
    for name, group in {"oldest": heads[-quarter:], "youngest": heads[6 : 6 + quarter]}.items():
        scores = {
            row["id"]: (
                dice(run.folder / "ixi steps" / row["id"] / "labels.nii.gz", ixi_truth(row), None),
                dice(brainshape.segment(study, IXI / row["image"]).labels, ixi_truth(row), None),
            )
            for row in group
        }
        run.record("steps", f"The {name} 30 heads, from 6 young atlases", **paired(*zip(*scores.values(), strict=True)))
        if name == "oldest":
            held_out = [scores[row["id"]] for row in ixi_half(1) if row["id"] in scores]
            run.record("steps", f"The {len(held_out)} of them not tuned on", **paired(*zip(*held_out, strict=True)))


def hippocampus_steps(run):
    """The first 5 crops are labelled, and the other 55 are not. The 20 targets took no part in tuning.

    Steps have little to gain here: 20 neighbours with their true labels would add only 0.016 of Dice, and with
    estimated ones they add under 0.001.
    """
    crops, study = [*rows(CROPS / "atlases.csv"), *rows(CROPS / "targets.csv")], run.folder / "five crops"
    brainshape.add(study, [(CROPS / r["image"], CROPS / r["labels"]) for r in crops[:5]])
    brainshape.add(study, [{"id": r["id"], "image": CROPS / r["image"]} for r in crops[5:]])

    def scores(**options):
        brainshape.propagate(study, out := run.folder / "crop steps", **options)
        return [dice(out / r["id"] / "labels.nii.gz", CROPS / r["labels"], (1, 2)) for r in crops[5:]]

    for fusion in ("patch", "gif"):
        stepped, direct = scores(fusion=fusion), scores(fusion=fusion, neighbours=0)
        run.record("steps", f"55 hippocampi from 5 atlases, with `{fusion}`", **paired(stepped, direct))
        show(f"{fusion}, on the 20 targets", **paired(stepped[-20:], direct[-20:]))


def brain_steps(run):
    """The first 4 atlases are labelled, and the 11 targets are not."""
    study, out = run.folder / "four atlases", run.folder / "brain steps"
    targets = [row["id"] for row in rows(BRAINS / "targets.csv")]
    brainshape.add(study, [(scan(row["id"]), truth(row["id"])) for row in rows(BRAINS / "atlases.csv")[:4]])
    brainshape.add(study, [{"id": brain, "image": scan(brain)} for brain in targets])
    brainshape.propagate(study, out)
    stepped = [dice(out / brain / "labels.nii.gz", truth(brain)) for brain in targets]
    direct = [dice(brainshape.segment(study, scan(brain)).labels, truth(brain)) for brain in targets]
    run.record("steps", "The 11 brains, from 4 atlases", **paired(stepped, direct))


def gif_brains(run):
    """The published method on five whole brains aged 29 to 90, against a majority vote on the same registrations."""
    study, targets = run.atlases("atlases and five"), ("1003", "1110", "1116", "1122", "1128")
    brainshape.add(study, [{"id": brain, "image": scan(brain)} for brain in targets])
    scores = []
    for fusion, neighbours in (("gif", 5), ("majority", 0)):
        out = run.folder / f"brains by {fusion}"
        done = command("propagate", study, "-o", out, "--fusion", fusion, "--neighbours", neighbours, threads=1)
        if fusion == "gif":
            run.record("costs", "`propagate --fusion gif`, 20 brains, on one thread", GB=done.peak_gb)
        scores.append([dice(out / brain / "labels.nii.gz", truth(brain)) for brain in targets])
    run.record("steps", "Five brains by `gif`, against a direct majority vote", **paired(*scores))
