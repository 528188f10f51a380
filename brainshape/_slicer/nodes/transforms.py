"""Transform nodes. The moving scan goes under the node, so the node's parent is the fixed space."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix, apply_matrix, subgrid
from ..._core.pointmap import DisplacementField, PointMap, Step
from ..._core.transform import Space, Transform, fixed_to_moving
from .geometry import FLIP, Node, add_node, fill_image, filled_matrix, flipped, index_to_ras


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
    """The VTK transform from the fixed space to the moving one, in RAS."""
    steps = fixed_to_moving(transform).steps
    parts = [_linear(FLIP @ step @ FLIP) if isinstance(step, np.ndarray) else _grid_transform(step) for step in steps]
    return parts[0] if len(parts) == 1 else _in_order(parts)


def transform_from_node(node: Node, fixed_grid: Grid | None = None) -> Transform:
    """The map between the world and what lies under the node. One that is not linear is sampled on `fixed_grid`."""
    spaces = Space(_("the scene"), fixed_grid), Space(node.GetName())
    if node.IsTransformToWorldLinear():
        to_world = FLIP @ filled_matrix(node.GetMatrixTransformToWorld) @ FLIP
        return Transform(*spaces, PointMap((np.linalg.inv(to_world),)), PointMap((to_world,)))
    if fixed_grid is None:
        raise InputError(
            node.GetName(), _("the transform is not linear"), _("Give a volume on whose grid to sample it")
        )
    from_world = vtk.vtkGeneralTransform()
    node.GetTransformFromWorld(from_world)
    return Transform(*spaces, PointMap((_sampled(from_world, fixed_grid),)), None)


def _linear(matrix_ras: np.ndarray) -> Any:
    transform = vtk.vtkTransform()
    transform.SetMatrix(slicer.util.vtkMatrixFromArray(matrix_ras))
    return transform


def _in_order(parts: list[Any]) -> Any:
    chain = vtk.vtkGeneralTransform()
    chain.PostMultiply()
    for part in parts:
        chain.Concatenate(part)
    return chain


def _grid_transform(field: Step) -> Any:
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


def _sampled(transform_ras: Any, grid: Grid) -> DisplacementField:
    # vtkTransformToGrid knows only upright grids, so it samples the map from indices to moved points.
    sampler = vtk.vtkTransformToGrid()
    sampler.SetInput(_in_order([_linear(slicer.util.arrayFromVTKMatrix(index_to_ras(grid))), transform_ras]))
    sampler.SetGridExtent([end for n in grid.size for end in (0, n - 1)])
    sampler.SetGridScalarTypeToDouble()
    sampler.Update()
    index = np.moveaxis(np.indices(grid.shape)[::-1], 0, -1)
    moved_ras = index + numpy_support.vtk_to_numpy(sampler.GetOutput().GetPointData().GetScalars()).reshape(index.shape)
    return DisplacementField(flipped(moved_ras) - apply_matrix(grid.index_to_lps, index), grid)
