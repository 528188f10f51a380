"""Images and label maps in files. A new format is one more row of `_FORMATS`, whose reader returns `Stored`."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Image, LabelMap, Volume, is_scaled_whole, label_dtype, looks_like_labels, storable
from ..._core.nibabel_sitk import Foreign, foreign_grid, foreign_layout, foreign_name, foreign_step, foreign_voxels
from ..._core.remarks import Remark, reworded
from ..._core.resample import resample
from ..._core.results import remarks_of
from ..disk.atomic import check_output_file
from ..disk.paths import PathLike, input_file, known_suffix
from ..limits import MAX_LABELS, check_voxels, label_values
from .dicom import read_dicom
from .dicom_series import is_dicom
from .mgh import read_mgh
from .nifti import DATA_SUFFIXES, HEADER_SUFFIXES, read_nifti, read_pair, write_nifti
from .nrrd_and_mha import read_meta, read_nrrd, write_meta, write_nrrd
from .segments import segment_fields
from .shared import Stored, check_layout, damaged
from .shear import is_sheared, skew, squared

V = TypeVar("V", Image, LabelMap)
ImageLike: TypeAlias = PathLike | Image | LabelMap | Foreign
"""Whatever is taken for a scan, labels or a mask."""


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


def source_name(item: object) -> str:
    """What messages call a path or an object."""
    if isinstance(item, str | os.PathLike):
        return str(item)
    return foreign_name(item) if isinstance(item, Foreign) else getattr(item, "source", f"the {type(item).__name__}")


def read_grid(path: ImageLike) -> Grid:
    """The grid that `read_image` would give, from the header alone."""
    return squared(_read(path, with_voxels=False).grid)


def read_image(path: ImageLike) -> Image:
    """Read a 3-D image in its stored type. NaN and infinite voxels are kept, and counted in the notes.

    A DICOM series is given by its folder, or by any one of its files.

    Args:
        path: A file or a DICOM folder. A nibabel or SimpleITK image is converted.

    Returns:
        The image. Its `notes` say what was mended or assumed.

    Raises:
        InputError: If the file is missing or damaged, or is not one 3-D volume.

    Examples:
        >>> brainshape.read_image("cohort/target.nii.gz").grid.spacing_mm.tolist()
        [2.0, 2.0, 2.0]
    """
    if isinstance(path, Image):
        return path
    return _as_image(_read(path, with_voxels=True), source_name(path))


def read_image_or_labels(path: ImageLike) -> Image | LabelMap:
    """Read a label map if the voxels look like labels, and else an image."""
    stored = _read(path, with_voxels=True)
    assert stored.voxels is not None
    return as_volume(stored, source_name(path), looks_like_labels(stored.voxels, stored.step))


def read_binary(path: ImageLike) -> LabelMap:
    """Read a mask as 0 and 1. Any value but 0 is inside; if the file holds probabilities, those of a half and more."""
    if isinstance(path, LabelMap):
        return replace(path, voxels=(path.voxels != 0).view(np.uint8), table={})
    stored = _read(path, with_voxels=True)
    assert stored.voxels is not None
    voxels = np.nan_to_num(stored.voxels, posinf=0, neginf=0) if stored.voxels.dtype.kind == "f" else None
    if voxels is not None and -0.25 < voxels.min() <= voxels.max() < 1.25:  # interpolation may overshoot
        soft = np.abs(voxels - np.rint(voxels)).max() > _NEAR_INTEGER
        note = Remark("input_converted", "it holds probabilities; took those of a half and more for the mask")
        stored = replace(stored, voxels=(voxels >= 0.5).view(np.uint8), notes=stored.notes + ((note,) if soft else ()))
    return read_binary(_as_labels(stored, source_name(path)))


def as_volume(stored: Stored, source: str, is_labels: bool) -> Image | LabelMap:
    """Turn what a file holds into labels or an image."""
    return (_as_labels if is_labels else _as_image)(stored, source)


def _as_image(stored: Stored, source: str) -> Image:
    assert stored.voxels is not None
    return _finish_reading(
        Image(stored.voxels, stored.grid, source=source), stored.notes + _note_non_finite(stored.voxels)
    )


def read_labels(path: ImageLike) -> LabelMap:
    """Read a label map into the smallest integer type that holds its values, with a .seg.nrrd's names and colours.

    Args:
        path: A file. A nibabel or SimpleITK image is converted.

    Returns:
        The label map. Its `notes` say what was mended or assumed.

    Raises:
        InputError: If the file is missing or damaged, or its voxels are not whole numbers.

    Examples:
        >>> brainshape.read_labels("cohort/target_labels.nii.gz").voxels.dtype.kind in "iu"
        True
    """
    if isinstance(path, LabelMap):
        return path
    return _as_labels(_read(path, with_voxels=True), source_name(path))


def _as_labels(stored: Stored, source: str) -> LabelMap:
    """Turn a file's voxels into labels of the smallest integer type, refusing any that are not nearly whole."""
    assert stored.voxels is not None
    voxels, notes = stored.voxels, stored.notes + _note_non_finite(stored.voxels)
    if voxels.dtype.kind == "f":
        exact = np.nan_to_num(voxels, posinf=0, neginf=0)
        voxels = np.rint(exact)
        inexact = exact[exact != voxels]
        between = inexact[np.abs(inexact - np.rint(inexact)) > _NEAR_INTEGER]
        if between.size and not is_scaled_whole(exact, stored.step):
            raise InputError(
                source,
                f"it is not a label map: {between.size} voxels are not whole numbers, such as {between[0]:g}",
                "Give the original labels, or resample them with nearest-neighbour interpolation",
            )
        if stored.step > 1 and (voxels != exact).any():
            cause = f"its scale factor of {stored.step:.3g} is too coarse to hold whole labels"
            raise InputError(source, cause, "Save the original labels as integers, without a scale factor")
        if inexact.size:
            notes += (Remark("input_converted", f"{inexact.size} labels were almost whole numbers; rounded them"),)
    lowest, highest = int(voxels.min()), int(voxels.max())
    if max(-lowest, highest) > np.iinfo(np.int64).max:
        raise InputError(source, "it is not a label map: its values exceed 64-bit integers", "Give a label map")
    voxels = voxels.astype(label_dtype(lowest, highest), copy=False)
    if highest - lowest >= MAX_LABELS:
        label_values(source, voxels)
    return _finish_reading(LabelMap(voxels, stored.grid, stored.table, source=source), notes)


