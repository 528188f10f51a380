"""The command that compares a population of shapes."""

from __future__ import annotations

import brainshape

from .._workflows.common.choices import KERNELS
from .command import OUTPUT_FOLDER, Arguments, Outcome, argument, as_rows, columns, command


@command(
    "shapes",
    argument("inputs", metavar="INPUT", nargs="+", help="landmark files, a folder of them, or one collection"),
    OUTPUT_FOLDER,
    argument("--label", metavar="VALUE|NAME", help="a label of the collection (default: its landmarks)"),
    argument("--points", type=int, metavar="N", help="on the label's surface (default: 270)"),
    argument("--knots", type=int, metavar="N", help="the most points that a geodesic matches (default: 70)"),
    argument("--kernel", choices=KERNELS, help="default: triharmonic, or biharmonic with --2d"),
    argument("--ball", type=float, nargs=4, metavar=("X", "Y", "Z", "R"), help="in LPS mm, around the first shape"),
    argument("--2d", dest="two_d", action="store_true", help="for shapes that each lie in one slice"),
)
def _shapes(args: Arguments) -> Outcome:
    """Find a population's mean shape, and rank its members by their distance from it."""
    names = "label", "points", "knots", "kernel", "ball", "two_d"
    options = {name: value for name in names if (value := getattr(args, name)) is not None}
    result = brainshape.shapes(args.inputs, args.output, **options, **args.job)
    data = {
        "output": args.output,
        "shapes": as_rows(result.shapes),
        "ball": result.ball,
        "limit": result.limit,
        "warnings": result.warnings,
    }
    ranked = sorted(result.shapes, key=lambda shape: -shape.geodesic)
    rows = [(s.id, f"{s.geodesic:.3f}", f"{s.mahalanobis:.1f}", "yes" if s.legal else "no") for s in ranked]
    return Outcome(data, f"{columns(('id', 'geodesic', 'mahalanobis', 'legal'), rows)}\nSee {args.output}")
