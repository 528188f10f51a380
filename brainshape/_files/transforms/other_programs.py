"""Transforms that SimpleITK holds or reads. Slicer's own process can do this, though it has no h5py."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import foreign_grid
from ..._core.pointmap import DisplacementField, PointMap, Step
from ..._core.transform import Space, Transform
from ..itk_io import plain_path, silenced
from .parameters import itk_spline


def read_itk_transform(path: Path, suffix: str) -> Transform:
    with plain_path(path, suffix) as name, silenced():
        return from_itk(path, sitk.ReadTransform(name))


def from_itk(source: object, transform: sitk.Transform) -> Transform:
    if not isinstance(transform, sitk.Transform):
        raise InputError(f"the {type(transform).__name__}", "it is not a transform", "Give a transform, or its file")
    if (rank := transform.GetDimension()) != 3:
        raise InputError(source, f"it is a {rank}-D transform", "Give a 3-D transform")
    return one_way(source, PointMap(tuple(_steps(transform))))


def one_way(source: object, fixed_to_moving: PointMap, fixed_grid: Grid | None = None) -> Transform:
    """A transform of which only the map from fixed to moving points is known."""
    fixed, moving = Space(f"the fixed space of {source}", fixed_grid), Space(f"the moving space of {source}")
    return Transform(fixed, moving, fixed_to_moving, None)


def _steps(transform: sitk.Transform) -> list[Step]:
    """Split a SimpleITK transform into matrices, fields and splines, in the order in which they move a point."""
    if transform.IsLinear():
        origin, *tips = np.array([transform.TransformPoint(point) for point in np.eye(4, 3, -1).tolist()])
        return [affine_matrix((np.array(tips) - origin).T, origin)]
    transform = transform.Downcast()
    if isinstance(transform, sitk.DisplacementFieldTransform):
        field = transform.GetDisplacementField()
        return [DisplacementField(sitk.GetArrayViewFromImage(field).astype(np.float32), foreign_grid(field))]
    if isinstance(transform, sitk.CompositeTransform):
        parts = [transform.GetNthTransform(n) for n in reversed(range(transform.GetNumberOfTransforms()))]
        # SimpleITK wraps a kind that it has no class for in a composite of one, however often that is opened.
        if len(parts) > 1 or not isinstance(parts[0].Downcast(), sitk.CompositeTransform):
            return [step for part in parts for step in _steps(part)]
    return [itk_spline(transform)]
