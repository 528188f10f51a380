"""A shape study's mean surface as a colored model."""

from __future__ import annotations

from pathlib import Path

import vtk
from slicer.i18n import tr as _

from .color_maps import DIVERGING, HEAT, add_legend, add_ramp
from .geometry import FLIP, Node, add_node
from .parts import mark_unedited, own


def add_surface(path: Path, name: str) -> Node:
    """Add a mesh that `shapes` wrote, colored by the tested effect, or else by how much the shapes vary."""
    reader, to_ras, moved = vtk.vtkPolyDataReader(), vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    reader.SetFileName(str(path))
    reader.ReadAllScalarsOn()
    to_ras.SetMatrix(FLIP.ravel())
    moved.SetTransform(to_ras)
    moved.SetInputConnection(reader.GetOutputPort())
    normals = vtk.vtkPolyDataNormals()
    normals.SplittingOff()
    normals.SetInputConnection(moved.GetOutputPort())
    normals.Update()
    model, mesh = add_node("vtkMRMLModelNode", name), normals.GetOutput()
    model.SetAndObserveMesh(mesh)
    model.CreateDefaultDisplayNodes()
    is_tested = mesh.GetPointData().HasArray("outward_mm")
    values = mesh.GetPointData().GetArray("outward_mm" if is_tested else "deviation_mm")
    display, colors = model.GetDisplayNode(), add_ramp(name, DIVERGING if is_tested else HEAT[1:])
    limit = max(map(abs, values.GetRange())) or 1.0
    display.SetActiveScalar(values.GetName(), vtk.vtkAssignAttribute.POINT_DATA)
    display.SetAndObserveColorNodeID(colors.GetID())
    display.SetScalarRangeFlag(display.UseManualScalarRange)
    display.SetScalarRange(-limit if is_tested else 0, limit)
    display.SetScalarVisibility(True)
    add_legend(model, _("Outward (mm)") if is_tested else _("Variation (mm)"))
    return mark_unedited(own(model, Colors=colors))
