"""Symmetric, inverse-consistent, fold-free registration of two prepared scans."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from ..._core.grid import Grid, affine_matrix
from ..._core.progress import SILENT, Progress
from ..._core.remarks import Remark
from ..moment_attributes.scales import ScaleChoice
from ..preparation.work_grid import PreparedScan
from .across_contrasts import first_maps, in_one_contrast, repainted_map, with_their_tissues
from .affine import features_of, fit_rigid, start_by_anatomy
from .comparable import comparable, in_one_thickness
from .correspondence import Correspondence, affine_correspondence
from .deformable import (
    FAINT_SCHEDULE,
    FINE_SCHEDULE,
    LARGE_VOXELS,
    LONG_SCHEDULE,
    SCHEDULE,
    Level,
    affine_fit,
    fit_deformable,
    packed,
    stiff_schedule,
    voting_schedule,
)
from .hammer import fit_hammer

REVISION = 9
"""Raise it with any change to the results, so that cached pairs are made again."""
_FAR_WORSE = 0.15


def poor_fit(found: Correspondence) -> bool:
    return found.fit < (0.45 if found.repainted else 0.5 if found.field is None else 0.6)


def fit_warnings(found: Correspondence) -> list[Remark]:
    warning = f"The scans fit poorly ({found.fit:.2f}). Check that they show the same anatomy, the same way up."
    return [Remark("poor_fit", warning)] if poor_fit(found) else []


def poor_among(maps: Sequence[Correspondence]) -> list[bool]:
    """For each of the maps from one scan, whether it fits poorly or far worse than most of the others."""
    usual = median(found.fit for found in maps) if maps else 0.0
    return [poor_fit(found) or found.fit < usual - _FAR_WORSE for found in maps]


def _rank(scan: PreparedScan) -> tuple[int, str]:
    """The key by which a pair of scans is put in a fixed order."""
    # Not the key alone: it changes with the order in which the slices are stored, and Slicer reverses some on loading.
    return scan.checksum, scan.key


def register_pair(
    first: PreparedScan,
    second: PreparedScan,
    method: str = "fast",
    progress: Progress = SILENT,
    mirrored: bool = False,
    scales: ScaleChoice = None,
) -> Correspondence:
    """Find the map from the first scan to the second.

    The `method` is "rigid", "affine", "hammer", or our own deformable registration with a schedule: "fast", which is
    that of `register`; "long", with more fine iterations; "fine", "reduced" and "coarse", for atlases that are to vote;
    or "stiff".

    A pair is always solved in the same order, so swapping the scans gives exactly the inverse map.
    HAMMER is the exception: the first scan is its template, to which `scales` belong.
    If `mirrored`, the map takes the left of one scan to the right of the other.
    """
    if method != "hammer" and _rank(first) > _rank(second):
        return register_pair(second, first, method, progress, mirrored, None).reversed()
    if mirrored:
        mirror = affine_matrix([-1, 1, 1])
        found = _register(first, _moved(second, mirror), method, scales, progress)
        return replace(found, nodes_to_second=mirror @ found.nodes_to_second)
    return _register(first, second, method, scales, progress)


def _moved(scan: PreparedScan, matrix: np.ndarray) -> PreparedScan:
    """Return the scan, and its anatomy, as a 4 x 4 matrix in LPS moves them."""

    def moved(grid: Grid) -> Grid:
        return Grid(grid.size, matrix @ grid.index_to_lps)

    anatomy = scan.anatomy and replace(scan.anatomy, grid=moved(scan.anatomy.grid))
    return replace(scan, grid=moved(scan.grid), anatomy=anatomy)


def make_ready(scan: PreparedScan, method: str) -> None:
    """Derive now what registering a scan to another of its kind will ask of it. That stays with the scan."""
    _rank(scan)
    start_by_anatomy(scan, scan)
    features_of(scan, scan.extent_mm)
    for level in _schedule(method, scan, scan, SCHEDULE):
        packed(scan, scan.spacing_mm, level)


def remaining_map(first: PreparedScan, second: PreparedScan) -> Correspondence:
    """Register two scans that have been all but brought together, at the last level that an atlas gets."""
    first, second = in_one_thickness(*comparable(first, second, peel=False), np.eye(4))
    shrink = voting_schedule("reduced", first, second)[-1].shrink
    return fit_deformable(first, second, np.eye(4), SILENT, (replace(SCHEDULE[-1], shrink=shrink),))


def _schedule(method: str, first: PreparedScan, second: PreparedScan, usual: tuple[Level, ...]) -> tuple[Level, ...]:
    """The levels of a deformable method for this pair. `usual` are those of "fast" in the pair's contrasts."""
    if method == "stiff":
        return stiff_schedule(first, second)
    if method == "coarse" or (method == "reduced" and usual is SCHEDULE):
        return voting_schedule(method, first, second)
    if method == "fine" and usual is SCHEDULE and min(first.voxels.size, second.voxels.size) > LARGE_VOXELS:
        return FINE_SCHEDULE
    return LONG_SCHEDULE if method == "long" and usual is SCHEDULE else usual


def _register(
    first: PreparedScan,
    second: PreparedScan,
    method: str,
    scales: ScaleChoice,
    progress: Progress,
) -> Correspondence:
    """Align the scans, give them one contrast if they differ in that, and then run the method."""
    first_to_second, rough = first_maps(first, second, progress.part(0, 0.03))
    if rough is None:
        return _from_affine(first, second, first_to_second, method, scales, progress.part(0.03, 1), SCHEDULE)
    rough = repainted_map(first, second, rough, progress.part(0.03, 0.3))
    if first.anatomy and second.anatomy and method not in ("rigid", "affine"):
        first, second = with_their_tissues(first, second, rough)
    else:
        first, second = in_one_contrast(first, second, rough)
    found = _from_affine(first, second, rough.first_to_second, method, scales, progress.part(0.3, 1), FAINT_SCHEDULE)
    return replace(found, repainted=rough.repainted)


def _from_affine(
    first: PreparedScan,
    second: PreparedScan,
    first_to_second: np.ndarray,
    method: str,
    scales: ScaleChoice,
    progress: Progress,
    schedule: tuple[Level, ...],
) -> Correspondence:
    """Run the method on two scans of one contrast, starting from this 4 x 4 matrix."""
    first, second = in_one_thickness(*comparable(first, second, peel=False), first_to_second)
    if method == "rigid":
        first_to_second = fit_rigid(first, second, first_to_second)
    if method in ("rigid", "affine"):
        return affine_correspondence(first_to_second, affine_fit(first, second, first_to_second))
    if method == "hammer":
        return fit_hammer(first, second, first_to_second, scales, progress)
    schedule = _schedule(method, first, second, schedule)
    return fit_deformable(first, second, first_to_second, progress.part(0.07, 1.0), schedule)
