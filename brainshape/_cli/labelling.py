"""The commands that label scans."""

from __future__ import annotations

from pathlib import Path

import brainshape

from .._core.errors import InputError
from .._workflows.inputs.choices import FUSIONS, NEIGHBOURS, QUALITIES, REGISTRATIONS
from .._workflows.inputs.options import LabellingOptions
from .command import (
    COLLECTION,
    CONTRAST,
    OUTPUT_FOLDER,
    SCHEDULER,
    Arguments,
    Outcome,
    argument,
    as_json,
    choice,
    command,
    count,
)

_MEASURED = ("qc", "expected_dice", "intracranial_ml", "contrast")
LABELLING_FLAGS = (
    count("-k", LabellingOptions.k, "how many atlases to use"),
    choice("--fusion", FUSIONS, "how votes are weighed"),
    choice("--quality", QUALITIES, "fast takes at most 8 atlases; best adds mirrored atlases"),
    choice("--registration", REGISTRATIONS),
    CONTRAST,
)
"""The flags of those `LabellingOptions` that `segment` and `propagate` share."""
_FOR_ONE_SCAN = {
    "mask": "Give a table with a column brain_mask",
    "exclude": "Give a table with a column exclusion_mask",
    "map": "Give a table with a column map:NAME",
    "age": "Give a table with a column age",
    "sex": "Give a table with a column sex",
    "propagated": "Add the scans, and run `brainshape propagate`",
}


@command(
    "segment",
    COLLECTION,
    argument("targets", metavar="INPUT", nargs="+", help="the image to label; or several, a folder, BIDS or a table"),
    OUTPUT_FOLDER,
    *LABELLING_FLAGS,
    argument("--mask", metavar="FILE", help="the brain's outline, in place of the one found in a whole head"),
    argument("--exclude", metavar="MASK", help="voxels to ignore, such as a lesion's"),
    argument("--propagated", action="store_true", help="also use the nearest scans that `propagate` has labelled"),
    argument(
        "--map",
        nargs=2,
        action="append",
        metavar=("NAME", "FILE"),
        help="a map to measure, such as PET; may be repeated",
    ),
    argument(
        "--norms", metavar="RESULTS", help="a cohort labelled from the same atlases, for each volume's percentile"
    ),
    argument("--age", type=float, metavar="YEARS", help="the person's, for --norms"),
    argument("--sex", help="likewise"),
    argument("--bids", action="store_true", help="also write the results as BIDS derivatives"),
    SCHEDULER,
)
def _segment(args: Arguments) -> Outcome:
    """Label a scan, or each of many, from the labelled scans most like it."""
    from .._files.cohorts.scan_lists import is_one_scan  # it loads the image readers

    if len(args.targets) > 1 or not is_one_scan(args.targets[0]):
        return segment_cohort(args)
    if args.scheduler:
        raise InputError("--scheduler", "it applies only to several scans", "Leave it out")
    keywords = args.keywords
    if len(maps := dict(pairs := keywords.pop("map", []))) < len(pairs):
        raise InputError("--map", "two maps have the same name", "Give each its own")
    result = brainshape.segment(target=keywords.pop("targets")[0], maps=maps, **keywords)
    data = {"output": args.output, **as_json(result, "atlases", "volumes", "sums", *_MEASURED)}
    for row in data["volumes"]:
        row["color"] = result.labels.color(row["label"])
    text = f"{len(result.volumes)} labels from {len(result.atlases)} atlases. Quality control: {result.qc}."
    return Outcome(data, f"{text} See {Path(args.output, 'report.html')}")


def segment_cohort(args: Arguments) -> Outcome:
    """Label each of many scans."""
    keywords = args.keywords
    for name, remedy in _FOR_ONE_SCAN.items():
        if keywords.pop(name, False) is not False:
            raise InputError(f"--{name}", "it applies only to one scan", remedy)
    return _of_cohort(args, brainshape.segment_cohort(inputs=keywords.pop("targets"), **keywords))


def _of_cohort(args: Arguments, result: brainshape.Cohort | brainshape.Propagation, *fields: str) -> Outcome:
    """What is printed of many scans. Each one's JSON has these further `fields`."""
    scans = [as_json(scan, "id", "folder", "source", *fields, *_MEASURED, "doubtful") for scan in result.scans]
    data = {"output": args.output, "scans": scans, **as_json(result, "skipped")}
    text = f"{len(scans)} scans done, {len(result.skipped)} skipped. See {Path(args.output, 'report.html')}"
    return Outcome(data, "\n".join([*(f"note: {note}" for note in result.notes), text]))


@command(
    "propagate",
    COLLECTION,
    OUTPUT_FOLDER,
    *LABELLING_FLAGS,
    count("--neighbours", NEIGHBOURS, "links to other scans"),
    argument(
        "--name", dest="names", metavar="NAME", action="append", help="carry only this information; may be repeated"
    ),
    SCHEDULER,
)
def _propagate(args: Arguments) -> Outcome:
    """Carry labels, masks, maps and landmarks to every scan of a collection."""
    return _of_cohort(args, brainshape.propagate(**args.keywords), "unreached", "indirect")


@command("learn fusion", COLLECTION)
def _learn_fusion(args: Arguments) -> Outcome:
    """Learn from a collection's own atlases to correct the default fusion. Optional, and slow."""
    result = brainshape.learn_fusion(**args.keywords)
    text = f"Learned from {result.examples} voxels of {result.atlases} atlases."
    return Outcome(as_json(result, "atlases", "examples"), text)


@command("demo", argument("-o", "--output", metavar="DIR", default="brainshape-demo", help="default: %(default)s"))
def _demo(args: Arguments) -> Outcome:
    """Run the main job on generated brains. It needs no data or network."""
    result = brainshape.demo(**args.keywords)
    text = f"Mean Dice against the true labels: {result.dice:.3f}. See {result.report}"
    return Outcome({"report": str(result.report), **as_json(result, "dice")}, text)
