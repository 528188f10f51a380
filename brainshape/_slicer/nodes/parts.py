"""A result is one main node that owns its other nodes, so that they are replaced or closed together."""

from __future__ import annotations

import zlib
from collections.abc import Collection

import slicer

from .geometry import Node, voxels_of

_PART, _AS_MADE = "BrainShapePart", "BrainShape.AsMade"


def own(node: Node, **parts: Node | None) -> Node:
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
    """Remove it with all that it owns, apart from the `spared` nodes and whatever a person has edited since."""
    if node in spared or not node.GetScene():
        return
    parts, helpers = parts_of(node), []
    for role in ("display", "storage"):
        helpers += [node.GetNthNodeReference(role, n) for n in range(node.GetNumberOfNodeReferences(role))]
    slicer.mrmlScene.RemoveNode(node)
    for other in filter(None, (*helpers, *parts.values())):
        if not is_edited(other):
            discard(other, spared)


def mark_unedited(node: Node) -> Node:
    node.SetAttribute(_AS_MADE, _fingerprint(node) or "result")
    return node


def is_edited(node: Node) -> bool:
    """Whether it holds segments or points that BrainShape did not put there."""
    return (now := _fingerprint(node)) != "" and now != node.GetAttribute(_AS_MADE)


def holds_work(node: Node) -> bool:
    """Whether replacing its content would lose something that no job of ours can make again."""
    return is_edited(node) or not (
        node.IsA("vtkMRMLSegmentationNode") or node.IsA("vtkMRMLMarkupsNode") or node.GetAttribute(_AS_MADE)
    )


def _fingerprint(node: Node) -> str:
    content: list[object] = []
    if node.IsA("vtkMRMLSegmentationNode"):
        segmentation = node.GetSegmentation()
        segments = [segmentation.GetNthSegment(n) for n in range(segmentation.GetNumberOfSegments())]
        layers = dict.fromkeys(segment.GetRepresentation("Binary labelmap") for segment in segments)
        content += [segment.GetName() for segment in segments]
        content += [zlib.crc32(voxels_of(layer).data) for layer in layers if layer and not layer.IsEmpty()]
    elif node.IsA("vtkMRMLMarkupsNode"):
        content += slicer.util.arrayFromMarkupsControlPoints(node).round(3).tolist()
    return str(zlib.crc32(repr(content).encode())) if content else ""
