"""Slicer's world is RAS and ours is LPS. Grids and parent transforms cross between the two here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from ..._core.grid import Grid, affine_matrix

Node = Any
FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])  # RAS to LPS, and back


def flipped(points: np.ndarray) -> np.ndarray:
    """Convert (..., 3) points or vectors from RAS to LPS, or back."""
    return points * FLIP.diagonal()[:3]


def filled_matrix(getter: Any) -> np.ndarray:
    """Call one of VTK's `Get...Matrix(out)` methods, and return its 4 x 4 matrix as an array."""
    matrix = vtk.vtkMatrix4x4()
    getter(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def index_to_ras(grid: Grid) -> Any:
    return slicer.util.vtkMatrixFromArray(FLIP @ grid.index_to_lps)


def fill_image(image: Any, voxels: np.ndarray) -> None:
    """Copy a [k, j, i] or [k, j, i, component] array into a vtkImageData."""
    image.SetDimensions(voxels.shape[2::-1])
    flat = np.ascontiguousarray(voxels).reshape(-1, *voxels.shape[3:])
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(flat, deep=True))


def oriented_image(voxels: np.ndarray, grid: Grid) -> Any:
    image = slicer.vtkOrientedImageData()
    fill_image(image, voxels)
    image.SetImageToWorldMatrix(index_to_ras(grid))
    return image


def voxels_of(image: Any) -> np.ndarray:
    """A [k, j, i] view of a vtkImageData."""
    return numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])


def grid_of(image: Any, ijk_to_ras: np.ndarray) -> Grid:
    """The grid of a vtkImageData, whose first index need not be 0."""
    return Grid(image.GetDimensions(), FLIP @ ijk_to_ras @ affine_matrix(1.0, image.GetExtent()[::2]))


def in_world(voxels: np.ndarray, grid: Grid, node: Node, *, interpolate: bool) -> tuple[np.ndarray, Grid]:
    """Return a node's voxels and their grid with its parent transforms applied. Only nonlinear ones resample."""
    parent = node.GetParentTransformNode()
    if parent is None or parent.IsTransformToWorldLinear():
        return voxels, _linearly_in_world(grid, parent)
    image, to_world = oriented_image(voxels, grid), vtk.vtkGeneralTransform()
    parent.GetTransformToWorld(to_world)
    background = [float(np.nanmin(voxels)) if interpolate else 0.0] * 4
    slicer.vtkOrientedImageDataResample.TransformOrientedImage(image, to_world, False, False, interpolate, background)
    return voxels_of(image).copy(), grid_of(image, filled_matrix(image.GetImageToWorldMatrix))


def _linearly_in_world(grid: Grid, parent: Node | None) -> Grid:
    """Return the grid moved by a linear parent transform, if there is one."""
    if parent is None:
        return grid
    return Grid(grid.size, FLIP @ filled_matrix(parent.GetMatrixTransformToWorld) @ FLIP @ grid.index_to_lps)


@dataclass(frozen=True)
class Frame:
    """Where a volume lay when a job read it, so that results on its grid can join it under its parent transform.

    `own_grid` is its grid without that transform, and `world_grid` with it, or None if the transform is not linear.
    """

    volume: Node
    parent: Node | None
    own_grid: Grid
    world_grid: Grid | None

    @classmethod
    def of(cls, volume: Node) -> Frame:
        parent = volume.GetParentTransformNode()
        grid = grid_of(volume.GetImageData(), filled_matrix(volume.GetIJKToRASMatrix))
        linear = parent is None or parent.IsTransformToWorldLinear()
        return cls(volume, parent, grid, _linearly_in_world(grid, parent) if linear else None)


def place(node: Node, world_grid: Grid, frame: Frame | None) -> Grid:
    """Put a new node under the frame's parent, if it has the frame's grid. Returns the grid that it needs there."""
    if frame is None or frame.world_grid is None or not world_grid.matches(frame.world_grid):
        return world_grid
    if frame.parent is not None and frame.parent.GetScene():
        node.SetAndObserveTransformNodeID(frame.parent.GetID())
    return frame.own_grid


def lies_under(node: Node, transform: Node | None) -> bool:
    """Tell whether `transform` is among the node's parent transforms, at any depth."""
    while transform is not None and (node := node.GetParentTransformNode()) is not None:
        if node is transform:
            return True
    return False


def add_node(class_name: str, name: str) -> Node:
    return slicer.mrmlScene.AddNewNodeByClass(class_name, slicer.mrmlScene.GenerateUniqueName(name))
