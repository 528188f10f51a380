"""Transforms in ITK's files, which map fixed points to moving ones."""

from __future__ import annotations

import io
import json
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.pointmap import IDENTITY, DisplacementField, PointMap
from ..._core.transform import Space, Transform, fixed_to_moving
from ..disk.atomic import atomic_path
from ..disk.paths import PathLike, input_file, known_suffix
from ..limits import MAX_VOXELS, check_limit
from ..stored_formats import StoredFormat
from .other_programs import Step, from_itk, read_itk_transform

TransformLike: TypeAlias = PathLike | Transform | sitk.Transform

TRANSFORM_FILES = ("warped.nii.gz", "jacobian.nii.gz", "warp.json", "0GenericAffine.mat", "1*Warp.nii.gz")
"""Those that may describe the transform.h5 beside them, whichever command wrote it."""

_HDF5_SUFFIXES = (".h5", ".hdf5")
_SUFFIXES = (*_HDF5_SUFFIXES, ".tfm", ".txt", ".mat")
_GROUP = "BrainShape"
_FORMAT = StoredFormat(_GROUP, 1)
_COMPOSITE, _AFFINE, _FIELD = (f"{kind}Transform_double_3_3" for kind in ("Composite", "Affine", "DisplacementField"))


def write_transform(transform: Transform, path: PathLike) -> None:
    """Write an .h5 file for ITK and Slicer, with the two spaces in a group that they ignore."""
    import h5py

    if not known_suffix(path, _HDF5_SUFFIXES):
        raise InputError(path, "transforms cannot be written under this name", "End it with .h5")
    steps = (fixed_to_moving(transform).steps or IDENTITY.steps)[::-1]  # ITK applies the last one first
    # Built in memory, because HDF5 cannot close a file cleanly once the disk is full.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        entries = [_to_parameters(step) for step in steps]
        if len(entries) > 1:
            entries.insert(0, (_COMPOSITE, {}))
        for n, (kind, parameters) in enumerate(entries):
            group = file.create_group(f"TransformGroup/{n}")
            group.create_dataset("TransformType", data=[kind], dtype=h5py.string_dtype("ascii"))
            group.update(parameters)
        spaces = {"fixed": _describe(transform.fixed), "moving": _describe(transform.moving)}
        file.create_group(_GROUP).attrs.update(version=_FORMAT.version, spaces=json.dumps(spaces))
    with atomic_path(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def read_transform(path: TransformLike) -> Transform:
    """Read one of our transforms, or any chain of linear and displacement transforms that ITK wrote.

    Args:
        path: A .h5, .tfm, .txt or .mat file. A SimpleITK transform is converted.

    Returns:
        The transform. The file is taken to map fixed points to moving ones, as in ITK.

    Raises:
        InputError: If the file is missing or damaged, or holds a kind of transform that is not read.

    Examples:
        >>> _ = brainshape.register("cohort/target.nii.gz", "cohort/atlas1.nii.gz", "aligned", method="affine")
        >>> brainshape.read_transform("aligned/transform.h5")
        <Transform: fixed 'target.nii.gz', moving 'atlas1.nii.gz'>
    """
    if not isinstance(path, str | os.PathLike):
        return path if isinstance(path, Transform) else from_itk("the SimpleITK transform", path)
    path = input_file(path)
    if not (suffix := known_suffix(path, _SUFFIXES)):
        raise InputError(path, "it is not a transform of a known format", f"Give one of {', '.join(_SUFFIXES)}")
    try:
        transform = (_read_ours(path) if suffix in _HDF5_SUFFIXES else None) or read_itk_transform(path, suffix)
        valid = all(map(_is_valid, fixed_to_moving(transform).steps))
    except (IndexError, KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            path,
            "it is truncated or damaged, or is not a transform that ITK can read",
            "Give a transform.h5 from 'register', or save it again as an ITK transform",
        ) from error
    if not valid:
        raise InputError(path, "the transform holds NaN or infinite values, or flattens space", "Compute it again")
    return transform


def _to_parameters(step: Step) -> tuple[str, dict[str, np.ndarray]]:
    if isinstance(step, np.ndarray):
        kind, fixed, free = _AFFINE, np.zeros(3), np.concatenate([step[:3, :3].ravel(), step[:3, 3]], dtype=float)
    else:
        grid = step.grid
        fixed = np.concatenate([grid.size, grid.origin_lps, grid.spacing_mm, grid.direction.ravel()])
        # ITK widens the stored numbers to the precision in the type's name.
        kind, free = _FIELD, np.ascontiguousarray(step.vectors_lps, np.float32).ravel()
    return kind, {"TransformFixedParameters": fixed, "TransformParameters": free}


def _from_parameters(kind: str, fixed: np.ndarray, free: np.ndarray) -> Step:
    if kind == _AFFINE:
        linear = free[:9].reshape(3, 3)
        return affine_matrix(linear, free[9:].reshape(3) + fixed - linear @ fixed)
    if kind != _FIELD:
        raise ValueError(kind)
    grid = Grid(tuple(fixed[:3]), affine_matrix(fixed[9:].reshape(3, 3) * fixed[6:9], fixed[3:6]))
    return DisplacementField(free.reshape(*grid.shape, 3), grid)


def _describe(space: Space) -> dict[str, Any]:
    grid = space.grid and {"size": space.grid.size, "index_to_lps": space.grid.index_to_lps.tolist()}
    return {"name": space.name, "grid": grid}


def _read_ours(path: Path) -> Transform | None:
    import h5py

    # Cluster file systems often lack the locks that HDF5 takes by default.
    with h5py.File(path, "r", locking=False) as file:
        for step in file.get("TransformGroup", {}).values():
            numbers = max((dataset.size for dataset in step.values()), default=0)
            check_limit(path, numbers // 3, MAX_VOXELS, "voxels", "Resample the displacement field to larger voxels")
        if _GROUP not in file:
            return None
        _FORMAT.check(path, {"format": _GROUP, **file[_GROUP].attrs})
        spaces = json.loads(file[_GROUP].attrs["spaces"])
        steps = []
        for n in reversed(range(len(file["TransformGroup"]))):
            group = file[f"TransformGroup/{n}"]
            if (kind := group["TransformType"].asstr()[0]) != _COMPOSITE:
                fixed, free = group["TransformFixedParameters"][()], group["TransformParameters"][()]
                steps.append(_from_parameters(kind, fixed, free))
    if not steps:
        raise ValueError("no steps")
    ends = [Space(end["name"], end["grid"] and Grid(**end["grid"])) for end in (spaces["fixed"], spaces["moving"])]
    return Transform(ends[0], ends[1], PointMap(tuple(steps)), None)


def _is_valid(step: Step) -> bool:
    if isinstance(step, np.ndarray):
        return bool(np.isfinite(step).all() and np.linalg.matrix_rank(step[:3, :3]) == 3)
    return _is_valid(step.grid.index_to_lps) and bool(np.isfinite(step.vectors_lps).all())


def write_transforms(transform: Transform, folder: Path) -> None:
    write_transform(transform, folder / "transform.h5")
    write_transform(transform.inverse(), folder / "inverse.h5")
