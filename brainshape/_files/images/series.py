"""4-D series, such as those of dynamic PET and diffusion. They can be large, so one frame is held at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError, on_failure
from ..._core.grid import Grid
from ..._core.image import Volume, storable
from ..._core.nibabel_sitk import NibabelImage, foreign_grid, foreign_name, foreign_step, to_nibabel
from ..._core.remarks import Remark
from ..disk.atomic import atomic_path, check_output_file
from ..disk.paths import PathLike, known_suffix
from .nifti import grid_of, header_bytes
from .shared import GZIP, Stored, check_layout, damaged, deflated

_NIFTI = (".nii.gz", ".nii")


@dataclass(frozen=True)
class Series:
    """A nibabel image of several frames, which lie on `grid`."""

    image: Any
    grid: Grid
    source: str
    notes: tuple[Remark, ...]

    def __len__(self) -> int:
        return int(self.image.shape[3])

    def frame(self, number: int) -> Stored:
        with on_failure(damaged(self.source, f"its frame {number + 1} cannot be read")):
            voxels = np.asarray(self.image.dataobj[..., number]).T
        voxels = np.ascontiguousarray(voxels, voxels.dtype.newbyteorder("="))
        return Stored(self.grid, voxels, self.notes, step=foreign_step(self.image))


@np.errstate(all="ignore")  # a damaged header gets one message, and no warnings before it
def read_series(item: object) -> Series | None:
    """Open a NIfTI or MGH file, or a nibabel image, as a series. None if it is anything else."""
    import nibabel

    image: Any = item
    if isinstance(item, str | os.PathLike) and known_suffix(item, (*_NIFTI, ".mgz", ".mgh")):
        with suppress(Exception):  # the reader of single volumes says what is wrong with it
            image = nibabel.load(item, keep_file_open=True, mmap=False)
    if not isinstance(image, NibabelImage) or len(shape := image.dataobj.shape) != 4 or shape[3] < 2:
        return None
    check_layout(source := foreign_name(image), shape[:3], 1 if image.dataobj.dtype.kind in "iufb" else 2)
    if image is item or not hasattr(image.header, "get_sform"):
        return Series(image, foreign_grid(image), source, ())
    grid, notes = grid_of(image.header, shape[:3])
    return Series(image, grid, source, notes)


def check_series_output(path: PathLike | None) -> None:
    if path is not None:
        if not known_suffix(path, _NIFTI):
            raise InputError(path, "a 4-D series cannot be written under this name", "End it with .nii.gz or .nii")
        check_output_file(path)


def stacked(frames: Iterable[Volume], like: Series) -> Any:
    """The frames as one nibabel image, with the timing of the series that they came from."""
    held = list(frames)
    image = to_nibabel(np.stack([frame.voxels for frame in held]), held[0].grid)
    _copy_timing(like, image.header)
    return image


def write_series(frames: Iterable[Volume], like: Series, path: Path) -> None:
    """Write frames of one type and grid, each as it comes. A gzip file may consist of several streams."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        for n, frame in enumerate(frames):
            voxels, start = storable(frame.voxels), b""
            if n == 0:
                header = to_nibabel(voxels, frame.grid).header
                header.set_data_shape((*frame.grid.size, len(like)))
                _copy_timing(like, header)
                start = header_bytes(header)
            file.writelines([deflated(start, voxels, GZIP)] if path.suffix.lower() == ".gz" else [start, voxels.data])


def _copy_timing(series: Series, header: Any) -> None:
    own = series.image.header
    if math.isfinite(interval := float(own.get_zooms()[3])):
        header["pixdim"][4] = interval
    header.set_xyzt_units("mm", own.get_xyzt_units()[1] if hasattr(own, "get_xyzt_units") else "msec")
