"""Markups' control points."""

from __future__ import annotations

import numpy as np
import slicer
from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from .geometry import Node, add_node, flipped
from .parts import mark_unedited


def check_points(node: Node) -> None:
    if not isinstance(node, slicer.vtkMRMLMarkupsNode):
        name = node.GetName() if isinstance(node, slicer.vtkMRMLNode) else repr(node)
        raise InputError(name, _("it is not a point list"), _("Choose a markups point list"))
    if not node.GetNumberOfDefinedControlPoints():
        raise InputError(node.GetName(), _("it has no placed point"), _("Place some in a view"))


def landmarks_from_node(node: Node) -> Landmarks:
    """Return the control points in LPS mm, with any parent transform applied. Unplaced ones are NaN."""
    points = range(node.GetNumberOfControlPoints())
    points_ras, position = np.full((len(points), 3), np.nan), [0.0] * 3
    for n in points:
        if node.GetNthControlPointPositionStatus(n) == node.PositionDefined:
            node.GetNthControlPointPositionWorld(n, position)
            points_ras[n] = position
    names = tuple(node.GetNthControlPointLabel(n) for n in points)
    descriptions = tuple(node.GetNthControlPointDescription(n) for n in points)
    return Landmarks(names, flipped(points_ras), descriptions, source=node.GetName())


def add_landmarks(landmarks: Landmarks, name: str) -> Node:
    node = add_node("vtkMRMLMarkupsFiducialNode", name)
    node.CreateDefaultDisplayNodes()
    points_ras = flipped(np.nan_to_num(landmarks.points_lps))
    for n, placed in enumerate(landmarks.placed):
        node.AddControlPoint(points_ras[n].tolist())
        node.SetNthControlPointLabel(n, landmarks.names[n])
        node.SetNthControlPointDescription(n, landmarks.descriptions[n])
        if not placed:
            node.UnsetNthControlPointPosition(n)
    return mark_unedited(node)


def tell_apart(source: Node | None, target: Node | None) -> None:
    """Make the source's points green, if they would look like the target's."""
    displays = [node.GetDisplayNode() for node in (source, target) if node and node.GetDisplayNode()]
    if len(displays) == 2 and displays[0].GetSelectedColor() == displays[1].GetSelectedColor():
        displays[0].SetSelectedColor(0.2, 0.8, 0.3)
