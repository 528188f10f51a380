"""The commands that ask questions of a population, or of one person's visits."""

from __future__ import annotations

from pathlib import Path

import brainshape

from .._core.errors import InputError
from .._workflows.inputs.choices import KERNELS
from .command import (
    COLLECTION,
    CONTRAST,
    OUTPUT_FOLDER,
    SCHEDULER,
    Arguments,
    Outcome,
    argument,
    as_json,
    columns,
    command,
    several,
)

_ADJUST = several("--adjust", metavar="COLUMN", help="columns to allow for, such as sex intracranial_ml")
_WHERE = several("--where", metavar="EXPR", help="use only the scans with, say, 'age>=60' 'sex=F'")
_SUBJECT = argument("--subject", metavar="COLUMN", help="tells one person's scans (default: subject or participant_id)")
_MOST_FINDINGS_SHOWN = 10


@command(
    "compare",
    argument(
        "results", metavar="RESULTS", help="the folder that `segment`, `propagate` or `change` wrote for a cohort"
    ),
    OUTPUT_FOLDER,
    argument("--test", metavar="COLUMN", required=True, help="numbers such as ages, or the names of groups"),
    _ADJUST,
    _WHERE,
    _SUBJECT,
    argument("--map", metavar="NAME", help="test this map's means, in place of the volumes"),
)
def _compare(args: Arguments) -> Outcome:
    """Find the structures whose volumes depend on a column, such as age."""
    result = brainshape.compare(**args.keywords)
    findings = sorted((region for region in result.regions if region.q < 0.05), key=lambda region: region.p)
    rows = [
        (r.name, f"{r.group} against {r.reference}" if r.group else "", f"{r.percent:+.2f}%", f"{r.q:.2g}")
        for r in findings[:_MOST_FINDINGS_SHOWN]
    ]
    table = columns(("strongest", "", "effect", "q"), rows) + "\n" if rows else ""
    text = f"{len(findings)} of {len(result.regions)} regions have q under 0.05. See {Path(args.output, 'report.html')}"
    return Outcome({"output": args.output, **as_json(result, "regions", "left_out")}, table + text)


@command(
    "change",
    COLLECTION,
    argument(
        "visits",
        metavar="VISIT",
        nargs="+",
        help="one person's scans, the earliest first; or a cohort's folder or table",
    ),
    OUTPUT_FOLDER,
    CONTRAST,
    SCHEDULER,
)
def _change(args: Arguments) -> Outcome:
    """Measure how each structure changed between one person's visits, or in each person of a cohort."""
    from .._files.cohorts.scan_lists import is_one_scan  # it loads the image readers
    from .._workflows.derived.sums import headline

    if len(args.visits) == 1 and not is_one_scan(args.visits[0]):
        return _change_cohort(args)
    if args.scheduler:
        raise InputError("--scheduler", "it applies only to a cohort", "Leave it out")
    result = brainshape.change(**args.keywords)
    data = {"output": args.output, **as_json(result, "regions", "sums", "qc")}
    whole = (headline(result.sums) or result.regions)[0]
    text = f"{whole.name}: {whole.change_percent:+.2f}%. Quality control: {result.qc}."
    return Outcome(data, f"{text} See {Path(args.output, 'report.html')}")


def _change_cohort(args: Arguments) -> Outcome:
    keywords = args.keywords
    result = brainshape.change_cohort(inputs=keywords.pop("visits"), **keywords)
    people = [as_json(one, "id", "folder", "visits", "years", "rates", "qc", "contrast") for one in result.people]
    text = f"{len(people)} people done, {len(result.skipped)} skipped. See {Path(args.output, 'report.html')}"
    return Outcome({"output": args.output, "people": people, **as_json(result, "skipped")}, text)


@command(
    "shapes",
    argument(
        "inputs",
        metavar="INPUT",
        nargs="+",
        help="landmark files, a folder of them, a collection, or a cohort's results",
    ),
    OUTPUT_FOLDER,
    argument("--label", metavar="VALUE|NAME", help="a label (default: a collection's landmarks)"),
    argument("--points", type=int, metavar="N", help="on the label's surface (default: 270)"),
    argument("--knots", type=int, metavar="N", help="the most points that a geodesic matches (default: 70)"),
    argument("--kernel", choices=KERNELS, help="default: triharmonic, or biharmonic with --2d"),
    argument("--ball", type=float, nargs=4, metavar=("X", "Y", "Z", "R"), help="in LPS mm, around the first shape"),
    argument("--2d", dest="two_d", action="store_true", help="for shapes that each lie in one slice"),
    argument("--test", metavar="COLUMN", help="ask whether, and where, the shape depends on it"),
    _ADJUST,
    _WHERE,
    _SUBJECT,
)
def _shapes(args: Arguments) -> Outcome:
    """Find a mean shape, and rank its members by their distance from it."""
    result = brainshape.shapes(**args.keywords)
    data = {"output": args.output, **as_json(result, "shapes", "ball", "limit")}
    ranked = sorted(result.shapes, key=lambda shape: -shape.geodesic)
    rows = [(s.id, f"{s.geodesic:.3f}", f"{s.mahalanobis:.1f}", "" if s.legal else "unusual") for s in ranked]
    text = columns(("id", "warp distance", "statistical distance", ""), rows)
    if test := result.test:
        points = zip(result.mean.names, test.point_p.tolist(), test.effects_mm.tolist(), strict=True)
        found = [{"name": name, "p": p, "effect_mm": mm} for name, p, mm in points]
        data["test"] = {"column": test.column, "p": test.p, "unit": test.unit, "points": found}
        text += f"\nShape and {test.column}: p = {test.p:.2g}."
    return Outcome(data, f"{text}\nSee {args.output}")
