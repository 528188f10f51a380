"""Regions of the scene as masks."""

from __future__ import annotations

import numpy as np
import slicer
from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import LabelMap
from ..nodes.geometry import FLIP, Node
from ..nodes.parts import segments_of
from ..nodes.segmentations import check_labels, labels_from_node
from ..runtime.jobs import Job


def segment_names(region: Node | None) -> list[str]:
    if not isinstance(region, slicer.vtkMRMLSegmentationNode):
        return []
    return [segment.GetName() for segment in segments_of(region.GetSegmentation())]


def check_region(region: Node, segment: str | None = None) -> None:
    """Refuse an empty region, or one that lacks the named segment. It reads no voxel, so a panel may ask often."""
    if not isinstance(region, slicer.vtkMRMLMarkupsROINode):
        check_labels(region)
    elif min(region.GetSize()) <= 0:
        raise InputError(region.GetName(), _("the ROI has no size"), _("Place it in a view"))
    if segment is not None and segment not in segment_names(region):
        cause = _("it has no segment {name}").format(name=repr(segment))
        raise InputError(region.GetName(), cause, _("Choose a segmentation's segment by name"))


def mask_from_node(region: Node, grid: Grid, segment: str | None = None) -> LabelMap:
    """Return a mask of an ROI, a label map's labels or a segmentation's segments. A label map keeps its own grid."""
    check_region(region, segment)
    if isinstance(region, slicer.vtkMRMLMarkupsROINode):
        inside = _inside_roi(region, grid)
    else:
        labels = labels_from_node(region, grid, only=segment)
        inside, grid = labels.voxels != 0, labels.grid
    if not inside.any():
        raise InputError(region.GetName(), _("the region holds no voxel of the scan"), _("Place it over the scan"))
    return LabelMap(inside.astype(np.uint8), grid, source=region.GetName())


def mask_arguments(job: Job, option: str, region: Node | None, grid: Grid, segment: str | None = None) -> list[object]:
    """The option with a file of the region's voxels, or nothing if there is no region."""
    return [] if region is None else [option, job.file(mask_from_node(region, grid, segment))]


def _inside_roi(roi: Node, grid: Grid) -> np.ndarray:
    """Return a boolean [k, j, i] array of the grid's voxels whose centers lie in the ROI's box."""
    index_to_roi = (
        np.linalg.inv(slicer.util.arrayFromVTKMatrix(roi.GetObjectToWorldMatrix())) @ FLIP @ grid.index_to_lps
    )
    k, j, i = (axis.astype(np.float32) for axis in np.indices(grid.shape, sparse=True))
    inside = np.ones(grid.shape, bool)
    for row, size_mm in zip(index_to_roi[:3].astype(np.float32), roi.GetSize(), strict=True):
        inside &= np.abs(row[0] * i + row[1] * j + row[3] + row[2] * k) <= size_mm / 2
    return inside
