"""Transforms read by ITK alone. Slicer's own process can do this, though it has no h5py."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..._core.errors import InputError
from ..._core.grid import affine_matrix
from ..._core.nibabel_sitk import foreign_grid
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.transform import Space, Transform
from ..itk_io import plain_path, silenced

Step = np.ndarray | DisplacementField


def read_itk_transform(path: Path, suffix: str) -> Transform:
    with plain_path(path, suffix) as name, silenced():
        return from_itk(path, sitk.ReadTransform(name))


def from_itk(path: object, transform: sitk.Transform) -> Transform:
    if not isinstance(transform, sitk.Transform):
        raise InputError(f"the {type(transform).__name__}", "it is not a transform", "Give a transform, or its file")
    if (rank := transform.GetDimension()) != 3:
        raise InputError(path, f"it is a {rank}-D transform", "Give a 3-D transform")
    fixed, moving = Space(f"the fixed space of {path}"), Space(f"the moving space of {path}")
    return Transform(fixed, moving, PointMap(tuple(_steps(path, transform))), None)


def _steps(path: object, transform: sitk.Transform) -> list[Step]:
    transform = transform.Downcast()
    if isinstance(transform, sitk.CompositeTransform):
        parts = [transform.GetNthTransform(n) for n in reversed(range(transform.GetNumberOfTransforms()))]
        return [step for part in parts for step in _steps(path, part)]
    if isinstance(transform, sitk.DisplacementFieldTransform):
        field = transform.GetDisplacementField()
        return [DisplacementField(sitk.GetArrayViewFromImage(field).astype(np.float32), foreign_grid(field))]
    if not transform.IsLinear():
        remedy = "Convert it to a displacement field, as Slicer's Transforms module can"
        raise InputError(path, f"it holds a {transform.GetName()}, which is not supported", remedy)
    origin, *tips = np.array([transform.TransformPoint(point) for point in np.eye(4, 3, -1).tolist()])
    return [affine_matrix((np.array(tips) - origin).T, origin)]