def check_volume_output(path: PathLike | None) -> None:
    """Refuse a file that `write_volume` has no format for, or could not write. None stands for no file."""
    if path is not None:
        _writer(path)
        check_output_file(path)


def write_volume(volume: Volume, path: PathLike) -> None:
    """Write an image or label map in the format that the name asks for. Equal volumes give equal bytes."""
    voxels = storable(volume.voxels)
    if isinstance(volume, LabelMap) and known_suffix(path, [".seg.nrrd"]):
        write_nrrd(voxels, volume.grid, Path(path), segment_fields(replace(volume, voxels=voxels)))
    else:
        _writer(path)(voxels, volume.grid, Path(path))


def _writer(path: PathLike) -> Callable[[np.ndarray, Grid, Path], None]:
    writers = {suffix: entry.write for suffix, entry in _FORMATS.items() if entry.write}
    if not (suffix := known_suffix(path, writers)):
        raise InputError(path, "images cannot be written under this name", f"End it with one of {', '.join(writers)}")
    return writers[suffix]


@np.errstate(all="ignore")  # a damaged header gets one message, and no warnings before it
def _read(item: ImageLike, with_voxels: bool) -> Stored:
    """Read a file, or convert an object, and refuse a grid that spans no volume or is too large."""
    path = source_name(item)
    try:
        if isinstance(item, str | os.PathLike):
            stored = _reader(Path(item))(Path(item), with_voxels)
        elif isinstance(item, Volume):
            stored = Stored(item.grid, item.voxels)
        elif isinstance(item, Foreign):
            check_layout(path, *foreign_layout(item))
            stored = Stored(foreign_grid(item), foreign_voxels(item) if with_voxels else None, step=foreign_step(item))
        else:
            raise InputError(path, "it is not an image", "Give a path, or a BrainShape, nibabel or SimpleITK image")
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


def _note_non_finite(voxels: np.ndarray) -> tuple[Remark, ...]:
    count = voxels.size - np.count_nonzero(np.isfinite(voxels)) if voxels.dtype.kind == "f" else 0
    note = f"{count} of its voxels are NaN or infinite; treated them as background"
    return (Remark("non_finite_voxels", note),) if count else ()


def with_unknown_voxels(image: Image) -> Image:
    """The image, with its note on NaN as that holds for a map, whose NaN are not taken for background."""
    count = image.voxels.size - np.count_nonzero(np.isfinite(image.voxels))
    text = f"{image.source}: {count} of its voxels are NaN or infinite; treated them as unknown."
    notes = (reworded(note, text) if note.code == "non_finite_voxels" else note for note in remarks_of(image))
    return replace(image, notes=tuple(notes))


def _finish_reading(volume: V, notes: tuple[Remark, ...]) -> V:
    """The volume on a grid with right angles, with these notes. Each names the file, since results pool many."""
    grid = squared(volume.grid)
    if is_sheared(volume.grid):
        degrees = math.degrees(math.asin(skew(volume.grid)))
        notes += (Remark("resampled", f"its grid is sheared by {degrees:.1f} degrees; resampled it to right angles"),)
        has_unknown = not np.isfinite(volume.voxels).all()
        volume = resample(volume, grid, fill=np.nan if has_unknown else None)
    return replace(volume, grid=grid, notes=tuple(reworded(note, f"{volume.source}: {note}.") for note in notes))
