"""What `propagate` wrote, as nodes: the cohort's table, and one scan's results."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import brainshape

from ..._collection.catalogue import LABELS, Catalogue
from ..._core.errors import InputError
from ..._core.image import Label
from ..._workflows.collection.information_names import output_files
from ..._workflows.common.choices import LABEL_KINDS
from ..nodes.geometry import Frame, Node
from ..nodes.markups import add_landmarks
from ..nodes.segmentations import add_segmentation
from ..nodes.tables import add_table, add_text, table_from_node
from ..nodes.volumes import add_confidence, add_image, add_label_volume

_COLUMNS = ("id", "expected_dice", "indirect", "unreached", "source", "folder", "warnings")
_COLLECTION, _OUTPUT = "BrainShape.Collection", "BrainShape.Output"
_STEP_COLORS = ((68, 119, 170), (102, 204, 238), (204, 187, 68), (238, 119, 51))
_STEPS = {
    **{n: Label("Direct" if n == 1 else f"{n} steps", _STEP_COLORS[min(n, 4) - 1]) for n in range(1, 255)},
    255: Label("Not reached", (204, 51, 17)),
}


class ScanResults(NamedTuple):
    """A scan's volume, and its `information`, `confidence` and `steps` as nodes by the information's name.

    The table of `volumes` and the `report` are of the main labels, and None without them.
    """

    scan: Node
    information: dict[str, Node]
    confidence: dict[str, Node]
    steps: dict[str, Node]
    volumes: Node = None
    report: Node = None


def add_cohort(scans: Sequence[Mapping[str, Any]], collection: Path, output: Path) -> Node:
    """A table of the command's scans that remembers both folders. Those to inspect come first, and sources last."""
    ranked = sorted(scans, key=lambda s: (s["source"], s["expected_dice"] or 0, -s["unreached"], -s["indirect"]))
    rows = [
        (
            scan["id"],
            math.nan if scan["expected_dice"] is None else float(scan["expected_dice"]),
            float(scan["indirect"]),
            float(scan["unreached"]),
            int(scan["source"]),
            scan["folder"],
            " ".join(scan["warnings"]),
        )
        for scan in ranked
    ]
    table = add_table(_COLUMNS, rows, f"{collection.name} cohort")
    table.SetAttribute(_COLLECTION, str(collection))
    table.SetAttribute(_OUTPUT, str(output))
    return table


def cohort_rows(cohort: Node) -> list[dict[str, Any]]:
    header, rows = table_from_node(cohort)
    return [dict(zip(header, row, strict=True)) for row in rows] if set(_COLUMNS) <= set(header) else []


def cohort_folders(cohort: Node) -> tuple[Path, Path]:
    """Its collection and its results."""
    collection, output = cohort.GetAttribute(_COLLECTION), cohort.GetAttribute(_OUTPUT)
    if not (collection and output):
        raise InputError(cohort.GetName(), "it is not a cohort's table", "Give what `propagate` returned")
    return Path(collection), existing(Path(output))


def existing(path: Path) -> Path:
    if not path.exists():
        raise InputError(path, "these results have been moved or deleted", "Propagate again, which reuses its work")
    return path


def add_results(scan: Node, scan_id: str, folder: Path, catalogue: Catalogue) -> ScanResults:
    """Only the main labels are shown at first, so that the others do not hide them."""
    results, frame = ScanResults(scan, {}, {}, {}), Frame.of(scan)
    kinds = {name: item.kind for record in catalogue.scans.values() for name, item in record.information.items()}
    for name in sorted(kinds, key=lambda name: (name != LABELS, name)):
        kind, files, title = kinds[name], output_files(name, kinds[name]), f"{scan_id} {name}"
        path = folder / files["content"]
        if not path.is_file():  # it was added since, or not asked for
            continue
        if kind == "landmarks":
            results.information[name] = add_landmarks(brainshape.read_landmarks(path), title)
            continue
        if kind in LABEL_KINDS:
            table = catalogue.label_names if name == LABELS else {1: Label(name)} if kind == "mask" else {}
            node = add_segmentation(replace(brainshape.read_labels(path), table=table), title, frame)
            node.SetDisplayVisibility(name == LABELS or LABELS not in results.information)
            confidence = brainshape.read_image(folder / files["confidence"])
            results.confidence[name] = add_confidence(confidence, f"{title} confidence", frame)
        else:
            node = add_image(brainshape.read_image(path), title, frame)
        steps = replace(brainshape.read_labels(folder / files["steps"]), table=_STEPS)
        results.information[name], results.steps[name] = node, add_label_volume(steps, f"{title} steps", frame)
    if LABELS not in results.information:
        return results
    report = add_text((folder / "report.html").read_text(encoding="utf-8"), f"{scan_id} report")
    return results._replace(volumes=_add_volumes(folder / "volumes.csv", f"{scan_id} volumes"), report=report)


def _add_volumes(path: Path, name: str) -> Node:
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return add_table(header, [(int(label), text, *map(float, numbers)) for label, text, *numbers in rows], name)
