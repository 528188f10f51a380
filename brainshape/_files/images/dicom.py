"""Reading a DICOM series. GDCM decodes each file; they are stacked here, since ITK's reader closes gaps silently."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import itk_grid
from ..._core.remarks import NOTE, Remark
from ..itk_io import itk_reader
from ..library_warnings import ignoring_warnings_of
from .dicom_frames import read_frames, rescaled_frames
from .dicom_headers import Header, pixel_bytes
from .dicom_series import CONVERT, Series, find_series, stacked
from .shared import Stored, check_layout, damaged

T = TypeVar("T")


def read_dicom(path: Path, with_voxels: bool) -> Stored:
    series = find_series(path)
    first = series.files[0]
    if "MOSAIC" in first.tags["type"] or first.tags["modality"] == "SEG":
        kind = "segmentation" if first.tags["modality"] == "SEG" else "mosaic"
        raise InputError(path, f"it is a DICOM {kind}, which is not supported", CONVERT)
    check_layout(path, (*first.size[:2], series.slices), first.components)
    notes, voxels = [], None
    if len(series.files) > 1:
        order, grid = slices_in_order(path, series)
        if not read_frames(first.path):
            grid = _with_axes_of(_by_gdcm(first.path, _grid), grid)
        voxels = np.concatenate([_voxels(series.files[n]) for n in order]) if with_voxels else None
    elif frames := read_frames(first.path):
        if len(frames) != series.slices:
            raise damaged(first.path, f"it describes {len(frames)} frames, and holds {series.slices}")
        order, grid = stacked(path, [frame.grid for frame in frames], [f"frame {n + 1}" for n in range(len(frames))])
        if with_voxels:
            one_scale = len({frame[1:3] for frame in frames}) == 1
            voxels = (_voxels(first) if one_scale else rescaled_frames(first.path, frames))[order]
    else:
        grid, voxels = _by_gdcm(first.path, _grid), _voxels(first) if with_voxels else None
        note = "its frames do not say where they lie; took them as evenly spaced slices of one volume"
        notes.append(Remark("voxel_size_assumed", note))
    if not all(file.has_spacing for file in series.files):
        note = "it has no pixel spacing; assumed 1 mm, so its volumes may be wrong"
        notes.append(Remark("voxel_size_assumed", note))
    if series.unread:
        note = f"skipped {len(series.unread)} DICOM files with no readable image, such as {series.unread[0].name}"
        notes.append(Remark("dicom_files_skipped", note))
    if series.spare:
        note = f"skipped {len(series.spare)} copies or planning pictures, such as {series.spare[0].name}"
        notes.append(Remark("dicom_files_skipped", note, NOTE))
    return Stored(grid, voxels, tuple(notes))


def slices_in_order(path: Path, series: Series) -> tuple[list[int], Grid]:
    """The order of a series' files of one slice each, and their grid."""
    if len(places := [file.place for file in series.files if file.place]) < len(series.files):
        raise InputError(path, "its slices do not say where they lie", "Export the original series again")
    return stacked(path, places, [file.name for file in series.paths])


def _with_axes_of(plane: Grid, grid: Grid) -> Grid:
    """Rows and columns as GDCM squares them, so that a scan has the place, and the key, that it has in Slicer."""
    axes = np.column_stack([plane.index_to_lps[:3, :2], grid.index_to_lps[:3, 2]])
    return Grid(grid.size, affine_matrix(axes, grid.origin_lps))


def _grid(reader: sitk.ImageFileReader) -> Grid:
    reader.ReadImageInformation()
    return itk_grid(reader, reader.GetSize())


def _voxels(file: Header) -> np.ndarray:
    """Decode one DICOM file into an array of (frames, rows, columns)."""
    pixels, needed = pixel_bytes(file.path)
    if len(pixels) < needed:  # GDCM would pad them
        raise damaged(file.path, "it has fewer voxels than its header says")
    voxels = _by_gdcm(file.path, lambda reader: sitk.GetArrayFromImage(reader.Execute()))
    if voxels.shape != file.size[::-1]:
        raise damaged(file.path, "its voxels do not have the size that its header says")
    return voxels


def _by_gdcm(path: Path, read: Callable[[sitk.ImageFileReader], T]) -> T:
    """Read a file. ITK refuses one whose SpacingBetweenSlices is 0, so then a copy without that is read."""
    import pydicom

    with suppress(RuntimeError), itk_reader(path, "", "GDCMImageIO") as reader:
        return read(reader)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ignoring_warnings_of("pydicom"):
        try:
            file = pydicom.dcmread(path, force=True)
            for element in file.iterall():
                if element.keyword in ("SpacingBetweenSlices", "SliceThickness") and not element.value:
                    element.value = 1
            file.save_as(copy := Path(folder, "slice.dcm"))
            with itk_reader(copy, "", "GDCMImageIO") as reader:
                return read(reader)
        except Exception as error:  # pydicom lets out whatever a damaged element causes
            raise damaged(path, "its voxels cannot be decoded") from error
