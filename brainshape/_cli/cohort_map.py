"""The command that maps a collection."""

from __future__ import annotations

import dataclasses

import brainshape

from .command import COLLECTION, Arguments, Outcome, argument, columns, command


@command(
    "map",
    COLLECTION,
    argument("-o", "--output", metavar="DIR", help="a folder for map.csv, duplicates.csv and report.html"),
    argument("--color", metavar="COLUMN", help="colour the map by this column of the collection"),
)
def _map(args: Arguments) -> Outcome:
    """Map a collection by shape, and list its outliers and likely duplicates or rescans."""
    result = brainshape.map_cohort(args.collection, args.output, color=args.color, **args.job)
    lines = [
        f"Scans: {len(result.scans)}. Outliers: {len(result.outliers)}. "
        f"Likely duplicates or rescans: {len(result.duplicates)}."
    ]
    if outliers := [(scan.id, f"{scan.typicality:.3f}", scan.nearest) for scan in result.outliers]:
        lines.append(columns(("outlier", "typicality", "nearest"), outliers))
    if pairs := [(pair.first, pair.second, f"{pair.similarity:.3f}") for pair in result.duplicates]:
        lines.append(columns(("scan", "duplicate", "similarity"), pairs))
    if args.output is not None:
        lines.append(f"See {args.output}")
    data = {"output": args.output, "outliers": [scan.id for scan in result.outliers], **dataclasses.asdict(result)}
    return Outcome(data, "\n\n".join(lines))
