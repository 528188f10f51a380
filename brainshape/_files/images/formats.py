"""Images and label maps in files. A new format is one more row of `_FORMATS`."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Image, LabelMap, Volume, label_dtype
from ..._core.resample import resample
from ..disk.paths import PathLike, input_file, known_suffix
from ..limits import MAX_LABELS, check_voxels, label_values
from .checks import check_image, labels_on_image
from .dicom import is_dicom, read_dicom
from .mgh import read_mgh
from .nifti import DATA_SUFFIXES, HEADER_SUFFIXES, read_nifti, read_pair, write_nifti
from .nrrd_meta import read_meta, read_nrrd, write_meta, write_nrrd, write_segments
from .raw import Stored, damaged
from .shear import is_sheared, skew, squared

__all__ = [
    "check_image",
    "check_volume_name",
    "image_stem",
    "is_image_path",
    "labels_on_image",
    "read_grid",
    "read_image",
    "read_labels",
    "write_volume",
]

V = TypeVar("V", Image, LabelMap)


class _Format(NamedTuple):
    read: Callable[[Path, bool], Stored]
    write: Callable[[np.ndarray, Grid, Path], None] | None


_FORMATS = {
    ".nii.gz": _Format(read_nifti, write_nifti),
    ".nii": _Format(read_nifti, write_nifti),
    ".nrrd": _Format(read_nrrd, write_nrrd),
    ".nhdr": _Format(read_nrrd, None),
    ".mha": _Format(read_meta, write_meta),
    ".mhd": _Format(read_meta, write_meta),
    ".mgz": _Format(read_mgh, None),
    ".mgh": _Format(read_mgh, None),
    ".mgh.gz": _Format(read_mgh, None),
    **dict.fromkeys(HEADER_SUFFIXES + DATA_SUFFIXES, _Format(read_pair, None)),
}
_NEAR_INTEGER = 0.05  # labels stored as scaled 16-bit numbers are off by hundredths
_MAX_SKEW = 0.95


def is_image_path(path: PathLike) -> bool:
    """Whether the name ends as an image's does."""
    return bool(known_suffix(path, _FORMATS))


def image_stem(path: PathLike) -> str:
    """The name less its image suffix: `a.b` for `a.b.nii.gz`."""
    suffix = known_suffix(path, _FORMATS)
    return Path(path).name[: -len(suffix)] if suffix else Path(path).stem


def read_grid(path: PathLike) -> Grid:
    """The grid that `read_image` would give, from the header alone."""
    return squared(_read(path, with_voxels=False).grid)


def read_image(path: PathLike) -> Image:
    """Read a 3-D image in its stored type. NaN and infinite voxels are kept, and counted in the notes.

    A DICOM series is given by its folder, or by any one of its files.
    """
    stored = _read(path, with_voxels=True)
    assert stored.voxels is not None
    notes = stored.notes + _note_non_finite(stored.voxels)
    return _finish(Image(stored.voxels, stored.grid, source=str(path), notes=notes))


def read_labels(path: PathLike) -> LabelMap:
    """Read a label map into the smallest integer type that holds its values, with a .seg.nrrd's names and colours."""
    stored = _read(path, with_voxels=True)
    assert stored.voxels is not None
    voxels, notes = stored.voxels, stored.notes + _note_non_finite(stored.voxels)
    if voxels.dtype.kind == "f":
        exact = np.nan_to_num(voxels, copy=False, posinf=0, neginf=0)
        voxels = np.rint(exact)
        inexact = exact[exact != voxels]
        if (between := inexact[np.abs(inexact - np.rint(inexact)) > _NEAR_INTEGER]).size:
            raise InputError(
                path,
                f"it is not a label map: {between.size} voxels are not whole numbers, such as {between[0]:g}",
                "Give the original labels, or resample them with nearest-neighbour interpolation",
            )
        if inexact.size:
            notes += (f"{inexact.size} labels were almost whole numbers; rounded them",)
    lowest, highest = int(voxels.min()), int(voxels.max())
    if max(-lowest, highest) > np.iinfo(np.int64).max:
        raise InputError(path, "it is not a label map: its values exceed 64-bit integers", "Give a label map")
    voxels = voxels.astype(label_dtype(lowest, highest), copy=False)
    if highest - lowest >= MAX_LABELS:
        label_values(path, voxels)
    return _finish(LabelMap(voxels, stored.grid, stored.table, source=str(path), notes=notes))


def check_volume_name(path: PathLike) -> None:
    """Refuse a name that `write_volume` has no format for."""
    _writer(path)


def write_volume(volume: Volume, path: PathLike) -> None:
    """Write an image or label map in the format that the name asks for. Equal volumes give equal bytes."""
    dtype = volume.voxels.dtype
    dtype = np.dtype({"bool": "u1", "float16": "f4"}.get(dtype.name, dtype))
    voxels = np.ascontiguousarray(volume.voxels, dtype.newbyteorder("<"))
    if isinstance(volume, LabelMap) and known_suffix(path, [".seg.nrrd"]):
        write_segments(replace(volume, voxels=voxels), Path(path))
    else:
        _writer(path)(voxels, volume.grid, Path(path))


def _writer(path: PathLike) -> Callable[[np.ndarray, Grid, Path], None]:
    writers = {suffix: entry.write for suffix, entry in _FORMATS.items() if entry.write}
    if not (suffix := known_suffix(path, writers)):
        raise InputError(path, "images cannot be written under this name", f"End it with one of {', '.join(writers)}")
    return writers[suffix]


def _read(path: PathLike, with_voxels: bool) -> Stored:
    path = Path(path)
    try:
        stored = _reader(path)(path, with_voxels)
    except MemoryError:
        raise InputError(path, "its voxels do not fit in memory", "Crop it, or close other programs") from None
    grid = stored.grid
    if not (np.isfinite(grid.index_to_lps).all() and grid.voxel_volume_mm3 > 0 and skew(grid) < _MAX_SKEW):
        raise damaged(path, "the axes in its header do not span a volume")
    check_voxels(path, squared(grid).size)
    return stored


def _reader(path: Path) -> Callable[[Path, bool], Stored]:
    if os.path.isdir(path):
        return read_dicom
    suffix = known_suffix(input_file(path), _FORMATS)
    if suffix in ("", ".img") and is_dicom(path):
        return read_dicom
    if not suffix:
        raise InputError(path, "it is not an image of a known format", f"Give DICOM, or one of {', '.join(_FORMATS)}")
    return _FORMATS[suffix].read


def _note_non_finite(voxels: np.ndarray) -> tuple[str, ...]:
    count = voxels.size - np.count_nonzero(np.isfinite(voxels)) if voxels.dtype.kind == "f" else 0
    return (f"{count} of its voxels are NaN or infinite; treated them as background",) if count else ()


def _finish(volume: V) -> V:
    """Square the grid, and name the file in each note, since results pool the notes of many files."""
    grid, notes = squared(volume.grid), volume.notes
    if is_sheared(volume.grid):
        degrees = math.degrees(math.asin(skew(volume.grid)))
        notes += (f"its grid is sheared by {degrees:.1f} degrees; resampled it to right angles",)
        volume = resample(volume, grid)
    return replace(volume, grid=grid, notes=tuple(f"{volume.source}: {note}." for note in notes))
