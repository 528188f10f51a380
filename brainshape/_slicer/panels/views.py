"""Showing results in Slicer's views, and taking points from them."""

from __future__ import annotations

import qt
import slicer

from ..nodes.geometry import Node
from ..nodes.segmentations import segment_id
from ..runtime.folders import new_scratch_folder


def show_layers(under: Node | None, over: Node | None = None, labels: Node | None = None, fit: bool = False) -> None:
    opacities = {"foregroundOpacity": 0.5, "labelOpacity": 0.5}
    slicer.util.setSliceViewerLayers(background=under, foreground=over, label=labels, fit=fit, **opacities)


def show_chart(chart: Node) -> None:
    slicer.modules.plots.logic().ShowChartInLayout(chart)


def show_table(table: Node) -> None:
    if layouts := slicer.app.layoutManager():
        layouts.setLayout(slicer.modules.tables.logic().GetLayoutWithTable(layouts.layout))
    slicer.app.applicationLogic().GetSelectionNode().SetActiveTableID(table.GetID())
    slicer.app.applicationLogic().PropagateTableSelection()


def jump_to_label(segmentation: Node | None, value: int) -> None:
    """Center the slice views on the segment of this label value, if it is still there."""
    if not (segmentation and segmentation.GetSegmentation().GetSegment(segment_id(value))):
        return
    if center_ras := segmentation.GetSegmentCenterRAS(segment_id(value)):
        slicer.modules.markups.logic().JumpSlicesToLocation(*center_ras, True)


def start_placing(points: Node) -> None:
    """Let each click in a view add a point to this list, until a right-click."""
    points.CreateDefaultDisplayNodes()
    points.SetDisplayVisibility(True)
    slicer.modules.markups.logic().StartPlaceMode(True)
    slicer.modules.markups.logic().SetActiveList(points)


def open_report(text_node: Node) -> None:
    """Show a report in the web browser."""
    path = new_scratch_folder() / "report.html"
    path.write_text(text_node.GetText(), encoding="utf-8")
    qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path)))
