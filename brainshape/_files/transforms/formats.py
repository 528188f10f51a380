"""Transforms in ITK's files, which map fixed points to moving ones."""

from __future__ import annotations

import io
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, Union

import numpy as np

from ..._core.errors import InputError, on_failure
from ..._core.grid import Grid
from ..._core.lazy import sitk
from ..._core.pointmap import IDENTITY, Spline, Step
from ..._core.transform import Space, Transform, fixed_to_moving
from ..disk.atomic import atomic_path
from ..disk.paths import PathLike, input_file, known_suffix
from ..library_warnings import ignoring_warnings_of
from ..limits import MAX_VOXELS, check_limit
from ..stored_formats import StoredFormat
from .fields import FIELD_SUFFIXES, read_field
from .flirt import from_flirt, plain_matrix
from .other_programs import from_itk, one_way, read_itk_transform
from .parameters import Entry, hdf5_entries, point_map, text_entries

TransformLike: TypeAlias = Union[PathLike, Transform, "sitk.Transform"]

TRANSFORM_FILES = ("warped.nii.gz", "jacobian.nii.gz", "warp.json", "0GenericAffine.mat", "1*Warp.nii.gz")
"""Those that may describe the transform.h5 beside them, whichever command wrote it."""

_HDF5_SUFFIXES = (".h5", ".hdf5")
_SUFFIXES = (*_HDF5_SUFFIXES, ".tfm", ".txt", ".mat", *FIELD_SUFFIXES)
_NOT_READ = {
    ".lta": ("FreeSurfer", "Convert it with `lta_convert --inlta FILE --outitk FILE.txt`"),
    ".dat": ("FreeSurfer", "Convert it with `lta_convert --inreg FILE --src MOVING --trg FIXED --outitk FILE.txt`"),
    ".xfm": ("MINC", "Convert it with `lta_convert --inmni FILE --src MOVING --trg FIXED --outitk FILE.txt`"),
    ".m3z": ("FreeSurfer", "Convert it with `mri_warp_convert --inm3z FILE --outitk FILE.nii.gz`"),
    ".1d": ("AFNI", "Convert it to ITK's format, as nitransforms can"),
    ".x5": ("FSL or nitransforms", "Convert it to ITK's format, as nitransforms can"),
}
_LARGEST_PARAMETER = 1e30
_GROUP = "BrainShape"
_FORMAT = StoredFormat(_GROUP, 1)
_COMPOSITE, _AFFINE, _FIELD = (f"{kind}Transform_double_3_3" for kind in ("Composite", "Affine", "DisplacementField"))


def write_transform(transform: Transform, path: PathLike) -> None:
    """Write an .h5 file for ITK and Slicer, with the two spaces in a group that they ignore."""
    import h5py

    if not known_suffix(path, _HDF5_SUFFIXES):
        raise InputError(path, "transforms cannot be written under this name", "End it with .h5")
    steps = (fixed_to_moving(transform).steps or IDENTITY.steps)[::-1]  # ITK applies the last one first
    # It is built in memory, since HDF5 cannot close a file cleanly once the disk is full.
    with h5py.File(content := io.BytesIO(), "w") as file:
        # Even one step goes into a composite, since nitransforms always skips the first entry.
        entries = [(_COMPOSITE, {}), *map(_to_parameters, steps)]
        for n, (kind, parameters) in enumerate(entries):
            group = file.create_group(f"TransformGroup/{n}")
            group.create_dataset("TransformType", data=[kind], dtype=h5py.string_dtype("ascii"))
            group.update(parameters)
        spaces = {"fixed": _stored_space(transform.fixed), "moving": _stored_space(transform.moving)}
        file.create_group(_GROUP).attrs.update(version=_FORMAT.version, spaces=json.dumps(spaces))
    with atomic_path(path) as partial:
        partial.write_bytes(content.getbuffer())


def read_transform(path: TransformLike) -> Transform:
    """Read one of our transforms, any transform that ITK wrote, or a field of ANTs, NiftyReg or SPM.

    Args:
        path: A .h5, .tfm, .txt or .mat file, or an image of vectors. A SimpleITK transform is converted.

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
    if other := known_suffix(path, _NOT_READ):
        raise InputError(path, f"it is a transform of {_NOT_READ[other][0]}, which is not read", _NOT_READ[other][1])
    if not (suffix := known_suffix(path, _SUFFIXES)):
        raise InputError(path, "it is not a transform of a known format", f"Give one of {', '.join(_SUFFIXES)}")
    cause = "it is truncated or damaged, or is not a transform that ITK can read"
    remedy = "Give a transform.h5 from 'register', or save it again as an ITK transform"
    with on_failure(InputError(path, cause, remedy)):
        transform = _read(path, suffix)
        valid = all(map(_is_valid, fixed_to_moving(transform).steps))
    if not valid:
        raise InputError(path, "the transform holds NaN or infinite values, or flattens space", "Compute it again")
    return transform


def _to_parameters(step: Step) -> tuple[str, dict[str, np.ndarray]]:
    """Turn a matrix or a displacement field into ITK's name for its type and its two arrays of parameters."""
    if isinstance(step, np.ndarray):
        kind, fixed, free = _AFFINE, np.zeros(3), np.concatenate([step[:3, :3].ravel(), step[:3, 3]], dtype=float)
    elif isinstance(step, Spline):
        raise InputError("the transform", "it holds a spline, which cannot be written", "Keep its original file")
    else:
        grid = step.grid
        fixed = np.concatenate([grid.size, grid.origin_lps, grid.spacing_mm, grid.direction.ravel()])
        # ITK widens the stored numbers to the precision in the type's name.
        kind, free = _FIELD, np.ascontiguousarray(step.vectors_lps, np.float32).ravel()
    return kind, {"TransformFixedParameters": fixed, "TransformParameters": free}


