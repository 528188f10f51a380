"""A landmark warp in the scene: a transform node that records its solve, and owns the models of its ball and paths."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import vtk

from ..._core.transform import Transform
from ..nodes.geometry import Node, add_node, flipped
from ..nodes.transforms import from_parent

_FLAT_MM = 1e-3
_RECORD = "BrainShape.Warp"
_BALL, _PATHS, _SOURCE, _TARGET = (f"BrainShape{role}" for role in ("Ball", "Paths", "Source", "Target"))


class Warp(NamedTuple):
    """A transform to put what lies with the source under, its two point lists, and models of the ball and the paths.

    `ballRas` is the centre's R, A and S and the radius, in millimetres. A node that has been deleted is None.
    """

    transform: Node
    source: Node
    target: Node
    ball: Node
    paths: Node
    distance: float
    converged: bool
    ballRas: list[float]
    time: float
    preview: bool
    warnings: list[str]


def warp_of(node: Node | None) -> Warp | None:
    """Return the `Warp` that is recorded on a transform node, or None if it has none."""
    if node is None or not (record := node.GetAttribute(_RECORD)):
        return None
    source, target, ball, paths = map(node.GetNodeReference, (_SOURCE, _TARGET, _BALL, _PATHS))
    return Warp(node, source, target, ball, paths, **json.loads(record))


def store_warp(
    node: Node | None,
    transform: Transform,
    result: Mapping[str, Any],
    lists: tuple[Node, Node],
    *,
    planar: bool,
    **record: Any,
) -> Warp:
    """Put what `brainshape warp` gave into a transform node, or a new one. `record` is the rest of the `Warp`."""
    centre_ras, radius_mm = flipped(np.array(result["ball"]["centre_lps"])).tolist(), result["ball"]["radius_mm"]
    if node is None:
        node = add_node("vtkMRMLTransformNode", " to ".join(points.GetName() for points in lists))
    if warp_of(node) is None:
        node.SetNodeReferenceID(_BALL, _add_model(f"{node.GetName()} boundary", (0.4, 0.7, 1.0), 0.15).GetID())
        paths = _add_model(f"{node.GetName()} paths", (1.0, 0.8, 0.2), 1.0)
        paths.GetDisplayNode().SetLineWidth(3)
        paths.GetDisplayNode().SetSliceDisplayModeToProjection()  # a curve meets a slice only in points
        node.SetNodeReferenceID(_PATHS, paths.GetID())
    for role, points in zip((_SOURCE, _TARGET), lists, strict=True):
        node.SetNodeReferenceID(role, points.GetID())
    record |= {"distance": result["distance"], "converged": result["converged"], "ballRas": [*centre_ras, radius_mm]}
    node.SetAttribute(_RECORD, json.dumps(record))
    node.SetAndObserveTransformFromParent(from_parent(transform))
    warp = warp_of(node)
    assert warp is not None
    paths_ras = flipped(np.array(result["paths_lps"]))
    if warp.ball:
        warp.ball.SetAndObservePolyData(_boundary_mesh(centre_ras, radius_mm, _normal(paths_ras) if planar else None))
    if warp.paths:
        warp.paths.SetAndObservePolyData(_paths_mesh(paths_ras))
    return warp


def _add_model(name: str, color: tuple[float, float, float], opacity: float) -> Node:
    model = add_node("vtkMRMLModelNode", name)
    model.SetSelectable(False)  # or a point dragged in the 3-D view would snap to it
    model.CreateDefaultDisplayNodes()
    display = model.GetDisplayNode()
    display.SetColor(*color)
    display.SetOpacity(opacity)
    display.SetVisibility2D(True)
    return model


def _boundary_mesh(centre_ras: Sequence[float], radius_mm: float, normal_ras: np.ndarray | None) -> Any:
    """Return the mesh of the warp's boundary: a sphere, or for a 2-D warp a cylinder along `normal_ras`."""
    if normal_ras is None:
        shape = vtk.vtkSphereSource()
        shape.SetThetaResolution(48)
        shape.SetPhiResolution(25)
        shape.SetCenter(centre_ras)
    else:
        axis, shape = vtk.vtkLineSource(), vtk.vtkTubeFilter()
        axis.SetPoint1(centre_ras - radius_mm * normal_ras)
        axis.SetPoint2(centre_ras + radius_mm * normal_ras)
        shape.SetInputConnection(axis.GetOutputPort())
        shape.SetNumberOfSides(48)
    shape.SetRadius(radius_mm)
    shape.Update()
    return shape.GetOutput()


def _normal(paths_ras: np.ndarray) -> np.ndarray:
    """Return the unit normal of the plane of the (points, times, 3) paths.

    If they lie in a line, an axial, coronal or sagittal plane is preferred.
    """
    points = paths_ras.reshape(-1, 3)
    if (flat := np.flatnonzero(np.ptp(points, axis=0) < _FLAT_MM)).size:
        return np.eye(3)[flat[-1]]
    return np.linalg.eigh(np.cov(points.T))[1][:, 0]


def _paths_mesh(paths_ras: np.ndarray) -> Any:
    """Return a mesh with one polyline for each of the (points, times, 3) paths."""
    points, lines, mesh = vtk.vtkPoints(), vtk.vtkCellArray(), vtk.vtkPolyData()
    for path in paths_ras:
        lines.InsertNextCell(len(path), [points.InsertNextPoint(point) for point in path])
    mesh.SetPoints(points)
    mesh.SetLines(lines)
    return mesh
