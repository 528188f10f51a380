"""Nodes of the scene on their way to becoming a stored scan's labels, masks, maps or landmarks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import slicer
from slicer.i18n import tr as _

from ..._collection.catalogue import LABELS
from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Label, LabelMap
from ..._workflows.inputs.choices import INFORMATION_KINDS, LABEL_KINDS
from ..nodes.geometry import Node
from ..nodes.segmentations import check_labels, labels_from_node
from ..nodes.volumes import check_volume, image_from_node
from ..runtime.jobs import Job, points_file


def check_information(kind: str, name: str, node: Node, coverage: Node | None) -> None:
    """Refuse what does not suit its kind. It reads no voxel, so a panel may ask often."""
    if kind not in INFORMATION_KINDS:
        remedy = _("Choose from {kinds}").format(kinds=", ".join(INFORMATION_KINDS))
        raise InputError("kind", _("{kind} is not known").format(kind=repr(kind)), remedy)
    if not name and kind not in (LABELS, "landmarks"):
        raise InputError(
            "name", _("a {kind} needs one").format(kind=kind), _("Type the name that its results are to have")
        )
    if kind in LABEL_KINDS:
        check_labels(node)
    elif kind != "landmarks":
        check_volume(node)
    elif not isinstance(node, slicer.vtkMRMLMarkupsNode) or not node.GetNumberOfDefinedControlPoints():
        raise InputError(node.GetName(), _("it holds no landmarks"), _("Choose a point list with placed points"))
    if coverage is not None:
        if kind == "landmarks":
            raise InputError(
                coverage.GetName(), _("landmarks take no coverage"), _("Leave unknown points unplaced instead")
            )
        check_labels(coverage)


def information_cells(
    job: Job, kind: str, name: str, node: Node, coverage: Node | None, grid: Grid, known: Mapping[int, Label]
) -> tuple[dict[str, object], Mapping[int, Label]]:
    """Write the nodes to files. Returns them by their headings in a table for `add`, and the main labels' names."""
    is_main = kind == LABELS and name in ("", LABELS)
    names: Mapping[int, Label] = {}
    if kind == "landmarks":
        path = points_file(job, node)
    elif kind == "mask":
        path = job.file(_mask(node, grid))
    elif kind == LABELS:
        labels = labels_from_node(node, grid, known if is_main else None)
        path, names = job.file(labels), labels.table if is_main else {}
    else:
        path = job.file(image_from_node(node))
    cells: dict[str, object] = {LABELS if is_main else f"{kind}:{name or kind}": path}
    if coverage is not None:
        cells["coverage" if is_main else f"coverage:{name or kind}"] = job.file(_mask(coverage, grid))
    return cells, names


def _mask(node: Node, grid: Grid) -> LabelMap:
    """Return 1 in any of a node's segments or labels, and 0 elsewhere. The mask may be empty."""
    labels = labels_from_node(node, grid)
    return replace(labels, voxels=(labels.voxels != 0).astype("uint8"), table={}, notes=())