def _stored_space(space: Space) -> dict[str, Any]:
    grid = space.grid and {"size": space.grid.size, "index_to_lps": space.grid.index_to_lps.tolist()}
    return {"name": space.name, "grid": grid, "space_code": space.grid.space_code if space.grid else 1}


def _read(path: Path, suffix: str) -> Transform:
    if suffix in FIELD_SUFFIXES:
        return read_field(path, suffix)
    if suffix in _HDF5_SUFFIXES:
        return _read_hdf5(path, suffix)
    if (matrix := plain_matrix(path)) is not None:
        return from_flirt(path, matrix)
    if suffix == ".mat":
        _check_matlab(path)
        return read_itk_transform(path, suffix)
    if not (entries := text_entries(path)) and b"(TransformParameters" in path.read_bytes():
        remedy = "Convert it to a displacement field with `transformix -def all`"
        raise InputError(path, "it is a transform of elastix, which is not read", remedy)
    return _from_entries(path, suffix, entries)


def _check_matlab(path: Path) -> None:
    """Refuse a .mat file that is not one ITK transform. ITK itself can end the process on a damaged one."""
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    if matfile_version(path)[0]:  # ITK reads only version 4, and later ones can inflate to any size
        raise ValueError("not of version 4")
    with ignoring_warnings_of("scipy.io"):
        arrays = loadmat(io.BytesIO(path.read_bytes()))
    if len(arrays) != 2 or any(array.dtype.kind != "f" or array.shape[1:] != (1,) for array in arrays.values()):
        raise ValueError("not one transform")


def _from_entries(path: Path, suffix: str, entries: list[Entry]) -> Transform:
    """Build a transform from the entries of ITK's file. ITK itself reads any type that is not built here."""
    if not all((np.abs(entry.fixed) < _LARGEST_PARAMETER).all() for entry in entries):  # ITK would never return
        raise InputError(path, "the transform holds NaN or infinite values", "Compute it again")
    try:
        return one_way(path, point_map(path, entries))
    except InputError:
        if len(entries) > 1 and not entries[0].kind.startswith("Composite"):  # ITK would take the first alone
            raise
        with suppress(RuntimeError):
            return read_itk_transform(path, suffix)
        raise


def _read_hdf5(path: Path, suffix: str) -> Transform:
    import h5py

    # Cluster file systems often lack the locks that HDF5 takes by default.
    with h5py.File(path, "r", locking=False) as file:
        for step in file.get("TransformGroup", {}).values():
            numbers = max((dataset.size for dataset in step.values()), default=0)
            check_limit(path, numbers // 3, MAX_VOXELS, "voxels", "Resample the displacement field to larger voxels")
        if _GROUP not in file:
            return _from_entries(path, suffix, hdf5_entries(file))
        _FORMAT.check(path, {"format": _GROUP, **file[_GROUP].attrs})
        spaces, steps = json.loads(file[_GROUP].attrs["spaces"]), point_map(path, hdf5_entries(file))
    if not steps.steps:
        raise ValueError("no steps")
    fixed, moving = (
        Space(end["name"], end["grid"] and Grid(**end["grid"], space_code=_space_code(end)))
        for end in (spaces["fixed"], spaces["moving"])
    )
    return Transform(fixed, moving, steps, None)


def _space_code(end: dict[str, Any]) -> int:
    """The NIfTI code of a stored space, or 1, the scanner's, if it has no valid one."""
    return int(code) if (code := end.get("space_code", 1)) in range(1, 6) else 1


def _is_valid(step: Step) -> bool:
    """Whether a step holds only finite numbers, and none of its matrices flattens space."""
    if isinstance(step, np.ndarray):
        return bool(np.isfinite(step).all() and np.linalg.matrix_rank(step[:3, :3]) == 3)
    if isinstance(step, Spline):
        return step.itk is None or bool(np.isfinite([*step.itk.GetParameters(), *step.itk.GetFixedParameters()]).all())
    return _is_valid(step.grid.index_to_lps) and bool(np.isfinite(step.vectors_lps).all())


def write_transforms(transform: Transform, folder: Path) -> None:
    write_transform(transform, folder / "transform.h5")
    write_transform(transform.inverse(), folder / "inverse.h5")
