"""The commands that keep, search and map a collection."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import brainshape

from .._core.results import column_names
from .._workflows.collection import public_atlases
from .command import (
    COLLECTION,
    MEASURE,
    OUTPUT_FOLDER,
    SCHEDULER,
    Arguments,
    Outcome,
    argument,
    as_json,
    as_rows,
    columns,
    command,
    count,
    several,
)


@command(
    "add",
    COLLECTION,
    argument("inputs", metavar="INPUT", nargs="+", help="images, folders, or a table with id, image and labels"),
    argument("--label-names", metavar="FILE", help="a table of label values, names and colours"),
    SCHEDULER,
)
def _add(args: Arguments) -> Outcome:
    """Copy scans into a collection, which is made if there is none."""
    return _added(args, brainshape.add(**args.keywords))


@command(
    "download",
    COLLECTION,
    argument("--accept-licence", action="store_true", help="accept the non-commercial licence without being asked"),
    argument("--source", metavar="URL", help="a mirror of the files"),
)
def _download(args: Arguments) -> Outcome:
    """Fetch 15 public atlases, for non-commercial use."""
    args.accept_licence = args.accept_licence or _user_accepts(public_atlases.LICENCE)
    return _added(args, brainshape.download(**args.keywords))


def _user_accepts(licence: str) -> bool:
    """Show the licence and ask whether it is accepted. Outside a terminal the answer is no."""
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    print(f"\n{licence}\n\nDo you accept these terms? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _added(args: Arguments, changes: brainshape.Changes) -> Outcome:
    """The outcome of `add` or `download`: which scans were added, updated or already there."""
    counts = f"{len(changes.added)} added, {len(changes.updated)} updated, {len(changes.unchanged)} already there"
    return Outcome(as_json(changes, "added", "updated", "unchanged"), f"{args.collection}: {counts}.")


@command("list", COLLECTION)
def _list(args: Arguments) -> Outcome:
    """List a collection's scans."""
    scans = as_rows(brainshape.list_scans(args.collection))
    return Outcome({"scans": scans}, _scan_table([_with_information(scan) for scan in scans]))


@command("remove", COLLECTION, argument("ids", metavar="ID", nargs="+", help="as `list` shows them"))
def _remove(args: Arguments) -> Outcome:
    """Delete scans, and all that was derived from them."""
    brainshape.remove(**args.keywords)
    return Outcome({"removed": args.ids}, f"Removed {', '.join(args.ids)}.")


@command("reindex", COLLECTION, SCHEDULER)
def _reindex(args: Arguments) -> Outcome:
    """Rebuild the search index, with a new reference and codebook."""
    brainshape.reindex(**args.keywords)
    return Outcome({"collection": args.collection}, f"Rebuilt the index of {args.collection}.")


@command("check", COLLECTION)
def _check(args: Arguments) -> Outcome:
    """Verify a collection, mend it, and name what is lost."""
    health = brainshape.check(**args.keywords)
    lines = [f"{one.path}: {one.cause}. {one.remedy}." for one in health.findings]
    mended = sum(one.mended for one in health.findings)
    counts = f"{health.scans} scans, {len(health.lost)} with lost files; {len(lines)} faults, {mended} mended"
    data = as_json(health, "scans", "lost", "findings")
    return Outcome(data, "\n".join([*lines, f"{args.collection}: {counts}."]), failed=bool(health.lost))


@command(
    "search",
    COLLECTION,
    argument("query", metavar="QUERY", help="an image"),
    count("-k", 10, "how many matches to give"),
    argument("-o", "--output", metavar="DIR", help="a folder for the query's coded edges and the matches' thumbnails"),
    argument("--exact", action="store_true", help="score every scan in full, not only a shortlist"),
    MEASURE,
    several("--label", metavar="VALUE|NAME", help="compare only where the collection has these labels", default=[]),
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
    return Outcome(data, _scan_table(data["matches"], "similarity"))


@command(
    "export",
    COLLECTION,
    argument("id", metavar="ID", help="as `list` shows it"),
    OUTPUT_FOLDER,
    argument("--align-to", metavar="IMAGE", help="bring the scan onto this one's grid by an affine map"),
)
def _export(args: Arguments) -> Outcome:
    """Write a collection's scan and its labels to files."""
    scan = brainshape.export(**args.keywords)
    data = {"output": args.output, "labelled": scan.labels is not None, **as_json(scan)}
    return Outcome(data, f"Wrote {args.id} to {args.output}")


@command(
    "map",
    COLLECTION,
    argument("-o", "--output", metavar="DIR", help="a folder for map.csv, duplicates.csv and report.html"),
    argument("--color", metavar="COLUMN", help="colour the map by this column of the collection"),
)
def _map(args: Arguments) -> Outcome:
    """Map a collection, and list its outliers and likely duplicates."""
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


def _with_information(scan: dict[str, Any]) -> dict[str, Any]:
    """Add a column "also holds" to a scan's row, which names its masks, maps, landmarks and further label sets."""
    others = ", ".join(f"{kind}:{name}" for name, kind in scan["information"].items() if name != "labels")
    return {**scan, "columns": {**scan["columns"], "also holds": others}} if others else scan


def _scan_table(scans: Sequence[dict[str, Any]], *scores: str) -> str:
    """A table for the terminal with each scan's id, these scores, whether it is labelled, and its own columns."""
    extra = column_names(scan["columns"] for scan in scans)
    rows = (
        [
            scan["id"],
            *(f"{scan[score]:.3f}" for score in scores),
            "yes" if scan["labelled"] else "no",
            *(scan["columns"].get(name, "") for name in extra),
        ]
        for scan in scans
    )
    return columns(["id", *scores, "labelled", *extra], rows)
