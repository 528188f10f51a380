"""Showing results in Slicer's views. Every module does so through these functions."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import qt
import slicer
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
        if (colors := display.GetAttribute(_OWN_COLORS)) and display.GetColorNodeID() in _TINTS:
            display.SetAndObserveColorNodeID(colors)
        display.RemoveAttribute(_OWN_COLORS)
    _show_only(segmentation)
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


def is_on_view(volume: Node | None) -> bool:
    """Tell whether a slice view has this volume as its background, in its own colors."""
    if not volume or (volume.GetDisplayNode() and volume.GetDisplayNode().GetAttribute(_OWN_COLORS)):
        return False
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    return any(view.GetBackgroundVolumeID() == volume.GetID() for view in views)


def show_in_3d(node: Node) -> None:
    """Fill the 3D view with a segmentation or a surface, in place of earlier results."""
    _show_only(node)
    layouts = slicer.app.layoutManager()
    if layouts and not any(view.IsA("vtkMRMLViewNode") for view in layouts.layoutLogic().GetViewNodes()):
        layouts.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
    node.GetRASBounds(bounds := [0.0] * 6)
    box_ras = np.reshape(bounds, (3, 2))
    center, distance = box_ras.mean(axis=1), 1.8 * np.linalg.norm(np.ptp(box_ras, axis=1))
    for camera in (one.GetCamera() for one in slicer.util.getNodesByClass("vtkMRMLCameraNode")):
        position = center - distance * np.array(camera.GetDirectionOfProjection())
        camera.SetFocalPoint(center)
        camera.SetPosition(position)
        camera.SetClippingRange(0.1 * distance, 20 * distance)


def _show_only(shown: Node | None) -> None:
    """Hide the other segmentations and surfaces that our jobs made."""
    for kind in ("vtkMRMLSegmentationNode", "vtkMRMLModelNode"):
        for node in (
            one
            for one in slicer.util.getNodesByClass(kind)
            if one.GetDisplayNode() and (one is shown or is_result(one))
        ):
            node.GetDisplayNode().SetVisibility(node is shown)
            if kind == "vtkMRMLModelNode" and (legend := slicer.modules.colors.logic().GetColorLegendDisplayNode(node)):
                legend.SetVisibility(node is shown)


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


def jump_to_label(segmentation: Node | None, value: int, near_ras: list[float] | None = None) -> None:
    """Center the slice views on the segment of this label value, if it is still there, or on its part near a point."""
    if segmentation and (center_ras := point_in_segment(segmentation, value, near_ras)):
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
