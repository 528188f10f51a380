"""The series among DICOM files, and the order of their slices."""

from __future__ import annotations

import math
import os
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid, affine_matrix
from ..disk.paths import input_file, known_suffix, visible
from .dicom_headers import Header, pixel_bytes, read_header

CONVERT = "Convert the series with dcm2niix or Slicer, and give one 3-D volume"
FEWEST_SLICES = 4
_SAME_SLICE_PIXELS = 0.01
_EVEN_STEPS = 0.1  # how far a slice may lie from its place, as a share of the step
_SETTLED_SECONDS = 2
_DEPTH = 4  # scanners export patient/study/series folders
_MOST_COPIES = 4  # of one slice. More are a series in time


class Series(NamedTuple):
    """The files of one DICOM volume.

    `name` is its folder's, with the series number if the folder has others. `unread` lists the folder's DICOM files
    that hold no readable image, and `spare` the copies and planning pictures that lay among its slices.
    """

    name: str
    files: list[Header]
    unread: list[Path]
    spare: list[Path]

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self.files]

    @property
    def slices(self) -> int:
        return self.files[0].size[2] * len(self.files)

    def __str__(self) -> str:
        tags = self.files[0].tags
        return f"number {tags['number'] or '?'} {tags['description']!r} ({self.slices} slices)"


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
    """The series among a folder's own files. Echoes that share a series' UID are told apart."""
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
    groups: dict[tuple[object, ...], list[list[Header]]] = defaultdict(list)
    unread = []
    for path in filter(is_dicom, visible(folder)):
        if not (file := read_header(path)):
            unread.append(path)
            continue
        volume = file.size[2] > 1 and (file.tags["instance"] or path)
        stacks = groups[file.tags["uid"], file.tags["echo"], file.tags["type"], file.size, volume]
        if parallel := [stack for stack in stacks if _are_parallel(stack[0].place, file.place)]:
            parallel[0].append(file)
        else:
            stacks.append([file])
    every = [Series("", *_without_copies(stack, unread)) for group in groups.values() for stack in group]
    numbers, name = [one.files[0].tags["number"] for one in every], Path(os.path.abspath(folder)).name
    volumes = {one.files[0].tags["uid"]: one for one in every if one.slices >= FEWEST_SLICES}
    found = []
    for number, one in zip(numbers, every, strict=True):
        if one.slices < FEWEST_SLICES and (volume_of := volumes.get(one.files[0].tags["uid"])):
            volume_of.spare.extend(one.paths)
        else:
            end = number if number and numbers.count(number) == 1 else one.paths[0].name
            found.append(one._replace(name=name if len(every) == 1 else f"{name}_{end}"))
    return found


def _without_copies(stack: Sequence[Header], unread: list[Path]) -> tuple[list[Header], list[Path], list[Path]]:
    """A series' files, `unread` and spare ones. A copy has another file's place and pixels."""
    by_place: dict[bytes, list[Header]] = defaultdict(list)
    for file in sorted(stack, key=lambda file: len(file.path.name)):  # a copy's name is the longer
        by_place[file.place.origin_lps.tobytes() if file.place else b""].append(file)
    copies = {
        file.path
        for first, *others in by_place.values()
        for file in others
        if len(others) < _MOST_COPIES and pixel_bytes(file.path) == pixel_bytes(first.path)
    }
    return [file for file in stack if file.path not in copies], unread, sorted(copies)


def series_of(file: Path, among: list[Series]) -> Series:
    for series in among:
        if file in series.paths or file in series.spare:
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
        listed = "; ".join(f"{series}, such as {series.paths[0].relative_to(path)}" for series in found)
        cause = f"it holds {len(found)} DICOM series: {listed}"
        raise InputError(path, cause, "Choose one by giving any of its files in place of the folder")
    return found[0]


def _are_parallel(first: Grid | None, second: Grid | None) -> bool:
    """Whether two slices have the same steps along their rows and columns."""
    if first is None or second is None:
        return first is second
    axes = first.index_to_lps[:3, :2]
    return bool(np.abs(second.index_to_lps[:3, :2] - axes).max() <= 1e-3 * min(float(np.abs(axes).max()), 1.0))


def stacked(path: Path, slices: list[Grid], names: list[str]) -> tuple[list[int], Grid]:
    """Sort slices by position, and return that order and the volume's grid. Gaps and repeats are refused.

    Neither names nor instance numbers can be trusted for the order. `names` serve only the messages.
    """
    axes, normal = slices[0].index_to_lps[:3, :2], slices[0].direction[:, 2]
    if not all(_are_parallel(slices[0], one) for one in slices):
        raise InputError(path, "its frames lie in several orientations, as a localiser's do", CONVERT)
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
