"""The commands that measure a method against the user's own ground truth."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from pathlib import Path

import brainshape

from .._workflows.inputs.choices import DISTANCES, FUSIONS, MATCHES, QUALITIES, REGISTRATIONS
from .command import (
    COLLECTION,
    MEASURE,
    Arguments,
    Outcome,
    argument,
    as_json,
    choice,
    columns,
    command,
    count,
    radii_or_file,
    several,
)

_TABLES = argument("-o", "--output", metavar="DIR", help="a folder for methods.csv and scores.csv")


@command(
    "evaluate labels",
    COLLECTION,
    argument("--targets", nargs="+", metavar="INPUT", help="held-out scans with labels (default: leave-one-out)"),
    several("--fusion", dest="fusions", choices=FUSIONS, help="the fusions to compare (default: all)"),
    count("-k", 15, "how many atlases to use"),
    argument("--quality", choices=QUALITIES, default="default", help="as for `segment`"),
    argument("-o", "--output", metavar="DIR", help="a folder for scores.csv, agreement.csv and report.html"),
)
def _labels(args: Arguments) -> Outcome:
    """Score `segment` against known labels."""
    result = brainshape.evaluate_labels(**args.keywords)
    header = ("fusion", "Dice", "surface mm", "HD95 mm", "missed", "calibration error")
    text = _score_table(header, map(astuple, result.fusions))
    text += f"\nLearned correction: {'used' if result.learned_correction else 'not used'}."
    text += f" See {Path(args.output, 'report.html')}" if args.output else ""
    return Outcome(
        {"output": args.output, **as_json(result, "fusions", "scores", "agreement", "learned_correction")}, text
    )


@command(
    "evaluate landmarks",
    COLLECTION,
    several("--method", dest="methods", choices=MATCHES, help="the methods to compare (default: all)"),
    argument("--model", metavar="FILE", help="from `learn landmarks`; without it, pca and shape are left out"),
    count("--pairs", 20, "the most pairs of scans"),
    _TABLES,
)
def _landmarks(args: Arguments) -> Outcome:
    """Score `match` against known landmarks."""
    result = brainshape.evaluate_landmarks(**args.keywords)
    header = ("method", "mean mm", "median mm", "worst mm", "points", "flagged", "flagged mm", "unflagged mm")
    return _evaluated(args, result, _score_table(header, map(astuple, result.methods)))


@command(
    "evaluate deformations",
    argument("image", metavar="IMAGE", help="the scan to warp"),
    argument("--labels", metavar="FILE", help="its labels, for overlap and volume error"),
    argument("--landmarks", metavar="FILE", help="its landmarks, for their error"),
    several("--method", dest="methods", choices=REGISTRATIONS, help="those to compare (default: all)"),
    several("--scales", type=radii_or_file, metavar="FILE|RADII", help="hammer runs once with each"),
    count("--count", 5, "how many simulations"),
    _TABLES,
)
def _deformations(args: Arguments) -> Outcome:
    """Score `register` on simulated warps of a scan."""
    result = brainshape.evaluate_deformations(**args.keywords)
    header = ("method", "mean mm", "95% mm", "overlap", "volume error", "landmark mm")
    return _evaluated(args, result, _score_table(header, ((one.method, *astuple(one)[2:]) for one in result.methods)))


@command(
    "evaluate search",
    COLLECTION,
    count("-k", 5, "how many neighbours"),
    count("--queries", 10, "the most scans to search from"),
    several("--codes", type=int, metavar="N", help="codebook sizes (default: the index's)"),
    several("--levels", type=int, metavar="N", help="pyramid levels (default: the index's)"),
    MEASURE,
    choice("--distance", DISTANCES, "the registration that gives the true neighbours"),
    argument("--segmentation", action="store_true", help="also label the queries from searched and random atlases"),
    argument("--targets", nargs="+", metavar="INPUT", help="held-out queries with labels (default: leave-one-out)"),
    argument("--atlases-only", action="store_true", help="leave the unlabelled scans out"),
    argument("-o", "--output", metavar="DIR", help="a folder for the tables and report.html"),
)
def _search(args: Arguments) -> Outcome:
    """Score `search` against deformable registration."""
    result = brainshape.evaluate_search(**args.keywords)
    header = ("method", "pi", "gamma", "R^2", "slope", "Dice", "bytes a scan")
    return _evaluated(args, result, _score_table(header, map(astuple, result.methods)), "pairs")


def _evaluated(args: Arguments, result: object, table: str, *more: str) -> Outcome:
    """The outcome of an evaluation: its tables `methods`, `scores` and any `more`, and `table` for the terminal."""
    data = {"output": args.output, **as_json(result, "methods", "scores", *more)}
    return Outcome(data, table + (f"\nSee {args.output}" if args.output else ""))


def _score_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return columns(header, ([_formatted(cell) for cell in row] for row in rows))


def _formatted(cell: object) -> object:
    """Give a score three decimals, or two digits if it is tiny, and show a missing one as a dash."""
    if isinstance(cell, float):
        return f"{cell:.2g}" if 0 < abs(cell) < 0.01 else f"{cell:.3f}"
    return "-" if cell is None else cell
