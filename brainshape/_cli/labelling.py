"""The commands that label scans."""

from __future__ import annotations

from pathlib import Path

import brainshape

from .._workflows.choices import FUSIONS
from .command import COLLECTION, OUTPUT_FOLDER, Arguments, Outcome, argument, as_rows, command


@command(
    "segment",
    COLLECTION,
    argument("target", metavar="TARGET", help="the image to label"),
    OUTPUT_FOLDER,
    argument("-k", type=int, default=15, metavar="N", help="how many atlases to use (default: %(default)s)"),
    argument("--fusion", choices=FUSIONS, default=FUSIONS[0], help="how votes are weighed (default: %(default)s)"),
)
def _segment(args: Arguments) -> Outcome:
    """Label a scan from the labelled scans most like it."""
    result = brainshape.segment(args.collection, args.target, args.output, k=args.k, fusion=args.fusion, **args.job)
    volumes = [{**row, "color": result.labels.color(row["label"])} for row in as_rows(result.volumes)]
    data = {"output": args.output, "atlases": as_rows(result.atlases), "volumes": volumes}
    text = f"{len(result.volumes)} labels from {len(result.atlases)} atlases. See {Path(args.output, 'report.html')}"
    return Outcome({**data, "warnings": result.warnings}, text)


@command("demo", argument("-o", "--output", metavar="DIR", default="brainshape-demo", help="default: %(default)s"))
def _demo(args: Arguments) -> Outcome:
    """Run the main job on generated brains. It needs no data or network."""
    result = brainshape.demo(args.output, **args.job)
    text = f"Mean Dice against the true labels: {result.dice:.3f}. See {result.report}"
    return Outcome({"dice": result.dice, "report": str(result.report)}, text)
