"""Every image and DICOM series under a folder, as a candidate for the scan of some person's visit."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..._core.errors import InputError
from ..disk.outputs import written_names
from ..disk.paths import CATALOGUE, visible
from ..images.dicom import slices_in_order
from ..images.dicom_headers import Visit, read_visit
from ..images.dicom_series import FEWEST_SLICES, Series, is_dicom, list_series
from ..images.formats import image_stem, read_grid
from .names import NO_SCAN, T1, is_lesser, kind_of
from .pairing import images_in

# In a FreeSurfer subject's folder `mri`, the first of these is the scan.
_FREESURFER = ("orig.mgz", "rawavg.mgz", "nu.mgz", "T1.mgz")
_OUR_MARKS = (".result.json", ".segmented.json", ".done.json", ".table.json")
_NOT_ANATOMY = ("LOCALIZER", "MOSAIC", "DIFFUSION", "PROJECTION IMAGE", "SCREEN SAVE", "P", "PHASE")
_TYPED_KINDS = {"T1": T1, "T2": "T2", "FLAIR": "FLAIR", "FLUID_ATTENUATED": "FLAIR", "PROTON_DENSITY": "PD"}


@dataclass(frozen=True)
class Candidate:
    """An image, or a DICOM series by its first file.

    Attributes:
        folders: The path from the given folder to its own.
        kind: As `kind_of` gives it.
        lesser: Whether it has a contrast agent, or is a processed copy.
        text: What messages call it. That of a series has no path, since exports name folders after their patients.
        visit: What its header says, if it is DICOM.
        voxel_mm3: That of a DICOM series, which is infinite if its slices make no volume.
        number: That of a DICOM series.
    """

    path: Path
    folders: tuple[str, ...]
    kind: str
    lesser: bool
    text: str
    visit: Visit | None = None
    voxel_mm3: float = 0.0
    number: int = 0
    fault: InputError | None = None

    def rank(self) -> tuple[object, ...]:
        """The least is the best: a sound T1 as the scanner made it, with the finest voxels, and the latest."""
        size_mm3 = self.voxel_mm3 or _voxel_mm3(self.path)
        return (
            size_mm3 == float("inf"),
            self.kind != T1,
            self.lesser,
            float(f"{size_mm3:.2g}"),
            -self.number,
            not self.visit,
        )


def folders_under(root: Path) -> Iterator[Path]:
    """The folder and those below it, each once, less our own collections and what our jobs have set aside."""
    waiting, seen = [root], set()
    while waiting:
        folder = waiting.pop()
        if (real := os.path.realpath(folder)) in seen or os.path.exists(folder / CATALOGUE):
            continue
        seen.add(real)
        yield folder
        if os.access(folder, os.R_OK) and not freesurfer_scan(folder):
            ours = "replaced" if _is_ours(folder) else None
            waiting += [path for path in reversed(visible(folder)) if os.path.isdir(path) and path.name != ours]


def freesurfer_scan(folder: Path) -> Path | None:
    return next((path for name in _FREESURFER if os.path.lexists(path := folder / "mri" / name)), None)


def candidates_in(root: Path, folder: Path) -> list[Candidate]:
    """Those among a folder's own files."""
    folders = folder.relative_to(root).parts
    where = "/".join(folders) or folder.name
    if scan := freesurfer_scan(folder):
        template = folder.name.startswith("fsaverage") or ".long." in folder.name or (folder / "base-tps").exists()
        return [Candidate(scan, folders, NO_SCAN if template else T1, False, f"{where}/mri/{scan.name}")]
    try:
        entries, ours = visible(folder), written_names(folder)
    except InputError as error:
        return [Candidate(folder, folders, "", False, where, voxel_mm3=float("inf"), fault=error)]
    found = [_of_image(path, folders) for path in images_in(folder) if path.name not in ours]
    found = [one for one in found if one.kind != NO_SCAN or not _is_ours(folder)]
    if any(map(is_dicom, entries)):
        fault = InputError(folder, "it is a folder without DICOM images", "Export them again")
        unread = Candidate(folder, folders, "", False, where, voxel_mm3=float("inf"), fault=fault)
        found += [_of_series(series, folders) for series in list_series(folder)] or [unread]
    return found


def _is_ours(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in _OUR_MARKS) or bool(written_names(folder))


def _kind(*names: str) -> str:
    """That of the first name which states one."""
    return next(filter(None, map(kind_of, names)), "")


def _of_image(path: Path, folders: tuple[str, ...]) -> Candidate:
    stem, derived = image_stem(path), "derivatives" in folders
    kind = NO_SCAN if derived else _kind(stem, *reversed(folders))
    return Candidate(path, folders, kind, is_lesser(stem), "/".join([*folders, path.name]))


def _of_series(series: Series, folders: tuple[str, ...]) -> Candidate:
    first, visit = series.files[0], read_visit(series.paths[0])
    types, name = first.tags["type"].upper().split("\\"), first.tags["description"] or first.tags["protocol"]
    kind = kind_of(name) or _TYPED_KINDS.get(visit.weighting) or _kind(first.tags["protocol"], *reversed(folders))
    if series.slices < FEWEST_SLICES or first.components > 1 or first.tags["modality"] not in ("MR", "OT", ""):
        kind = NO_SCAN
    kind, size_mm3 = NO_SCAN if set(types) & set(_NOT_ANATOMY) else kind, float("inf")
    with suppress(InputError):
        if series.slices >= FEWEST_SLICES:
            grid = slices_in_order(first.path, series)[1] if len(series.files) > 1 else read_grid(first.path)
            size_mm3 = grid.voxel_volume_mm3
    lesser = visit.agent or is_lesser(name) or (types[0] == "DERIVED" and "UNI" not in types)
    number = int(first.tags["number"]) if first.tags["number"].isdecimal() else 0
    return Candidate(first.path, folders, kind, lesser, f"series {series}", visit, size_mm3, number)


def _voxel_mm3(path: Path) -> float:
    with suppress(InputError):
        return read_grid(path).voxel_volume_mm3
    return float("inf")
