"""Volumes shown in colors, with a legend."""

from __future__ import annotations

import numpy as np
import slicer
from slicer.i18n import tr as _

from ..._core.image import Image
from .geometry import Frame, Node
from .parts import own, part_of
from .volumes import add_color_table, add_image

# Evenly spaced colors, from a map's lowest value to its highest.
HEAT = np.array([(0, 0, 0), (0.35, 0.05, 0.5), (0.85, 0.25, 0.25), (1, 0.7, 0.1), (1, 1, 0.85)])
DIVERGING = np.array([(0.1, 0.3, 0.9), (1, 1, 1), (0.9, 0.15, 0.1)])
_DOUBT = np.array([(1, 1, 0.6), (1, 0.9, 0), (1, 0.5, 0)])
_UNSURE, _SURE = 0.5, 0.95


def add_ramp(name: str, ramp: np.ndarray) -> Node:
    """Add a color table that runs evenly through these (n, 3) colors."""
    colors = add_color_table(name, 256)
    shades = np.stack([np.interp(np.arange(256), np.linspace(0, 255, len(ramp)), channel) for channel in ramp.T], 1)
    with slicer.util.NodeModify(colors):
        for n, shade in enumerate(shades):
            colors.SetColor(n, str(n), *shade, 1)
    return colors


def add_map(
    image: Image, name: str, frame: Frame | None, ramp: np.ndarray, title: str, span: tuple[float, float] | None = None
) -> Node:
    """Add a volume with a legend. The (n, 3) colors of `ramp` run over `span`, or else over the volume's range."""
    node = own(add_image(image, name, frame), Colors=add_ramp(name, ramp))
    return apply_colors(node, title, span or (float(image.voxels.min()), float(image.voxels.max())))


def apply_colors(node: Node, title: str, span: tuple[float, float]) -> Node:
    """Show a volume in the color table that it owns, stretched over `span`, with a legend."""
    display = node.GetDisplayNode()
    display.SetAndObserveColorNodeID((colors := part_of(node, "Colors")) and colors.GetID())
    display.SetAutoWindowLevel(False)
    display.SetWindowLevelMinMax(*span)
    add_legend(node, title)
    return node


def add_confidence(confidence: Image, name: str, frame: Frame | None = None) -> Node:
    """Add a map of confidence in which doubt is bright, and sure voxels are transparent so that the scan shows."""
    return show_only_between(add_map(confidence, name, frame, _DOUBT, _("Confidence"), (_UNSURE, _SURE)), -1, _SURE)


def show_only_between(node: Node, lowest: float, highest: float) -> Node:
    """Leave a volume's other voxels transparent."""
    node.GetDisplayNode().SetInterpolate(False)  # Slicer interpolates first, which would draw a rim of false values
    node.GetDisplayNode().SetThreshold(lowest, highest)
    node.GetDisplayNode().SetApplyThreshold(True)
    return node


def add_legend(volume: Node, title: str) -> Node:
    """Add a color legend, which Slicer draws in the views that show the volume."""
    legend = slicer.modules.colors.logic().AddDefaultColorLegendDisplayNode(volume)
    legend.SetTitleText(title)
    legend.SetUseColorNamesForLabels(has_names := bool(volume.IsA("vtkMRMLLabelMapVolumeNode")))
    legend.SetLabelFormat("%s" if has_names else "%.3g")
    return legend
