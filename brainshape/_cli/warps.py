"""The commands of landmark warps."""

from __future__ import annotations

from typing import Any

import brainshape

from .._workflows.inputs.choices import ALIGNMENTS, KERNELS
from .command import OUTPUT_FOLDER, Arguments, Outcome, argument, as_json, choice, command, count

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


def _warp_as_json(output: str, warp: brainshape.Warp) -> dict[str, Any]:
    """What the warp's warp.json holds, with its output folder and its remarks."""
    from .._workflows.warps.result import summary  # it loads the methods

    return {"output": output, **summary(warp), **as_json(warp)}


@command(
    "warp",
    argument("source", metavar="SOURCE", help="landmarks or a model in the moving space"),
    argument("target", metavar="TARGET", help="the same points in the fixed space"),
    OUTPUT_FOLDER,
    *_SPLINE,
    choice("--align", ALIGNMENTS, "align the source first"),
    argument("--inexact", dest="inexact_mm", type=float, default=0.0, metavar="MM", help="let points miss by about MM"),
    argument("--time", type=float, default=1.0, metavar="T", help="stop at T along the geodesic, from 0 to 1"),
    argument("--knots", type=int, metavar="N", help="use only N of the points, chosen greedily"),
    argument("--reference", metavar="IMAGE", help="gives warped images their grid"),
    argument("--spacing", dest="spacing_mm", type=float, metavar="MM", help="of the field (default: as needed)"),
    argument("--preview", action="store_true", help="write a coarse, unchecked field quickly"),
)
def _warp(args: Arguments) -> Outcome:
    """Warp landmarks onto others without folding."""
    data = _warp_as_json(args.output, brainshape.warp(**args.keywords))
    return Outcome(data, f"The geodesic distance is {data['distance']:.5g}. See {args.output}")


@command(
    "knots",
    argument("source", metavar="SOURCE", help="landmarks, a model, or a transform"),
    argument("target", metavar="TARGET", nargs="?", help="the same points in the fixed space; none for a transform"),
    OUTPUT_FOLDER,
    count("--count", 64, "how many knots"),
    argument("--mask", metavar="IMAGE", help="for a transform: above 0 where it matters, in the fixed space"),
    *_SPLINE,
    argument("--align", choices=ALIGNMENTS, help="default: affine for a transform, and else none"),
)
def _knots(args: Arguments) -> Outcome:
    """Reduce many points, or a transform, to a warp of few knots."""
    result = brainshape.knots(**args.keywords)
    errors = result.errors_mm2
    text = f"{len(errors) - 1} knots take the mean squared error from {errors[0]:.3g} to {errors[-1]:.3g} mm^2."
    return Outcome({**_warp_as_json(args.output, result.warp), "errors_mm2": errors}, f"{text} See {args.output}")
