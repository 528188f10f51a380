"""One labeled scan's files, as nodes."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from slicer.i18n import tr as _

import brainshape

from ..._collection.catalogue import LABELS
from ..._core.image import Label
from ..._core.remarks import REASONS
from ..._core.resample import resample
from ..._files.tables.delimited import unescaped
from ..._workflows.collection.information_names import output_files
from ..._workflows.inputs.choices import LABEL_KINDS
from ..nodes.color_maps import add_confidence, add_legend
from ..nodes.geometry import Frame, Node
from ..nodes.markups import add_landmarks
from ..nodes.parts import discard, own, part_of
from ..nodes.segmentations import add_segmentation, labels_from_node, scan_of
from ..nodes.tables import add_report, add_table, records_of
from ..nodes.volumes import add_image, add_label_volume, image_from_node

_DOUBTS = "BrainShape.Doubts"
_STEP_COLORS = ((68, 119, 170), (102, 204, 238), (204, 187, 68), (238, 119, 51))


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


def add_results(
    scan: Node, folder: Path, kinds: Mapping[str, str], names: Mapping[int, Label], remarks: Sequence[Mapping[str, Any]]
) -> ScanResults:
    """Load a scan's results folder as nodes that the scan owns. `kinds` gives the kind of each piece of information.

    Only the main labels are shown at first, so that the others do not hide them.
    """
    results, frame, scan_id = ScanResults(scan, {}, {}, {}), Frame.of(scan), scan.GetName()
    for name in sorted(kinds, key=lambda name: (name != LABELS, name)):
        kind, files, title = kinds[name], output_files(name, kinds[name]), f"{scan_id} {name}"
        path = folder / files["content"]
        if not path.is_file():  # it was added since, or not asked for
            continue
        if kind == "landmarks":
            results.information[name] = add_landmarks(brainshape.read_landmarks(path), title)
            continue
        if kind in LABEL_KINDS:
            table = names if name == LABELS else {1: Label(name)} if kind == "mask" else {}
            node = add_segmentation(replace(brainshape.read_labels(path), table=table), title, frame)
            node.SetDisplayVisibility(name == LABELS or LABELS not in results.information)
            confidence = brainshape.read_image(folder / files["confidence"])
            results.confidence[name] = add_confidence(confidence, f"{title} confidence", frame)
        else:
            node = add_image(brainshape.read_image(path), title, frame)
        results.information[name] = node
        if (folder / files["steps"]).is_file():
            results.steps[name] = _add_steps(folder / files["steps"], f"{title} steps", frame)
    if labels := results.information.get(LABELS):
        parts = add_parts(folder, scan_id, frame, remarks)
        results = results._replace(volumes=parts["Volumes"], report=parts["Report"])
        own(labels, Confidence=results.confidence[LABELS], Steps=results.steps.get(LABELS), **parts)
    nodes = [node for group in results[1:4] for node in group.values()]
    own(scan, **{str(n): node for n, node in enumerate(nodes)})
    return results


def add_parts(folder: Path, scan_name: str, frame: Frame, remarks: Sequence[Mapping[str, Any]]) -> dict[str, Node]:
    """Add what goes with a folder's main labels: "Volumes", "Report", and any outlines as "Mask" and "Damage"."""
    return {
        "Volumes": _add_volumes(folder / "volumes.csv", scan_name, remarks),
        "Report": add_report(folder, scan_name),
        "Mask": _add_outline(
            folder / "brain_mask.nii.gz", Label(_("Brain"), (255, 220, 60)), f"{scan_name} brain mask", frame
        ),
        "Damage": _add_outline(
            folder / "damage.nii.gz", Label(_("Damage"), (255, 60, 200)), f"{scan_name} damage", frame
        ),
    }


def _add_volumes(path: Path, scan_name: str, remarks: Sequence[Mapping[str, Any]]) -> Node:
    """Add a scan's volumes.csv, with any percentiles and maps. It keeps the remarks that make structures doubtful."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
    rows = [
        (int(label), unescaped(name), *(float(cell or "nan") for cell in numbers)) for label, name, *numbers in lines
    ]
    titles = _("Label"), _("Structure"), _("Volume (mm³)"), _("Confidence")
    table = add_table(header, rows, f"{scan_name} volumes", titles)
    table.SetAttribute(_DOUBTS, json.dumps([one for one in remarks if one["code"] in REASONS]))
    return table


def volume_rows(table: Node | None) -> list[dict[str, Any]]:
    """Return a table's rows, each with its `doubts`: the texts of the remarks that doubt it, by their codes."""
    doubts = json.loads((table and table.GetAttribute(_DOUBTS)) or "[]")
    return [
        row | {"doubts": {one["code"]: one["text"] for one in doubts if row["label"] in one["labels"]}}
        for row in records_of(table, "label", "name", "volume_mm3", "confidence")
    ]


def add_to_damage(labels: Node, excluded: Node) -> None:
    """Give a result's outline of damage the voxels that were `excluded` from it too, so that neither is lost."""
    scan, damage = scan_of(labels), part_of(labels, "Damage")
    assert damage is not None
    found, name = labels_from_node(damage, image_from_node(scan).grid), damage.GetName()
    both = (found.voxels != 0) | (resample(labels_from_node(excluded, found.grid), found.grid).voxels != 0)
    discard(damage)
    own(labels, Damage=add_segmentation(replace(found, voxels=both.view(np.uint8)), name, Frame.of(scan)))


def _add_outline(path: Path, label: Label, name: str, frame: Frame) -> Node | None:
    """Add a mask as a hidden segmentation, if the folder has it."""
    if not path.is_file():
        return None
    node = add_segmentation(replace(brainshape.read_labels(path), table={1: label}), name, frame)
    node.SetDisplayVisibility(False)
    return node


def _add_steps(path: Path, name: str, frame: Frame) -> Node:
    """Add a label map of how many registrations lay between an atlas and each voxel, where 255 is not reached."""
    table = {n: Label(_("Via {count} more").format(count=n - 1), _STEP_COLORS[min(n, 4) - 1]) for n in range(2, 255)}
    table |= {1: Label(_("Direct"), _STEP_COLORS[0]), 255: Label(_("Not reached"), (204, 51, 17))}
    node = add_label_volume(replace(brainshape.read_labels(path), table=table), name, frame)
    add_legend(node, _("Route from an atlas"))
    return node
