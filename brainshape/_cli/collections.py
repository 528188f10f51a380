"""The commands that keep a collection."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import brainshape

from .._core.results import column_names
from .._workflows.collection import public_atlases
from .command import COLLECTION, OUTPUT_FOLDER, SCHEDULER, Arguments, Outcome, argument, as_json, columns, command


@command(
    "add",
    COLLECTION,
    argument("inputs", metavar="INPUT", nargs="+", help="images, folders, a table of scans, or corrected results"),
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
    scans = [asdict(scan) for scan in brainshape.list_scans(args.collection)]
    return Outcome({"scans": scans}, scan_table([_with_information(scan) for scan in scans]))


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


def _with_information(scan: dict[str, Any]) -> dict[str, Any]:
    """Add a column "also holds" to a scan's row, which names its masks, maps, landmarks and further label sets."""
    others = ", ".join(f"{kind}:{name}" for name, kind in scan["information"].items() if name != "labels")
    return {**scan, "columns": {**scan["columns"], "also holds": others}} if others else scan


def scan_table(scans: Sequence[dict[str, Any]], *scores: str) -> str:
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
