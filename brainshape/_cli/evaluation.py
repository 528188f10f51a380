"""The commands that measure a method against the user's own ground truth."""

from __future__ import annotations

from dataclasses import astuple
from pathlib import Path

import brainshape

from .._workflows.choices import FUSIONS, QUALITIES
from .command import COLLECTION, Arguments, Outcome, argument, as_rows, columns, command


@command(
    "evaluate labels",
    COLLECTION,
    argument("--targets", nargs="+", metavar="INPUT", help="held-out scans with labels (default: leave-one-out)"),
    argument("--fusion", nargs="+", action="extend", choices=FUSIONS, help="the fusions to compare (default: all)"),
    argument("-k", type=int, default=15, metavar="N", help="how many atlases to use (default: %(default)s)"),
    argument("--quality", choices=QUALITIES, default="default", help="as for `segment`"),
    argument("-o", "--output", metavar="DIR", help="a folder for scores.csv and report.html"),
)
def _labels(args: Arguments) -> Outcome:
    """Measure Dice, surface distance and calibration on scans whose labels are known."""
    options = {"targets": args.targets, "fusions": args.fusion or FUSIONS, "k": args.k, "quality": args.quality}
    result = brainshape.evaluate_labels(args.collection, args.output, **options, **args.job)
    header = ("fusion", "Dice", "surface mm", "HD95 mm", "missed", "calibration error")
    text = columns(header, ([_shown(cell) for cell in astuple(one)] for one in result.fusions))
    text += f"\nLearned correction: {'used' if result.learned_correction else 'not used'}."
    text += f" See {Path(args.output, 'report.html')}" if args.output else ""
    data = {"output": args.output, "fusions": as_rows(result.fusions), "scores": as_rows(result.scores)}
    return Outcome({**data, "learned_correction": result.learned_correction, "warnings": result.warnings}, text)


def _shown(cell: object) -> object:
    return f"{cell:.3f}" if isinstance(cell, float) else "-" if cell is None else cell
