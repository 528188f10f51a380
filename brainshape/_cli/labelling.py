"""The commands that label scans."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import brainshape

from .._core.errors import InputError
from .._workflows.inputs.choices import CONTRASTS, FUSIONS, NEIGHBOURS, QUALITIES, REGISTRATIONS
from .._workflows.inputs.options import LabellingOptions
from .command import COLLECTION, OUTPUT_FOLDER, SCHEDULER, Arguments, Outcome, argument, as_json, command

_QUALITY = ("qc", "expected_dice", "intracranial_ml")
FUSING = (
    argument("-k", type=int, default=15, metavar="N", help="how many atlases to use (default: %(default)s)"),
    argument("--fusion", choices=FUSIONS, default=FUSIONS[0], help="how votes are weighed (default: %(default)s)"),
    argument(
        "--quality", choices=QUALITIES, default="default", help="fast registers coarsely; best adds mirrored atlases"
    ),
    argument("--registration", choices=REGISTRATIONS, default=REGISTRATIONS[0], help="default: %(default)s"),
    argument(
        "--contrast", choices=CONTRASTS, default=CONTRASTS[0], help="whether it is the atlases' own (default: guess)"
    ),
)


def _options(args: Arguments, *but: str) -> dict[str, Any]:
    """The keywords of the `LabellingOptions` that this command has flags for, and those of every job."""
    return {
        name: getattr(args, name) for name in vars(LabellingOptions()) if name in args and name not in but
    } | args.job


@command(
    "segment",
    COLLECTION,
    argument("targets", metavar="INPUT", nargs="+", help="the image to label; or several, a folder, BIDS or a table"),
    OUTPUT_FOLDER,
    *FUSING,
    argument("--mask", metavar="FILE", help="the brain's outline, in place of the one found in a whole head"),
    argument("--exclude", metavar="MASK", help="voxels to ignore, such as a lesion's"),
    argument("--propagated", action="store_true", help="also use the nearest scans that `propagate` has labelled"),
    SCHEDULER,
)
def _segment(args: Arguments) -> Outcome:
    """Label a scan, or each of many, from the labelled scans most like it."""
    from .._files.cohorts.scan_lists import is_one_scan  # it loads the image readers

    if len(args.targets) > 1 or not is_one_scan(args.targets[0]):
        return segment_cohort(args)
    if args.scheduler:
        raise InputError("--scheduler", "it applies only to several scans", "Leave it out")
    masks = {"exclude": args.exclude, "mask": args.mask}
    result = brainshape.segment(args.collection, args.targets[0], args.output, **masks, **_options(args))
    data = {"output": args.output, **as_json(result, "atlases", "volumes", *_QUALITY)}
    for row in data["volumes"]:
        row["color"] = result.labels.color(row["label"])
    text = f"{len(result.volumes)} labels from {len(result.atlases)} atlases. Quality control: {result.qc}."
    return Outcome(data, f"{text} See {Path(args.output, 'report.html')}")


def segment_cohort(args: Arguments) -> Outcome:
    """Label each of many scans."""
    remedies = {"mask": "Label that scan alone", "exclude": "Give a table with a column exclusion_mask"}
    for name, remedy in {**remedies, "propagated": "Add the scans, and run `brainshape propagate`"}.items():
        if getattr(args, name, None):
            raise InputError(f"--{name}", "it applies only to one scan", remedy)
    options = _options(args, "propagated")
    result = brainshape.segment_cohort(args.collection, args.targets, args.output, scheduler=args.scheduler, **options)
    return _of_cohort(args, result)


def _of_cohort(args: Arguments, result: brainshape.Cohort | brainshape.Propagation, *fields: str) -> Outcome:
    """What is printed of many scans. Each one's JSON has these further `fields`."""
    scans = [as_json(scan, "id", "folder", "source", *fields, *_QUALITY) for scan in result.scans]
    data = {"output": args.output, "scans": scans, **as_json(result, "skipped")}
    text = f"{len(scans)} scans done, {len(result.skipped)} skipped. See {Path(args.output, 'report.html')}"
    return Outcome(data, "\n".join([*(f"note: {note}" for note in result.notes), text]))


@command(
    "propagate",
    COLLECTION,
    OUTPUT_FOLDER,
    *FUSING,
    argument(
        "--neighbours", type=int, default=NEIGHBOURS, metavar="N", help="links to other scans (default: %(default)s)"
    ),
    argument("--name", action="append", help="carry only this information; may be repeated"),
    SCHEDULER,
)
def _propagate(args: Arguments) -> Outcome:
    """Carry labels, masks, maps and landmarks to every scan of a collection."""
    options = {"names": args.name, "scheduler": args.scheduler, **_options(args)}
    result = brainshape.propagate(args.collection, args.output, **options)
    return _of_cohort(args, result, "unreached", "indirect")


@command("learn fusion", COLLECTION)
def _learn_fusion(args: Arguments) -> Outcome:
    """Learn from a collection's own atlases to correct the default fusion. Optional, and slow."""
    result = brainshape.learn_fusion(args.collection, **args.job)
    text = f"Learned from {result.examples} voxels of {result.atlases} atlases."
    return Outcome(as_json(result, "atlases", "examples"), text)


@command("demo", argument("-o", "--output", metavar="DIR", default="brainshape-demo", help="default: %(default)s"))
def _demo(args: Arguments) -> Outcome:
    """Run the main job on generated brains. It needs no data or network."""
    result = brainshape.demo(args.output, **args.job)
    text = f"Mean Dice against the true labels: {result.dice:.3f}. See {result.report}"
    return Outcome({"report": str(result.report), **as_json(result, "dice")}, text)
