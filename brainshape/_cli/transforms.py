"""The commands that find and apply transforms."""

from __future__ import annotations

import brainshape

from .._workflows.inputs.choices import KINDS, PAIR_METHODS, REGISTRATIONS
from .command import COLLECTION, OUTPUT_FOLDER, Arguments, Outcome, argument, as_json, choice, command, radii_or_file

_TEMPLATE = argument("template", metavar="TEMPLATE", help="the image that others are registered to")
_SCALES = argument(
    "--scales",
    type=radii_or_file,
    metavar="FILE|RADII",
    help="for hammer: from `learn scales`, one radius in voxels, or three as in 3,4,7 (default: automatic)",
)


@command(
    "register",
    argument("fixed", metavar="FIXED", help="the image whose space the result lies in"),
    argument("moving", metavar="MOVING", help="the image that is brought to it"),
    OUTPUT_FOLDER,
    choice("--method", PAIR_METHODS, "rigid is for one person's scans and maps, such as PET"),
    _SCALES,
    argument("--exclude-fixed", metavar="MASK", help="the fixed scan's voxels to ignore, such as a lesion's"),
    argument("--exclude-moving", metavar="MASK", help="likewise"),
    argument("--jacobian", action="store_true", help="also write jacobian.nii.gz, the local change of volume"),
    argument("--ants", action="store_true", help="also write the affine and the warps that antsApplyTransforms takes"),
)
def _register(args: Arguments) -> Outcome:
    """Register two scans, and write the transforms both ways."""
    result = brainshape.register(**args.keywords)
    data = {"output": args.output, **as_json(result, "fit")}
    return Outcome(data, f"Registered with a fit of {result.fit:.3f}. See {args.output}")


@command(
    "learn scales",
    _TEMPLATE,
    argument("collection", metavar="COLLECTION", nargs="?", help="scans to learn from (default: the template alone)"),
    argument("-o", "--output", metavar="FILE", required=True, help="the file for --scales"),
    argument("--maps", metavar="DIR", help="a folder for each resolution's map, as an image"),
    argument("--published", action="store_true", help="choose as the paper does, from radii of 4 to 24"),
)
def _learn_scales(args: Arguments) -> Outcome:
    """Learn the radii of HAMMER's moments for a template."""
    result = brainshape.learn_scales(**args.keywords)
    text = f"Learned from the template and {result.scans} other scans. See {args.output}"
    return Outcome({"output": args.output, "maps": args.maps, **as_json(result, "scans", "mean_radius")}, text)


@command(
    "average",
    _TEMPLATE,
    COLLECTION,
    argument("-o", "--output", metavar="FILE", required=True, help="the mean image, on the template's grid"),
    choice("--method", REGISTRATIONS),
    _SCALES,
)
def _average(args: Arguments) -> Outcome:
    """Register a collection to a template, and average it."""
    result = brainshape.average(**args.keywords)
    text = f"Averaged {result.scans} scans, with a sharpness of {result.sharpness:.3f}. See {args.output}"
    return Outcome({"output": args.output, **as_json(result, "scans", "sharpness")}, text)


@command(
    "apply",
    argument(
        "transform",
        metavar="TRANSFORM",
        nargs="+",
        help="transform.h5, or inverse.h5 to go back; another program's transform; or several, in the order of ANTs",
    ),
    argument("item", metavar="INPUT", help="an image, a 4-D series, a label map or landmarks in the moving space"),
    argument("-o", "--output", metavar="FILE", required=True, help="the result, in the fixed space"),
    argument("--kind", choices=KINDS, default=KINDS[0], help="what a volume holds (default: judged by its voxels)"),
    argument("--reference", metavar="IMAGE", help="gives the result's grid (default: the fixed scan's)"),
    argument(
        "--fill", type=float, metavar="VALUE", help="where the input does not reach (default: its background, or NaN)"
    ),
)
def _apply(args: Arguments) -> Outcome:
    """Move an image, a label map or landmarks by a transform."""
    moved = brainshape.apply(**args.keywords)
    kind = {"Image": "image", "LabelMap": "labels", "Landmarks": "landmarks"}.get(type(moved).__name__, "series")
    return Outcome({"output": args.output, "kind": kind, **as_json(moved)}, f"Moved the {kind} to {args.output}")
