"""The commands that keep and search a collection."""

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
    as_rows,
    columns,
    command,
)

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


@command(
    "add",
    COLLECTION,
    argument("inputs", metavar="INPUT", nargs="+", help="images, folders, or a table with id, image and labels"),
    argument("--label-names", metavar="FILE", help="a table of label values, names and colours"),
    SCHEDULER,
)
def _add(args: Arguments) -> Outcome:
    """Copy scans into a collection, which is made if there is none."""
    options = {"label_names": args.label_names, "scheduler": args.scheduler, **args.job}
    return _changed(args, brainshape.add(args.collection, args.inputs, **options))


@command(
    "download",
    COLLECTION,
    argument("--accept-licence", action="store_true", help="accept the non-commercial licence without being asked"),
    argument("--source", metavar="URL", help="a mirror of the files"),
)
def _download(args: Arguments) -> Outcome:
    """Make a ready collection of 15 public atlases, for non-commercial use."""
    accepted = args.accept_licence or _asked(public_atlases.LICENCE)
    return _changed(args, brainshape.download(args.collection, accept_licence=accepted, source=args.source, **args.job))


def _asked(licence: str) -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    print(f"\n{licence}\n\nDo you accept these terms? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def _changed(args: Arguments, changes: Any) -> Outcome:
    counts = f"{len(changes.added)} added, {len(changes.updated)} updated, {len(changes.unchanged)} already there"
    return Outcome(vars(changes), f"{args.collection}: {counts}.")


@command("list", COLLECTION)
def _list(args: Arguments) -> Outcome:
    """List a collection's scans."""
    scans = as_rows(brainshape.list_scans(args.collection))
    return Outcome({"scans": scans}, _scan_table([_with_information(scan) for scan in scans]))


@command("remove", COLLECTION, argument("ids", metavar="ID", nargs="+", help="as `list` shows them"))
def _remove(args: Arguments) -> Outcome:
    """Delete scans from a collection, with all that was derived from them."""
    brainshape.remove(args.collection, args.ids, **args.job)
    return Outcome({"removed": args.ids}, f"Removed {', '.join(args.ids)}.")


@command("reindex", COLLECTION, SCHEDULER)
def _reindex(args: Arguments) -> Outcome:
    """Rebuild the search index, with a reference and a codebook chosen anew."""
    brainshape.reindex(args.collection, scheduler=args.scheduler, **args.job)
    return Outcome({"collection": args.collection}, f"Rebuilt the index of {args.collection}.")


@command("check", COLLECTION)
def _check(args: Arguments) -> Outcome:
    """Verify a collection, mend what can be derived, and name what is lost."""
    health = brainshape.check(args.collection, **args.job)
    lines = [f"{one.path}: {one.cause}. {one.remedy}." for one in health.findings]
    mended = sum(one.mended for one in health.findings)
    counts = f"{health.scans} scans, {len(health.lost)} with lost files; {len(lines)} faults, {mended} mended"
    data = vars(health) | {"findings": as_rows(health.findings)}
    return Outcome(data, "\n".join([*lines, f"{args.collection}: {counts}."]), failed=bool(health.lost))


@command(
    "search",
    COLLECTION,
    argument("query", metavar="QUERY", help="an image"),
    argument("-k", type=int, default=10, metavar="N", help="how many matches to give (default: %(default)s)"),
    argument("-o", "--output", metavar="DIR", help="a folder for the query's coded edges and the matches' thumbnails"),
    argument("--exact", action="store_true", help="score every scan in full, not only a shortlist"),
    MEASURE,
    argument("--label", metavar="VALUE|NAME", help="compare only where the collection has these labels", **_SEVERAL),
    argument("--mask", metavar="FILE", help="compare only within this mask, in the query's space"),
    argument(
        "--box",
        type=float,
        nargs=6,
        metavar=("X0", "Y0", "Z0", "X1", "Y1", "Z1"),
        help="compare only between these corners, in the query's LPS millimetres",
    ),
    argument("--where", metavar="EXPR", help="conditions on columns, such as 'age>=60' or 'sex!=M'", **_SEVERAL),
)
def _search(args: Arguments) -> Outcome:
    """Find the scans whose shape is most like a query's."""
    options = {name: getattr(args, name) for name in ("k", "exact", "measure", "label", "mask", "box", "where")}
    result = brainshape.search(args.collection, args.query, args.output, **options, **args.job)
    matches = as_rows(result.matches)
    return Outcome(
        {"matches": matches, "warnings": result.warnings, "notes": result.notes}, _scan_table(matches, "similarity")
    )


@command(
    "export",
    COLLECTION,
    argument("id", metavar="ID", help="as `list` shows it"),
    OUTPUT_FOLDER,
    argument("--align-to", metavar="IMAGE", help="bring the scan onto this one's grid by an affine map"),
)
def _export(args: Arguments) -> Outcome:
    """Write a collection's scan and its labels to files."""
    scan = brainshape.export(args.collection, args.id, args.output, align_to=args.align_to, **args.job)
    data = {"output": args.output, "labelled": scan.labels is not None, "warnings": scan.warnings}
    return Outcome(data, f"Wrote {args.id} to {args.output}")


def _with_information(scan: dict[str, Any]) -> dict[str, Any]:
    """The main labels have a column already."""
    others = ", ".join(f"{kind}:{name}" for name, kind in scan["information"].items() if name != "labels")
    return {**scan, "columns": {**scan["columns"], "also holds": others}} if others else scan


def _scan_table(scans: Sequence[dict[str, Any]], *scores: str) -> str:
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
