"""The commands of landmark warps."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import brainshape

from .._workflows.inputs.choices import ALIGNMENTS, KERNELS
from .command import OUTPUT_FOLDER, Arguments, Outcome, argument, command

_SPLINE = (
    argument("--kernel", choices=KERNELS, help="default: triharmonic, and in 2-D biharmonic"),
    argument(
        "--ball",
        nargs=4,
        type=float,
        metavar=("X", "Y", "Z", "R"),
        help="in LPS mm; nothing moves outside it (default: fitted to the points)",
    ),
    argument("--2d", dest="planar", action="store_true", help="warp in the points' plane"),
)


def _options(args: Arguments, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("kernel", "ball", "planar", "align", *names)} | args.job


def _written(output: str, warp: Any) -> dict[str, Any]:
    return {"output": output, **json.loads(Path(output, "warp.json").read_bytes()), "warnings": warp.warnings}


@command(
    "warp",
    argument("source", metavar="SOURCE", help="landmarks or a model in the moving space"),
    argument("target", metavar="TARGET", help="the same points in the fixed space"),
    OUTPUT_FOLDER,
    *_SPLINE,
    argument("--align", choices=ALIGNMENTS, default="none", help="align the source first (default: %(default)s)"),
    argument("--inexact", dest="inexact_mm", type=float, default=0.0, metavar="MM", help="let points miss by about MM"),
    argument("--time", type=float, default=1.0, metavar="T", help="stop at T along the geodesic, from 0 to 1"),
    argument("--knots", type=int, metavar="N", help="use only N of the points, chosen greedily"),
    argument("--reference", metavar="IMAGE", help="gives warped images their grid"),
    argument("--spacing", dest="spacing_mm", type=float, metavar="MM", help="of the field (default: as needed)"),
    argument("--preview", action="store_true", help="write a coarse, unchecked field quickly"),
)
def _warp(args: Arguments) -> Outcome:
    """Warp landmarks onto others without folding: writes transform.h5, inverse.h5 and warp.json."""
    options = _options(args, "inexact_mm", "time", "knots", "reference", "spacing_mm", "preview")
    data = _written(args.output, brainshape.warp(args.source, args.target, args.output, **options))
    return Outcome(data, f"The geodesic distance is {data['distance']:.5g}. See {args.output}")


@command(
    "knots",
    argument("source", metavar="SOURCE", help="landmarks, a model, or a transform"),
    argument("target", metavar="TARGET", nargs="?", help="the same points in the fixed space; none for a transform"),
    OUTPUT_FOLDER,
    argument("--count", type=int, default=64, metavar="N", help="how many knots (default: %(default)s)"),
    argument("--mask", metavar="IMAGE", help="for a transform: above 0 where it matters, in the fixed space"),
    *_SPLINE,
    argument("--align", choices=ALIGNMENTS, help="default: affine for a transform, and else none"),
)
def _knots(args: Arguments) -> Outcome:
    """Reduce corresponding points or a dense transform to a warp of few knots, and chart its error."""
    result = brainshape.knots(args.source, args.target, args.output, **_options(args, "count", "mask"))
    errors = result.errors_mm2
    text = f"{len(errors) - 1} knots take the mean squared error from {errors[0]:.3g} to {errors[-1]:.3g} mm^2."
    return Outcome({**_written(args.output, result.warp), "errors_mm2": errors}, f"{text} See {args.output}")
