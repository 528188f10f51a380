"""Segmentations, whose segments may lie in several layers, each with its own extent."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix, apply_matrix, index_map
from ..._core.image import Label, LabelMap, label_dtype
from ..._core.lazy import ndimage
from ..._core.remarks import Remark
from ..._core.resample import resample
from .geometry import (
    FLIP,
    Frame,
    Node,
    add_node,
    filled_matrix,
    grid_of,
    in_world,
    oriented_image,
    place,
    voxels_of,
)
from .parts import mark_unedited, segments_of
from .terminology import terminology_of
from .volumes import check_volume, label_of, labels_from_volume_node, storable

_LABELMAP = "Binary labelmap"
_VALUE_TAG = "BrainShape.LabelValue"  # Slicer renumbers a segment when it moves to another layer
_GROUPS_TAG = "BrainShape.Groups"
_UNNAMED = re.compile(r"(?:Segment|Label)[_ ](-?[1-9]\d{0,8})")


def check_labels(node: Node) -> None:
    """Refuse a node that is neither a segmentation with segments nor a volume."""
    if not isinstance(node, slicer.vtkMRMLSegmentationNode):
        check_volume(node)
    elif not node.GetSegmentation().GetNumberOfSegments():
        raise InputError(node.GetName(), _("the segmentation has no segments"), _("Draw some in Segment Editor"))


def labels_from_node(
    node: Node, grid: Grid, known: Mapping[int, Label] | None = None, *, only: str | None = None
) -> LabelMap:
    """A segmentation on `grid`, or a label map volume on its own grid. `only` names the one segment to take.

    Segments are told apart by name, as their values depend on the order in which they were drawn. So one whose name is
    `known` takes that value, and one whose value is known under another name takes a free one.
    """
    check_labels(node)
    if not node.IsA("vtkMRMLSegmentationNode"):
        return labels_from_volume_node(node)
    segmentation = _with_labelmaps(node)
    segments = [segment for segment in segments_of(segmentation) if only in (None, segment.GetName())]
    values = _label_values(segments, known or {})
    voxels = np.zeros(grid.shape, label_dtype(min(values), max(values)))
    layers: dict[Any, dict[int, int]] = {}
    for segment, value in zip(segments, values, strict=True):
        layers.setdefault(segment.GetRepresentation(_LABELMAP), {})[segment.GetLabelValue()] = value
    overlap = 0
    for layer, renumbering in layers.items():
        if layer is None or layer.IsEmpty():
            continue
        own_grid = grid_of(layer, filled_matrix(layer.GetImageToWorldMatrix))
        renumbered = _renumbered(voxels_of(layer), renumbering, voxels.dtype)
        painted = _on_grid(LabelMap(*in_world(renumbered, own_grid, node, interpolate=False)), grid)
        inside = painted != 0
        overlap += int(np.count_nonzero(voxels[inside]))
        voxels[inside] = painted[inside]
    table = {
        value: label_of(segment.GetName(), segment.GetColor())
        for segment, value in zip(segments, values, strict=True)
        if not _UNNAMED.fullmatch(segment.GetName())
    }
    note = _("{name}: its segments overlap in {count} voxels; kept one label in each.")
    notes = (Remark("segments_changed", note.format(name=node.GetName(), count=overlap)),) if overlap else ()
    return LabelMap(voxels, grid, table, source=node.GetName(), notes=notes)


def add_segmentation(labels: LabelMap, name: str, frame: Frame | None = None) -> Node:
    """Add a segmentation with a named, coloured segment for each label, all in one layer that keeps their values."""
    voxels, values = storable(labels)
    node = add_node("vtkMRMLSegmentationNode", name)
    node.CreateDefaultDisplayNodes()
    layer, segmentation = oriented_image(voxels, place(node, labels.grid, frame)), node.GetSegmentation()
    if frame is not None:  # Segment Editor then finds its source volume
        node.SetNodeReferenceID(node.GetReferenceImageGeometryReferenceRole(), frame.volume.GetID())
    converter = slicer.vtkSegmentationConverter
    segmentation.SetConversionParameter(
        converter.GetReferenceImageGeometryParameterName(), converter.SerializeImageGeometry(layer)
    )
    with slicer.util.NodeModify(node):
        for value in values:
            segment = slicer.vtkSegment()
            segment.SetName(labels.name(value))
            segment.SetColor(*(channel / 255 for channel in labels.color(value)))
            segment.SetLabelValue(value)
            segment.SetTag(_VALUE_TAG, str(value))
            if entry := terminology_of(labels.name(value)):
                segment.SetTag(segment.GetTerminologyEntryTagName(), entry)
            if groups := labels.table.get(value, Label("")).groups:
                segment.SetTag(_GROUPS_TAG, ";".join(groups))
            segment.AddRepresentation(_LABELMAP, layer)
            segmentation.AddSegment(segment, segment_id(value))
    return mark_unedited(node)


def segment_id(value: int) -> str:
    return f"Label_{value}"


def point_in_segment(node: Node, value: int, near_ras: list[float] | None = None) -> list[float] | None:
    """Return the point well inside a segment that is nearest to `near_ras`, or to its center, which may lie outside."""
    segment = node.GetSegmentation().GetSegment(segment_id(value))
    if not (layer := segment and segment.GetRepresentation(_LABELMAP)) or layer.IsEmpty():
        return None
    if not (index := np.argwhere(voxels_of(layer) == segment.GetLabelValue())).size:
        return None
    inside = np.zeros(np.ptp(index, axis=0) + 3, bool)
    inside[tuple((index - (corner := index.min(axis=0) - 1)).T)] = True
    depths = ndimage.distance_transform_cdt(inside, "taxicab")
    deep = np.argwhere(depths >= min(depths.max(), 3)) + corner
    to_ras = FLIP @ grid_of(layer, filled_matrix(layer.GetImageToWorldMatrix)).index_to_lps
    deep_ras, wanted, point_ras = (
        apply_matrix(to_ras, deep[:, ::-1]),
        apply_matrix(to_ras, index.mean(axis=0)[::-1]).tolist(),
        [0.0] * 3,
    )
    if near_ras:
        node.TransformPointFromWorld(near_ras, wanted)
    node.TransformPointToWorld(deep_ras[np.square(deep_ras - wanted).sum(axis=1).argmin()].tolist(), point_ras)
    return point_ras


def groups_of(node: Node | None) -> dict[str, list[str]]:
    """Return the IDs of the segments in each of their labels' groups, such as a lobe."""
    groups: dict[str, list[str]] = {}
    if node is None:
        return groups
    for one in node.GetSegmentation().GetSegmentIDs():
        if node.GetSegmentation().GetSegment(one).GetTag(_GROUPS_TAG, tag := vtk.reference("")):
            for group in str(tag).split(";"):
                groups.setdefault(group, []).append(one)
    return groups


