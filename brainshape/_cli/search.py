"""The commands that search and map a collection by shape."""

from __future__ import annotations

import brainshape

from .collections import scan_table
from .command import COLLECTION, MEASURE, Arguments, Outcome, argument, as_json, columns, command, count, several


@command(
    "search",
    COLLECTION,
    argument("query", metavar="QUERY", help="an image"),
    count("-k", 10, "how many matches to give"),
    argument("-o", "--output", metavar="DIR", help="a folder for a report, with pictures of the matches"),
    argument("--exact", action="store_true", help="score every scan in full, not only a shortlist"),
    MEASURE,
    several("--label", metavar="VALUE|NAME", help="compare only the structure with these labels", default=[]),
    argument("--mask", metavar="FILE", help="compare only within this mask, in the query's space"),
    argument(
        "--box",
        type=float,
        nargs=6,
        metavar=("X0", "Y0", "Z0", "X1", "Y1", "Z1"),
        help="compare only between these corners, in the query's LPS millimetres",
    ),
    several("--where", metavar="EXPR", help="conditions on columns, such as 'age>=60' or 'sex!=M'", default=[]),
)
def _search(args: Arguments) -> Outcome:
    """Find the scans whose shape is most like a query's."""
    data = as_json(brainshape.search(**args.keywords), "matches")
    return Outcome(data, scan_table(data["matches"], "similarity"))


@command(
    "map",
    argument("collection", metavar="COLLECTION", help="the collection's folder, or a cohort's results"),
    argument("-o", "--output", metavar="DIR", help="a folder for map.csv, duplicates.csv and report.html"),
    argument("--color", metavar="COLUMN", help="colour the map by this column of the scans"),
)
def _map(args: Arguments) -> Outcome:
    """Map a collection or a cohort, and list its outliers and likely duplicates."""
    result = brainshape.map_cohort(**args.keywords)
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
    data = as_json(result, "scans", "duplicates", "groups", "rank", "outlier_below", "duplicate_from")
    data |= {"output": args.output, "outliers": [scan.id for scan in result.outliers]}
    return Outcome(data, "\n\n".join(lines))
