"""DICOM series. GDCM decodes each file; they are stacked here, since ITK's series reader closes gaps silently."""

from __future__ import annotations

import math
import os
import re
import struct
import time
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..._core.lazy import sitk
from ..._core.nibabel_sitk import itk_grid
from ..._core.remarks import Remark
from ..disk.paths import input_file, known_suffix, visible
from ..itk_io import itk_reader
from .dicom_frames import read_frames, rescaled_frames
from .shared import Stored, check_layout, damaged

_TAGS = {
    "uid": "0020|000e",
    "number": "0020|0011",
    "description": "0008|103e",
    "echo": "0018|0086",
    "type": "0008|0008",
    "modality": "0008|0060",
    "position": "0020|0032",
    "bits": "0028|0100",
}
_SAME_SLICE_PIXELS = 0.01
_EVEN_STEPS = 0.1  # how far a slice may lie from its place, as a share of the step
_SETTLED_SECONDS = 2
_DEPTH = 4  # scanners export patient/study/series folders
_CONVERT = "Convert the series with dcm2niix or Slicer, and give one 3-D volume"


class _File(NamedTuple):
    path: Path
    grid: Grid
    components: int
    tags: dict[str, str]


class Series(NamedTuple):
    """The files of one DICOM volume.

    `name` is its folder's, with the series number if the folder has others. `unread` lists the folder's DICOM files
    that GDCM could not read.
    """

    name: str
    files: list[_File]
    unread: list[Path]

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self.files]


def is_dicom(path: Path) -> bool:
    """Whether it is a DICOM file, by its name or its content: scanners often give no suffix."""
    if not os.path.isfile(path) or path.name.upper() == "DICOMDIR":
        return False
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" or bool(known_suffix(path, (".dcm", ".ima")))
    except OSError:
        return False


def dicom_folders(folder: Path, depth: int = _DEPTH) -> list[Path]:
    """The folder if it holds DICOM files, else the nearest folders below it that do."""
    entries = visible(folder)
    if any(map(is_dicom, entries)):
        return [folder]
    return [found for entry in entries if depth and os.path.isdir(entry) for found in dicom_folders(entry, depth - 1)]


def list_series(folder: Path) -> list[Series]:
    """The series among a folder's own files. Echoes and a localiser that share a series' UID are told apart."""
    try:
        statuses = [(entry.name, entry.stat()) for entry in os.scandir(folder)]
    except OSError:
        return _list_series(folder)
    # A file that has just been written could change again within the tick of its clock.
    if any(time.time() - status.st_mtime < _SETTLED_SECONDS for _, status in statuses):
        return _list_series(folder)
    state = frozenset((name, status.st_size, status.st_mtime_ns, status.st_ctime_ns) for name, status in statuses)
    return list(_remembered_series(folder, os.path.abspath(folder), state))


@lru_cache(maxsize=8)
def _remembered_series(folder: Path, *state: object) -> list[Series]:
    """List a folder's series once for each `state` of its files, so that reading each does not parse all headers."""
    return _list_series(folder)


def _list_series(folder: Path) -> list[Series]:
    """Read the header of each DICOM file in a folder, and group the files into stacks of parallel slices."""
    groups: dict[tuple[object, ...], list[list[_File]]] = defaultdict(list)
    unread = []
    for path in filter(is_dicom, visible(folder)):
        if not (file := _header(path)):
            unread.append(path)
            continue
        frames = file.grid.size[2] > 1
        stacks = groups[file.tags["uid"], file.tags["echo"], file.tags["type"], file.grid.size, frames and path]
        axes = file.grid.index_to_lps[:3, :2]
        parallel = [
            stack for stack in stacks if np.allclose(stack[0].grid.index_to_lps[:3, :2], axes, atol=_tolerance_mm(axes))
        ]
        if parallel:
            parallel[0].append(file)
        else:
            stacks.append([file])
    stacks = [stack for group in groups.values() for stack in group]
    numbers, name = [stack[0].tags["number"] for stack in stacks], Path(os.path.abspath(folder)).name
    if len(stacks) == 1:
        return [Series(name, stacks[0], unread)]
    ends = [n if n and numbers.count(n) == 1 else stack[0].path.name for n, stack in zip(numbers, stacks, strict=True)]
    return [Series(f"{name}_{end}", stack, unread) for end, stack in zip(ends, stacks, strict=True)]


def series_of(file: Path, among: list[Series]) -> Series:
    for series in among:
        if file in series.paths:
            return series
    input_file(file)
    raise InputError(file, "it is not a DICOM image, or is truncated or damaged", "Give another file of the series")


def find_series(path: Path) -> Series:
    """The series of a file, or the only one in a folder."""
    if not os.path.isdir(path):
        return series_of(path, list_series(path.parent))
    found = [series for folder in dicom_folders(path) for series in list_series(folder)]
    if not found:
        raise InputError(path, "it is a folder without DICOM images", "Give an image file, or a DICOM series' folder")
    if len(found) > 1:
        cause = f"it holds {len(found)} DICOM series: {'; '.join(_series_text(series, path) for series in found)}"
        raise InputError(path, cause, "Choose one by giving any of its files in place of the folder")
    return found[0]


