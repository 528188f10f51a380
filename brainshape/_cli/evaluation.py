"""The commands that measure a method against the user's own ground truth."""

from __future__ import annotations

from dataclasses import astuple
from pathlib import Path
from typing import Any

import brainshape

from .._workflows.inputs.choices import DISTANCES, FUSIONS, MATCHES, QUALITIES, REGISTRATIONS
from .command import COLLECTION, MEASURE, Arguments, Outcome, argument, as_rows, columns, command, radii_or_file

_TABLES = argument("-o", "--output", metavar="DIR", help="a folder for methods.csv and scores.csv")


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


@command(
    "evaluate landmarks",
    COLLECTION,
    argument("--method", nargs="+", action="extend", choices=MATCHES, help="the methods to compare (default: all)"),
    argument("--model", metavar="FILE", help="from `learn landmarks`; without it, pca and shape are left out"),
    argument("--pairs", type=int, default=20, metavar="N", help="the most pairs of scans (default: %(default)s)"),
    _TABLES,
)
def _landmarks(args: Arguments) -> Outcome:
    """Measure the error of `match` between scans whose landmarks are known."""
    options = {"methods": args.method, "model": args.model, "pairs": args.pairs}
    result = brainshape.evaluate_landmarks(args.collection, args.output, **options, **args.job)
    header = ("method", "mean mm", "median mm", "worst mm", "points", "flagged", "flagged mm", "unflagged mm")
    return _compared(args, result, columns(header, ([*map(_shown, astuple(one))] for one in result.methods)))


@command(
    "evaluate deformations",
    argument("image", metavar="IMAGE", help="the scan to warp"),
    argument("--labels", metavar="FILE", help="its labels, for overlap and volume error"),
    argument("--landmarks", metavar="FILE", help="its landmarks, for their error"),
    argument("--method", nargs="+", action="extend", choices=REGISTRATIONS, help="those to compare (default: all)"),
    argument(
        "--scales",
        nargs="+",
        action="extend",
        type=radii_or_file,
        metavar="FILE|RADII",
        help="hammer runs once with each",
    ),
    argument("--count", type=int, default=5, metavar="N", help="how many simulations (default: %(default)s)"),
    _TABLES,
)
def _deformations(args: Arguments) -> Outcome:
    """Measure how well each registration recovers simulated warps of a scan."""
    options = {"labels": args.labels, "landmarks": args.landmarks, "scales": args.scales or (), "count": args.count}
    methods = args.method or REGISTRATIONS
    result = brainshape.evaluate_deformations(args.image, args.output, methods=methods, **options, **args.job)
    header = ("method", "mean mm", "95% mm", "overlap", "volume error", "landmark mm")
    rows = ([one.method, *map(_shown, astuple(one)[2:])] for one in result.methods)
    return _compared(args, result, columns(header, rows))


@command(
    "evaluate search",
    COLLECTION,
    argument("-k", type=int, default=5, metavar="N", help="how many neighbours (default: %(default)s)"),
    argument(
        "--queries", type=int, default=10, metavar="N", help="the most scans to search from (default: %(default)s)"
    ),
    argument(
        "--codes", nargs="+", action="extend", type=int, metavar="N", help="codebook sizes (default: the index's)"
    ),
    argument(
        "--levels", nargs="+", action="extend", type=int, metavar="N", help="pyramid levels (default: the index's)"
    ),
    MEASURE,
    argument(
        "--distance",
        choices=DISTANCES,
        default=DISTANCES[0],
        help="the registration that gives the true neighbours (default: %(default)s)",
    ),
    argument("--segmentation", action="store_true", help="also label the queries from searched and random atlases"),
    argument("--targets", nargs="+", metavar="INPUT", help="held-out queries with labels (default: leave-one-out)"),
    argument("--atlases-only", action="store_true", help="leave the unlabelled scans out"),
    argument("-o", "--output", metavar="DIR", help="a folder for the tables and report.html"),
)
def _search(args: Arguments) -> Outcome:
    """Measure how well `search` finds the neighbours that deformable registration finds."""
    options = {"k": args.k, "queries": args.queries, "codes": args.codes, "levels": args.levels}
    options |= {"segmentation": args.segmentation, "targets": args.targets, "atlases_only": args.atlases_only}
    options |= {"measure": args.measure, "distance": args.distance}
    result = brainshape.evaluate_search(args.collection, args.output, **options, **args.job)
    header = ("method", "pi", "gamma", "R^2", "slope", "Dice", "bytes a scan")
    table = columns(header, ([*map(_shown, astuple(one))] for one in result.methods))
    return _compared(args, result, table, pairs=as_rows(result.pairs))


def _compared(args: Arguments, result: Any, table: str, **more: object) -> Outcome:
    data = {"output": args.output, "methods": as_rows(result.methods), "scores": as_rows(result.scores), **more}
    return Outcome({**data, "warnings": result.warnings}, table + (f"\nSee {args.output}" if args.output else ""))


def _shown(cell: object) -> object:
    if isinstance(cell, float):
        return f"{cell:.2g}" if 0 < abs(cell) < 0.01 else f"{cell:.3f}"
    return "-" if cell is None else cell
