"""The commands that find and apply transforms."""

from __future__ import annotations

import brainshape

from .._workflows.choices import KINDS, REGISTRATIONS
from .command import OUTPUT_FOLDER, Arguments, Outcome, argument, command


@command(
    "register",
    argument("fixed", metavar="FIXED", help="the image whose space the result lies in"),
    argument("moving", metavar="MOVING", help="the image that is brought to it"),
    OUTPUT_FOLDER,
    argument("--method", choices=REGISTRATIONS, default=REGISTRATIONS[0], help="default: %(default)s"),
)
def _register(args: Arguments) -> Outcome:
    """Register two scans: writes warped.nii.gz, transform.h5 and inverse.h5."""
    result = brainshape.register(args.fixed, args.moving, args.output, method=args.method, **args.job)
    data = {"output": args.output, "fit": result.fit, "warnings": result.warnings}
    return Outcome(data, f"Registered with a fit of {result.fit:.3f}. See {args.output}")


@command(
    "apply",
    argument("transform", metavar="TRANSFORM", help="transform.h5, or inverse.h5 to go from fixed to moving"),
    argument("input", metavar="INPUT", help="an image, a label map or landmarks in the moving space"),
    argument("-o", "--output", metavar="FILE", required=True, help="the result, in the fixed space"),
    argument("--kind", choices=KINDS, default=KINDS[0], help="what a volume holds (default: judged by its voxels)"),
    argument("--reference", metavar="IMAGE", help="gives the result's grid (default: the fixed scan's)"),
)
def _apply(args: Arguments) -> Outcome:
    """Move an image, a label map or landmarks by a transform."""
    moved = brainshape.apply(
        args.transform, args.input, args.output, kind=args.kind, reference=args.reference, **args.job
    )
    kind = {"Image": "image", "LabelMap": "labels", "Landmarks": "landmarks"}[type(moved).__name__]
    return Outcome({"output": args.output, "kind": kind, "warnings": moved.notes}, f"Moved the {kind} to {args.output}")