def read_dicom(path: Path, with_voxels: bool) -> Stored:
    series = find_series(path)
    first = series.files[0]
    if "MOSAIC" in first.tags["type"] or first.tags["modality"] == "SEG":
        kind = "segmentation" if first.tags["modality"] == "SEG" else "mosaic"
        raise InputError(path, f"it is a DICOM {kind}, which is not supported", _CONVERT)
    size = (*first.grid.size[:2], first.grid.size[2] * len(series.files))
    check_layout(path, size, first.components)
    notes, voxels = [], None
    if len(series.files) > 1:
        if not all(file.tags["position"] for file in series.files):
            raise InputError(path, "its slices do not say where they lie", "Export the original series again")
        order, grid = _stacked(path, [file.grid for file in series.files], [file.path.name for file in series.files])
        voxels = np.concatenate([_voxels(series.files[n]) for n in order]) if with_voxels else None
    elif frames := read_frames(first.path):
        if len(frames) != size[2] or frames[0].grid.size[:2] != size[:2]:
            raise damaged(first.path, f"it describes {len(frames)} frames, and holds {size[2]}")
        order, grid = _stacked(path, [frame.grid for frame in frames], [f"frame {n + 1}" for n in range(len(frames))])
        if with_voxels:
            one_scale = len({frame[1:] for frame in frames}) == 1
            voxels = (_voxels(first) if one_scale else rescaled_frames(first.path, frames))[order]
    else:
        grid, voxels = first.grid, _voxels(first) if with_voxels else None
        note = "its frames do not say where they lie; took them as evenly spaced slices of one volume"
        notes.append(Remark("voxel_size_assumed", note))
    if series.unread:
        note = f"skipped {len(series.unread)} DICOM files with no readable image, such as {series.unread[0].name}"
        notes.append(Remark("dicom_files_skipped", note))
    return Stored(grid, voxels, tuple(notes))


def _series_text(series: Series, folder: Path) -> str:
    """Describe a series for a message that asks the user to choose one."""
    first = series.files[0]
    slices, example = first.grid.size[2] * len(series.files), first.path.relative_to(folder)
    return f"number {first.tags['number'] or '?'} {first.tags['description']!r} ({slices} slices, such as {example})"


def _tolerance_mm(axes: np.ndarray) -> float:
    """How far two slices' steps along rows and columns, (3, 2) in mm, may differ within one volume."""
    return 1e-3 * min(float(np.abs(axes).max()), 1.0)


def _stacked(path: Path, slices: list[Grid], names: list[str]) -> tuple[list[int], Grid]:
    """Sort slices by position, and return that order and the volume's grid. Gaps and repeats are refused.

    Neither names nor instance numbers can be trusted for the order. `names` serve only the messages.
    """
    axes, normal = slices[0].index_to_lps[:3, :2], slices[0].direction[:, 2]
    if not all(np.allclose(one.index_to_lps[:3, :2], axes, atol=_tolerance_mm(axes)) for one in slices):
        raise InputError(path, "its frames lie in several orientations, as a localiser's do", _CONVERT)
    order = sorted(range(len(slices)), key=lambda n: float(slices[n].origin_lps @ normal))
    names, origins_lps = [names[n] for n in order], np.array([slices[n].origin_lps for n in order])
    gaps_mm = np.diff(origins_lps @ normal)
    if (coincide := gaps_mm < _SAME_SLICE_PIXELS * slices[0].spacing_mm[0]).any():
        n, volumes = int(coincide.argmax()), math.ceil(len(slices) / (np.count_nonzero(~coincide) + 1))
        cause = (
            f"{names[n]} and {names[n + 1]} lie at one place: it is a 4-D series of {volumes} volumes, or has copies"
        )
        raise InputError(path, cause, "Keep one volume's slices, each once, or split the series with dcm2niix")
    step_lps = (origins_lps[-1] - origins_lps[0]) / len(gaps_mm)
    misses_mm = np.linalg.norm(origins_lps - origins_lps[0] - np.outer(range(len(slices)), step_lps), axis=1)
    if misses_mm.max() > _EVEN_STEPS * gaps_mm.mean():
        n = int(gaps_mm.argmax())
        cause = (
            f"slices are missing or unevenly spaced: {names[n]} and {names[n + 1]} "
            f"are {gaps_mm[n]:.3g} mm apart, and others {gaps_mm.min():.3g} mm"
        )
        raise InputError(path, cause, "Copy or export the whole series again")
    return order, Grid(
        (*slices[0].size[:2], len(slices)), affine_matrix(np.column_stack([axes, step_lps]), origins_lps[0])
    )


def _header(path: Path) -> _File | None:
    """Read one DICOM file's grid and tags. None if GDCM finds no image in it."""
    with itk_reader(path, "", "GDCMImageIO") as reader:
        try:
            reader.ReadImageInformation()
        except RuntimeError:
            return None
    texts = {name: reader.GetMetaData(tag) if reader.HasMetaDataKey(tag) else "" for name, tag in _TAGS.items()}
    tags = {name: text.encode(errors="replace").decode().strip("\0 ") for name, text in texts.items()}
    return _File(path, itk_grid(reader, reader.GetSize()), reader.GetNumberOfComponents(), tags)


def _voxels(file: _File) -> np.ndarray:
    """Decode one DICOM file into an array of (frames, rows, columns)."""
    # GDCM pads uncompressed pixels that end too soon.
    length = int(np.prod(file.grid.size)) * int(file.tags["bits"] or 0) // 8
    data = file.path.read_bytes()
    pixels = re.search(rb"\xe0\x7f\x10\x00(O[BW]\0\0)?" + re.escape(struct.pack("<I", length % 2**32)), data)
    if pixels and pixels.end() + length > len(data):
        raise damaged(file.path, "it has fewer voxels than its header says")
    with itk_reader(file.path, "", "GDCMImageIO") as reader:
        try:
            return sitk.GetArrayFromImage(reader.Execute())
        except RuntimeError as error:
            raise damaged(file.path, "its voxels cannot be decoded") from error
