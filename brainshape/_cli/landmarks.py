"""The commands that find landmarks on other scans."""

from __future__ import annotations

import brainshape

from .._workflows.inputs.choices import ATTRIBUTES, MATCHES
from .command import COLLECTION, Arguments, Outcome, argument, as_json, choice, columns, command


@command(
    "match",
    argument("image", metavar="IMAGE", help="the scan that the landmarks were placed on"),
    argument("landmarks", metavar="LANDMARKS", help="a .mrk.json, .fcsv, .pts or .csv file"),
    argument("subject", metavar="SUBJECT", help="the scan to find them on"),
    argument("-o", "--output", metavar="FILE", required=True, help="a .mrk.json or .fcsv file for the result"),
    argument("--model", metavar="FILE", help="from `learn landmarks`; pca and shape need one"),
    argument("--collection", metavar="DIR", help="also use this collection's scans, and any landmarks that they have"),
    choice("--method", MATCHES),
)
def _match(args: Arguments) -> Outcome:
    """Find a scan's landmarks on another, and flag doubtful ones."""
    result = brainshape.match(**args.keywords)
    found = result.landmarks
    rows = list(
        zip(found.names, found.points_lps.tolist(), result.reliability, result.flagged, result.error_mm, strict=True)
    )
    points = [
        dict(zip(("name", "position_lps", "reliability", "flagged", "error_mm"), row, strict=True)) for row in rows
    ]
    cells = [(name, f"{value:.2f}", f"{mm:.2g}" if mm else "", "flagged" * flag) for name, _, value, flag, mm in rows]
    data = {"output": args.output, "landmarks": points, **as_json(result)}
    return Outcome(data, columns(("landmark", "reliability", "within (mm)", ""), cells))


@command(
    "learn landmarks",
    COLLECTION,
    argument("-o", "--output", metavar="FILE", required=True, help="the model's file"),
    argument("--image", metavar="IMAGE", help="learn from this scan's landmarks, carried to the collection's scans"),
    argument("--landmarks", metavar="FILE", help="the landmarks of IMAGE"),
    argument("--name", default="landmarks", help="what the collection calls its landmarks (default: %(default)s)"),
)
def _learn_landmarks(args: Arguments) -> Outcome:
    """Learn a model for `match` from scans with landmarks."""
    result = brainshape.learn_landmarks(**args.keywords)
    text = f"Learned {len(result.names)} landmarks on {len(result.scans)} scans of the collection. See {args.output}"
    return Outcome({"output": args.output, **as_json(result, "names", "scans")}, text)


@command(
    "similarity",
    argument("image", metavar="IMAGE", help="the scan that the point lies in"),
    argument("subject", metavar="SUBJECT", help="the scan to search"),
    argument("--point", type=float, nargs=3, metavar=("X", "Y", "Z"), required=True, help="in LPS millimetres"),
    argument("-o", "--output", metavar="FILE", required=True, help="an image from 0 to 1 on the subject's grid"),
    choice("--attributes", ATTRIBUTES),
    argument("--scales", metavar="FILE", help="for moments: from `learn scales` for IMAGE"),
)
def _similarity(args: Arguments) -> Outcome:
    """Map where one scan resembles a point of another."""
    result = brainshape.similarity_map(**args.keywords)
    highest = float(result.voxels.max())
    data = {"output": args.output, "highest": highest, **as_json(result)}
    return Outcome(data, f"The highest similarity is {highest:.2f}. See {args.output}")
