"""Core types to and from SimpleITK, whose world is LPS too."""

from __future__ import annotations

import numpy as np

from .grid import Grid
from .lazy import sitk
from .thread_budget import thread_count


def to_itk(voxels: np.ndarray, grid: Grid) -> sitk.Image:
    """Copy a [k, j, i] or [k, j, i, component] array into a SimpleITK image on this grid."""
    image = sitk.GetImageFromArray(voxels, isVector=voxels.ndim == 4)
    image.SetOrigin(grid.origin_lps.tolist())
    image.SetSpacing(grid.spacing_mm.tolist())
    image.SetDirection(grid.direction.ravel().tolist())
    return image


def executed(operation: sitk.ProcessObject, *inputs: object) -> np.ndarray:
    """Run a SimpleITK filter on this job's threads, and return its result as an array.

    ITK's own default belongs to the whole process, and is left alone.
    """
    operation.SetNumberOfThreads(thread_count())
    operation.SetNumberOfWorkUnits(thread_count())
    return sitk.GetArrayFromImage(operation.Execute(*inputs))


def placed(operation: sitk.ProcessObject, grid: Grid) -> sitk.ProcessObject:
    """Set a SimpleITK filter's output to lie on this grid, and return the filter."""
    operation.SetSize(grid.size)
    operation.SetOutputOrigin(grid.origin_lps.tolist())
    operation.SetOutputSpacing(grid.spacing_mm.tolist())
    operation.SetOutputDirection(grid.direction.ravel().tolist())
    return operation


def pulled(
    image: sitk.Image, grid: Grid, transform: sitk.Transform, interpolator: int, outside: float = 0
) -> np.ndarray:
    """Resample an image onto a grid, as float32 [k, j, i]. The transform takes the grid's points into the image."""
    resampler = placed(sitk.ResampleImageFilter(), grid)
    resampler.SetTransform(transform)
    resampler.SetInterpolator(interpolator)
    resampler.SetDefaultPixelValue(outside)
    resampler.SetOutputPixelType(sitk.sitkFloat32)
    return executed(resampler, image)
