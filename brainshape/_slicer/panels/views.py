"""Showing results in Slicer's views. Every module does so through these functions."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import qt
import slicer
import vtk
from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._files.disk.paths import safe_name
from ..nodes.geometry import Node
from ..nodes.parts import is_result
from ..nodes.segmentations import point_in_segment
from ..runtime.folders import new_scratch_folder

_OWN_COLORS = "BrainShape.OwnColors"  # of a volume that is tinted for now
_TINTS = "vtkMRMLColorTableNodeGreen", "vtkMRMLColorTableNodeMagenta"


def show_layers(
    under: Node | None,
    over: Node | None = None,
    labels: Node | None = None,
    segmentation: Node | None = None,
    fit: bool = False,
) -> None:
    """Show these in place of earlier results, which may lie in other spaces. The views are fitted to a new `under`."""
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    fit = fit or any(under and view.GetBackgroundVolumeID() != under.GetID() for view in views)
    for display in slicer.util.getNodesByClass("vtkMRMLScalarVolumeDisplayNode"):
        if colors := display.GetAttribute(_OWN_COLORS):
            display.SetAndObserveColorNodeID(colors)
            display.RemoveAttribute(_OWN_COLORS)
    for node in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
        if node is segmentation or is_result(node):
            node.SetDisplayVisibility(node is segmentation)
    opacities = {"foregroundOpacity": 0.5, "labelOpacity": 0.5}
    slicer.util.setSliceViewerLayers(background=under, foreground=over, label=labels, fit=fit, **opacities)
    for legend in slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode"):
        legend.Modified()  # a legend does not notice layers that a script sets


def show_in_two_colors(green: Node | None, magenta: Node) -> None:
    """Blend two scans, so that they are gray where they agree. They get their own colors back with the next result."""
    show_layers(green, magenta)
    if not green or green is magenta:
        return
    for volume, tint in zip((green, magenta), _TINTS, strict=True):
        display = volume.GetDisplayNode()
        display.SetAttribute(_OWN_COLORS, display.GetColorNodeID())
        display.SetAndObserveColorNodeID(tint)


def show_in_3d(model: Node | None = None) -> None:
    """See that the layout has a 3D view, and center that. With a `model`, it zooms in on that."""
    if layouts := slicer.app.layoutManager():
        if not any(view.IsA("vtkMRMLViewNode") for view in layouts.layoutLogic().GetViewNodes()):
            layouts.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        slicer.util.resetThreeDViews()
    if model is None:
        return
    for camera in (node.GetCamera() for node in slicer.util.getNodesByClass("vtkMRMLCameraNode")):
        box, center = vtk.vtkBoundingBox(model.GetMesh().GetBounds()), np.array(model.GetMesh().GetCenter())
        back = 2.2 * box.GetDiagonalLength() * np.array(camera.GetDirectionOfProjection())
        camera.SetFocalPoint(center)
        camera.SetPosition(center - back)
        camera.SetClippingRange(0.1 * camera.GetDistance(), 20 * camera.GetDistance())


def show_chart(chart: Node) -> None:
    plots, layouts = slicer.modules.plots.logic(), slicer.app.layoutManager()
    if layouts and plots.GetLayoutWithPlot(layouts.layout) != layouts.layout:
        layouts.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutConventionalPlotView)  # Slicer's choice has no 3D view
    plots.ShowChartInLayout(chart)


def show_table(table: Node) -> None:
    if layouts := slicer.app.layoutManager():
        layouts.setLayout(slicer.modules.tables.logic().GetLayoutWithTable(layouts.layout))
    slicer.app.applicationLogic().GetSelectionNode().SetActiveTableID(table.GetID())
    slicer.app.applicationLogic().PropagateTableSelection()


def jump_to_label(segmentation: Node | None, value: int) -> None:
    """Center the slice views on the segment of this label value, if it is still there."""
    if segmentation and (center_ras := point_in_segment(segmentation, value)):
        slicer.modules.markups.logic().JumpSlicesToLocation(*center_ras, True)


def start_placing(points: Node) -> None:
    """Let each click in a view add a point to this list, until a right-click."""
    points.CreateDefaultDisplayNodes()
    points.SetDisplayVisibility(True)
    slicer.modules.markups.logic().StartPlaceMode(True)
    slicer.modules.markups.logic().SetActiveList(points)


def open_report(text_node: Node) -> None:
    """Show a report in the web browser. On Linux that is often a snap, which reads no temporary or hidden folder."""
    folder = (
        Path(slicer.app.defaultScenePath, "BrainShape reports") if sys.platform == "linux" else new_scratch_folder()
    )
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"{safe_name(text_node.GetName())}.html").write_text(text_node.GetText(), encoding="utf-8")
    open_in_browser(path)


def open_in_browser(path: Path) -> None:
    if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(path))):
        raise InputError(path, _("no browser opened it"), _("Open that file yourself"))
