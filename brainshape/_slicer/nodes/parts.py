"""A result is one main node that owns its other nodes, so that they are replaced or closed together."""

from __future__ import annotations

import zlib
from collections.abc import Collection
from typing import Any

import slicer

from .geometry import Node, voxels_of

_PART, _AS_MADE = "BrainShapePart", "BrainShape.AsMade"


def own(node: Node, **parts: Node | None) -> Node:
    """Record these nodes as parts of `node` under their keywords, and return `node`. None drops a part."""
    for name, part in parts.items():
        node.SetNodeReferenceID(_PART + name, part and part.GetID())
    return node


def part_of(node: Node | None, name: str) -> Node | None:
    return node and node.GetNodeReference(_PART + name)


def roles_of(node: Node) -> list[str]:
    return [node.GetNthNodeReferenceRole(n) for n in range(node.GetNumberOfNodeReferenceRoles())]


def parts_of(node: Node) -> dict[str, Node]:
    names = (role.removeprefix(_PART) for role in roles_of(node) if role.startswith(_PART))
    return {name: part for name in names if (part := part_of(node, name))}


def discard(node: Node, spared: Collection[Node] = ()) -> None:
    """Remove a node and all its parts from the scene, except the `spared` nodes and parts that the user has edited."""
    if node in spared or not node.GetScene():
        return
    parts, helpers = parts_of(node), []
    for role in ("display", "storage"):
        helpers += [node.GetNthNodeReference(role, n) for n in range(node.GetNumberOfNodeReferences(role))]
    slicer.mrmlScene.RemoveNode(node)
    for other in filter(None, (*helpers, *parts.values())):
        if not is_edited(other):
            discard(other, spared)


def mark_unedited(node: Node, state: str | None = None) -> Node:
    """Record the node's `fingerprint`, or the earlier one in `state`, so that `is_edited` notices later changes."""
    node.SetAttribute(_AS_MADE, (fingerprint(node) if state is None else state) or "result")
    return node


def is_result(node: Node) -> bool:
    """Tell whether a job of ours made the node, even if it has been edited since."""
    return bool(node.GetAttribute(_AS_MADE))


def is_edited(node: Node) -> bool:
    """Tell whether a node holds segments or points that the user made, or is a result that has been changed."""
    made = node.GetAttribute(_AS_MADE)
    return bool(made or _is_drawn(node)) and fingerprint(node) not in ("", made)


def holds_work(node: Node) -> bool:
    """Whether replacing its content would lose something that no job of ours can make again."""
    return is_edited(node) or not (_is_drawn(node) or node.GetAttribute(_AS_MADE))


def fingerprint(node: Node) -> str:
    """Return a checksum of what a user can edit in the node, such as its voxels or points, or "" if nothing."""
    content: list[object] = []
    if node.IsA("vtkMRMLSegmentationNode"):
        segments = segments_of(node.GetSegmentation())
        layers = dict.fromkeys(segment.GetRepresentation("Binary labelmap") for segment in segments)
        content += [segment.GetName() for segment in segments]
        content += [zlib.crc32(voxels_of(layer).data) for layer in layers if layer and not layer.IsEmpty()]
    elif node.IsA("vtkMRMLMarkupsNode"):
        content += slicer.util.arrayFromMarkupsControlPoints(node).round(3).tolist()
    elif node.IsA("vtkMRMLTransformNode") and node.IsLinear():
        content += (slicer.util.arrayFromTransformMatrix(node).round(3) + 0.0).tolist()
    elif node.IsA("vtkMRMLScalarVolumeNode") and node.GetImageData():
        content += [zlib.crc32(voxels_of(node.GetImageData()).data)]
    elif node.IsA("vtkMRMLTableNode") and not node.GetLocked():
        content += ["unlocked"]
    return str(zlib.crc32(repr(content).encode())) if content else ""


def segments_of(segmentation: Any) -> list[Any]:
    return [segmentation.GetNthSegment(n) for n in range(segmentation.GetNumberOfSegments())]


def _is_drawn(node: Node) -> bool:
    """Tell whether the node is of a kind that users draw by hand: a segmentation or markups."""
    return bool(node.IsA("vtkMRMLSegmentationNode") or node.IsA("vtkMRMLMarkupsNode"))
