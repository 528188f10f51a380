"""The commands that find landmarks on other scans."""

from __future__ import annotations

import brainshape

from .._workflows.inputs.choices import ATTRIBUTES, MATCHES
from .command import COLLECTION, Arguments, Outcome, argument, columns, command


@command(
    "match",
    argument("image", metavar="IMAGE", help="the scan that the landmarks were placed on"),
    argument("landmarks", metavar="LANDMARKS", help="a .mrk.json, .fcsv, .pts or .csv file"),
    argument("subject", metavar="SUBJECT", help="the scan to find them on"),
    argument("-o", "--output", metavar="FILE", required=True, help="a .mrk.json or .fcsv file for the result"),
    argument("--model", metavar="FILE", help="from `learn landmarks`; pca and shape need one"),
    argument("--collection", metavar="DIR", help="also carry the landmarks through this collection's scans"),
    argument("--method", choices=MATCHES, default=MATCHES[0], help="default: %(default)s"),
)
def _match(args: Arguments) -> Outcome:
    """Find a scan's landmarks on another scan, and flag the doubtful ones."""
    options = {"model": args.model, "method": args.method, "collection": args.collection, **args.job}
    result = brainshape.match(args.image, args.landmarks, args.subject, args.output, **options)
    found = result.landmarks
    rows = list(zip(found.names, found.points_lps.tolist(), result.reliability, result.flagged, strict=True))
    points = [dict(zip(("name", "position_lps", "reliability", "flagged"), row, strict=True)) for row in rows]
    cells = [(name, f"{value:.2f}", "flagged" if flag else "") for name, _, value, flag in rows]
    data = {"output": args.output, "landmarks": points, "warnings": result.warnings}
    return Outcome(data, columns(("landmark", "reliability", ""), cells))


@command(
    "learn landmarks",
    COLLECTION,
    argument("-o", "--output", metavar="FILE", required=True, help="the model's file"),
    argument("--image", metavar="IMAGE", help="learn from this scan's landmarks, carried to the collection's scans"),
    argument("--landmarks", metavar="FILE", help="the landmarks of IMAGE"),
    argument("--name", default="landmarks", help="what the collection calls its landmarks (default: %(default)s)"),
)
def _learn_landmarks(args: Arguments) -> Outcome:
    """Learn a model for `match` from landmarked scans, or from one such scan and a collection."""
    options = {"image": args.image, "landmarks": args.landmarks, "name": args.name, **args.job}
    result = brainshape.learn_landmarks(args.collection, args.output, **options)
    text = f"Learned {len(result.names)} landmarks on {len(result.scans)} scans of the collection. See {args.output}"
    return Outcome({"output": args.output, **vars(result)}, text)


@command(
    "similarity",
    argument("image", metavar="IMAGE", help="the scan that the point lies in"),
    argument("subject", metavar="SUBJECT", help="the scan to search"),
    argument("--point", type=float, nargs=3, metavar=("X", "Y", "Z"), required=True, help="in LPS millimetres"),
    argument("-o", "--output", metavar="FILE", required=True, help="an image from 0 to 1 on the subject's grid"),
    argument("--attributes", choices=ATTRIBUTES, default=ATTRIBUTES[0], help="default: %(default)s"),
    argument("--scales", metavar="FILE", help="for moments: from `learn scales` for IMAGE"),
)
def _similarity(args: Arguments) -> Outcome:
    """Map how like a point of one scan each voxel of another is."""
    options = {"attributes": args.attributes, "scales": args.scales, **args.job}
    result = brainshape.similarity_map(args.image, args.subject, args.point, args.output, **options)
    highest = float(result.voxels.max())
    data = {"output": args.output, "highest": highest, "warnings": result.notes}
    return Outcome(data, f"The highest similarity is {highest:.2f}. See {args.output}")
