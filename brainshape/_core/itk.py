"""Core types to and from SimpleITK, whose world is LPS too."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk

from .grid import Grid, affine_matrix


def grid_of(image: sitk.Image) -> Grid:
    linear = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    return Grid(image.GetSize(), affine_matrix(linear, image.GetOrigin()))


def to_itk(voxels: np.ndarray, grid: Grid) -> sitk.Image:
    """Copy a [k, j, i] or [k, j, i, component] array."""
    image = sitk.GetImageFromArray(voxels, isVector=voxels.ndim == 4)
    image.SetOrigin(grid.origin_lps.tolist())
    image.SetSpacing(grid.spacing_mm.tolist())
    image.SetDirection(grid.direction.ravel().tolist())
    return image


def placement(grid: Grid) -> tuple[list[int], list[float], list[float], list[float]]:
    """Size, origin, spacing and direction, as SimpleITK's filters take them."""
    return list(grid.size), grid.origin_lps.tolist(), grid.spacing_mm.tolist(), grid.direction.ravel().tolist()
