"""The stamps that release 0.1.0 left in a scan's folder, in today's terms. All that this spells out is fixed."""

from __future__ import annotations

import glob
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.grid import Grid
from ..._core.image import LabelMap, content_key
from ..collection.stored_correction import learned_network
from ..derived.names import atlases_digest, text_digest
from ..pipeline.job import LabellingJob

RELEASE, REVISION = "0.1.0", "2.3.6.6.1"  # the revision of the method that gives that release's results
STAMPS = {".segmented.json": "cohort", ".done.json": "propagate"}
_OPTIONS = ("k", "fusion", "quality", "registration", "contrast")
_CONSTANTS = (
    "[(0.49, 0.62, 0.35, -0.37, 0.21, -0.04, 0.15, 0.27), 0.99, 0.48, (0.611, 0.534, 3.357, 0.106, 0.018), "
    "{'patch': -0.671, 'gif': -0.638, 'majority': -0.625}]"
)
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
    """A stamp as the JSON of a record. It told only a digest of its provenance, which becomes the `inputs`."""
    job, stamp = _stamp(folder)
    outcome = stamp["outcome"]
    # Remarks were plain text. The first warning was the gravest reason for the verdict.
    levels = [outcome["qc"]] if outcome["qc"] in ("check", "fail") else []
    levels += ["warning"] * (len(outcome["warnings"]) - len(levels)) + ["note"] * len(outcome["notes"])
    remarks = [
        {"code": _code_of(text), "level": level, "text": text, "labels": []}
        for text, level in zip(outcome["warnings"] + outcome["notes"], levels, strict=True)
    ]
    provenance = dict.fromkeys(("collection", "names", "revision", "atlases", "correction", "index"), "")
    provenance |= {"release": RELEASE, "image": stamp.get("image", ""), "inputs": stamp.get("method") or ""}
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


def stamped_digest(job: LabellingJob, excluded: np.ndarray | None, grid: Grid) -> str | None:
    """The digest that a cohort's stamp has if its labels are what this job would give. None if no such labels are."""
    if job.provenance.revision != REVISION or job.provenance.options.keys() - _OPTIONS:
        return None
    options, names = [getattr(job.options, name) for name in _OPTIONS], job.store.catalogue.label_names
    labels = ", ".join(f"{value}: Label(name={label.name!r}, color={label.color})" for value, label in names.items())
    learned = learned_network(job.store)[0] is not None
    parts = f"{options}, {atlases_digest(job.store, with_brains=True)!r}, {{{labels}}}, {learned}, {_CONSTANTS}, 3"
    mask_key = None if excluded is None else content_key(LabelMap(excluded.view(np.uint8), grid))
    return text_digest(f"(2, 6, 6, ({text_digest(f'(2, 6, 6, ({parts}))')!r}, {mask_key!r}))")


def _code_of(text: str) -> str:
    return next((code for opening, code in _CODES.items() if text.startswith(opening)), "earlier_release")


def _stamp(folder: Path) -> tuple[str, dict[str, Any]]:
    """The job that left a stamp in this folder, and that stamp."""
    name = next((name for name in STAMPS if (folder / name).exists()), ".done.json")
    return STAMPS[name], json.loads((folder / name).read_bytes())