def scan_of(segmentation: Node | None) -> Node | None:
    """Return the volume that a segmentation was made for, if it is still in the scene."""
    return segmentation and segmentation.GetNodeReference(segmentation.GetReferenceImageGeometryReferenceRole())


def _with_labelmaps(node: Node) -> Any:
    """Return the node's vtkSegmentation, or a copy converted to voxels if it holds only surfaces."""
    segmentation = node.GetSegmentation()
    if segmentation.ContainsRepresentation(_LABELMAP):
        return segmentation
    copy = slicer.vtkSegmentation()
    copy.DeepCopy(segmentation)
    if not copy.CreateRepresentation(_LABELMAP):
        raise InputError(
            node.GetName(), _("its segments cannot be turned into voxels"), _("Check them in Segmentations")
        )
    return copy


def _label_values(segments: list[Any], known: Mapping[int, Label]) -> list[int]:
    """Choose a distinct label value for each segment.

    The claims are settled in this order: segments whose name and value are both `known`, those whose name is, those
    named as in "Segment_3", and those whose value is not known. The others take values above all of these.
    """
    own = [_own_value(segment) for segment in segments]
    claims: list[list[tuple[int, int]]] = [[], [], [], []]
    by_name = {_normalised(label.name): value for value, label in known.items() if value}
    for n, (segment, value) in enumerate(zip(segments, own, strict=True)):
        name = _normalised(segment.GetName())
        if value in known and _normalised(known[value].name) == name:
            claims[0].append((n, value))
        if name in by_name:
            claims[1].append((n, by_name[name]))
        elif unnamed := _UNNAMED.fullmatch(segment.GetName()):
            claims[2].append((n, int(unnamed[1])))
        elif value not in known:
            claims[3].append((n, value))
    chosen: dict[int, int] = {}
    for n, value in itertools.chain(*claims):
        if value not in chosen.values():
            chosen.setdefault(n, value)
    free = itertools.count(max(0, *known, *own, *chosen.values()) + 1)
    return [chosen.get(n) or next(free) for n in range(len(segments))]


def _normalised(name: str) -> str:
    """Normalise a segment's name, so that case, underscores and spacing do not matter."""
    return " ".join(name.replace("_", " ").casefold().split())


def _own_value(segment: Any) -> int:
    """Return the label value that a segment had when BrainShape made it, or else its value in Slicer."""
    tag = vtk.reference("")
    return int(str(tag)) if segment.GetTag(_VALUE_TAG, tag) else segment.GetLabelValue()


def _renumbered(voxels: np.ndarray, renumbering: dict[int, int], dtype: np.dtype) -> np.ndarray:
    """Replace each voxel's value as `renumbering` says. A value that it lacks belongs to no segment, and becomes 0."""
    old, new = np.array(sorted(renumbering.items())).T
    inside, result = voxels != 0, np.zeros(voxels.shape, dtype)
    found = voxels[inside]
    rank = np.searchsorted(old, found).clip(max=len(old) - 1)
    result[inside] = np.where(old[rank] == found, new[rank], 0)
    return result


def _on_grid(labels: LabelMap, grid: Grid) -> np.ndarray:
    """Return the labels' voxels on `grid`. Labels on a mere crop of it are padded, and others are resampled."""
    to_grid = index_map(labels.grid, grid)
    start = np.rint(to_grid[:3, 3]).astype(int)
    end = start + labels.grid.size
    is_crop = Grid(labels.grid.size, grid.index_to_lps @ affine_matrix(1.0, start)).matches(labels.grid)
    if is_crop and (start >= 0).all() and (end <= grid.size).all():
        return np.pad(labels.voxels, list(zip(start, grid.size - end, strict=True))[::-1])
    return resample(labels, grid).voxels
