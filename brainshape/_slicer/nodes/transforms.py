"""Transform nodes. The moving scan goes under the node, so the node's parent is the fixed space."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
import vtk

from ..._core.grid import affine_matrix, subgrid
from ..._core.pointmap import DisplacementField, Step
from ..._core.transform import Transform, fixed_to_moving
from .geometry import FLIP, Node, add_node, fill_image, flipped


def add_transform(transform: Transform, name: str) -> Node:
    steps = fixed_to_moving(transform).steps
    matrices = [step for step in steps if isinstance(step, np.ndarray)]
    if len(matrices) == len(steps):
        node = add_node("vtkMRMLLinearTransformNode", name)
        matrix = np.linalg.multi_dot([FLIP, *matrices[::-1], FLIP])
        node.SetMatrixTransformFromParent(slicer.util.vtkMatrixFromArray(matrix))
        return node
    node = add_node("vtkMRMLTransformNode", name)
    node.SetAndObserveTransformFromParent(from_parent(transform))
    return node


def from_parent(transform: Transform) -> Any:
    """Return the VTK transform from the fixed space to the moving one, in RAS."""
    steps = fixed_to_moving(transform).steps
    parts = [_linear(FLIP @ step @ FLIP) if isinstance(step, np.ndarray) else _grid_transform(step) for step in steps]
    if len(parts) == 1:
        return parts[0]
    chain = vtk.vtkGeneralTransform()
    chain.PostMultiply()
    for part in parts:
        chain.Concatenate(part)
    return chain


def _linear(matrix_ras: np.ndarray) -> Any:
    transform = vtk.vtkTransform()
    transform.SetMatrix(slicer.util.vtkMatrixFromArray(matrix_ras))
    return transform


def _grid_transform(field: Step) -> Any:
    """Convert a field of displacements in LPS mm to Slicer's grid transform in RAS."""
    assert isinstance(field, DisplacementField)  # the worker writes no other kind
    # Slicer carries a field's border on for ever, where ITK has no displacement. A rim of zeros makes them agree.
    grid = subgrid(field.grid, -1, np.add(field.grid.size, 2))
    image = vtk.vtkImageData()
    fill_image(image, np.pad(flipped(field.vectors_lps), [(1, 1)] * 3 + [(0, 0)]))
    image.SetSpacing(grid.spacing_mm)
    image.SetOrigin(flipped(grid.origin_lps))
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(image)
    transform.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(FLIP @ affine_matrix(grid.direction)))
    return transform
