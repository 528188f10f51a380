"""The stamps that release 0.1.0 left in a scan's folder, in today's terms. All that this spells out is fixed."""

from __future__ import annotations

import glob
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

RELEASE = "0.1.0"
STAMPS = {".segmented.json": "cohort", ".done.json": "propagate"}
# Its remarks had no codes. These are the openings of those whose kind still matters.
_CODES = {
    "It had failed": "had_failed",
    "Its labels were corrected": "corrected",
    "Its slices are": "thick_slices",
    "It is blurred": "thick_slices",
    "The edge of the scan": "brain_cut",
    "Its vessels are bright": "contrast_agent",
    "This scan differs in contrast": "other_contrast",
    "The scan is a whole head": "brain_found",
    "The atlases' label sets": "label_sets_differ",
}


def stamp_as_record(folder: Path) -> dict[str, Any]:
    """A stamp as the JSON of a record. Its provenance names no method, so its result is never current."""
    job, stamp = _stamp(folder)
    outcome = stamp["outcome"]
    # Remarks were plain text. The first warning was the gravest reason for the verdict.
    levels = [outcome["qc"]] if outcome["qc"] in ("check", "fail") else []
    levels += ["warning"] * (len(outcome["warnings"]) - len(levels)) + ["note"] * len(outcome["notes"])
    remarks = [
        {"code": _code_of(text), "level": level, "text": text, "labels": []}
        for text, level in zip(outcome["warnings"] + outcome["notes"], levels, strict=True)
    ]
    provenance = dict.fromkeys(("collection", "names", "revision", "atlases", "correction", "index", "inputs"), "")
    provenance |= {"release": RELEASE, "image": stamp.get("image", "")}
    return outcome | {
        "job": job,
        "provenance": provenance | {"options": {}},
        "labels_file": stamp.get("file", ""),
        "labels_voxels": stamp.get("labels", ""),
        "volumes": [[row["label"], row["name"], row["volume_mm3"], row["confidence"]] for row in outcome["volumes"]],
        "remarks": remarks,
    }


def stamped_columns(folder: Path) -> dict[str, str]:
    """The scan's own columns as they were when it was labelled, which a stamp also held."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(_stamp(folder)[1]["outcome"]["columns"])
    return {}


def stamped_files(folder: Path) -> list[str]:
    """Patterns for the files that the first `propagate` wrote. It recorded only sizes, which prove nothing."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [glob.escape(Path(name).name) for name in _stamp(folder)[1]["sizes"]]
    return []


def has_stamps(cohort: Path) -> bool:
    """Whether that release left a stamp for any scan in a cohort's folder."""
    return any(any(cohort.glob(f"*/{name}")) for name in STAMPS)


def _code_of(text: str) -> str:
    return next((code for opening, code in _CODES.items() if text.startswith(opening)), "earlier_release")


def _stamp(folder: Path) -> tuple[str, dict[str, Any]]:
    """The job that left a stamp in this folder, and that stamp."""
    name = next((name for name in STAMPS if (folder / name).exists()), ".done.json")
    return STAMPS[name], json.loads((folder / name).read_bytes())
