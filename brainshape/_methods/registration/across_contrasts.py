"""Telling whether two scans differ in contrast, and giving them the same one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import index_map, subgrid
from ..._core.progress import SILENT, Progress
from ..._kernels.sampling import sample, sample_affine
from ..preparation.contrast import SURELY_T1, brighter_than_white
from ..preparation.flair import is_flair, with_bright_fluid, without_lesions
from ..preparation.foreground import sample_step
from ..preparation.work_grid import FOREGROUND, PreparedScan
from .affine import fit_affine
from .comparable import comparable
from .correspondence import Correspondence
from .deformable import ROUGH_SCHEDULE, affine_fit, fit_deformable
from .repainting import edges_of, repainted

_GOOD_AFFINE_FIT = 0.55
_SMALL_DIFFERENCE, _LARGE_DIFFERENCE = 0.15, 0.3  # in `brighter_than_white`
_CLASSES = ((0, 6), (20, 40), (65, 90))  # percentiles: in a T1 scan, fluid and grey and white matter
_IN_ORDER = (0.62, 0.8)  # the chance of it; the second for heads whose own intensities speak against it
_SAMPLES, _FEWEST_SAMPLES = 50_000, 500
_WINDOW_VOXELS = 8.0
_FLOOR = 100


def rough_map(
    first: PreparedScan, second: PreparedScan, as_they_are: np.ndarray, contrast: str, progress: Progress = SILENT
) -> Correspondence | None:
    """Return the `edge_map` of two scans of different contrasts, or None if they share one.

    `as_they_are` is the usual affine stage's matrix, and `contrast` is "same", "other" or "auto".
    """
    if contrast == "same" or (contrast == "auto" and surely_alike(first, second, as_they_are)):
        return None
    with suppress(Unaligned):
        by_edges = edge_map(first, second, progress)
        if contrast == "other" or not tissues_in_order(first, second, by_edges):
            return by_edges
    return None


def differ_in_contrast(first: PreparedScan, second: PreparedScan) -> bool:
    """Say whether registration would take these two scans for different contrasts."""
    if max(map(brighter_than_white, (first, second))) < SURELY_T1:
        return False
    return rough_map(first, second, fit_affine(*comparable(first, second))[0], "auto") is not None


def surely_alike(first: PreparedScan, second: PreparedScan, first_to_second: np.ndarray) -> bool:
    """Say whether two scans plainly share a contrast, by a quick test that nearly all such pairs pass."""
    low, high = sorted(map(brighter_than_white, (first, second)))
    if high < SURELY_T1:
        return True
    # Two scalps fit well in any contrast.
    if high - low > (_SMALL_DIFFERENCE if first.whole_head and second.whole_head else _LARGE_DIFFERENCE):
        return False
    with suppress(Unaligned):
        return affine_fit(*comparable(first, second, peel=False), first_to_second) > _GOOD_AFFINE_FIT
    return False


def edge_alignment(first: PreparedScan, second: PreparedScan) -> np.ndarray:
    """Fit the 4 x 4 matrix from the first scan's LPS to the second's on their edges, which works in any contrast."""
    # On a raised floor, so that the outlines count: edges alone are too faint at the coarsest level.
    first, second = (
        replace(one, voxels=one.voxels // 2 + one.mask * np.uint8(_FLOOR)) for one in map(_edges_of, (first, second))
    )
    return fit_affine(*comparable(first, second))[0]


def edge_map(first: PreparedScan, second: PreparedScan, progress: Progress = SILENT) -> Correspondence:
    """Register two scans roughly by their edges, and name as `repainted` the one that is more like a T1.

    That one shows more, so the other's intensities follow from it. But a head is never repainted after a stripped
    brain, which says nothing of how a scalp should look.
    """
    found = _fit_roughly(_edges_of(first), _edges_of(second), edge_alignment(first, second), progress)
    ranks = [(scan.whole_head, brighter_than_white(scan)) for scan in (first, second)]
    return replace(found, repainted=-1 if ranks[0] <= ranks[1] else 1)


def tissues_in_order(first: PreparedScan, second: PreparedScan, by_edges: Correspondence) -> bool:
    """Say whether what is dark, middling and bright in the scan to be repainted is so in the other too."""
    if by_edges.repainted > 0:
        return tissues_in_order(second, first, by_edges.reversed())
    step = sample_step(first.voxels, _SAMPLES)
    own, usable = (volume[::step, ::step, ::step] for volume in (first.voxels, first.mask))
    grid = subgrid(first.grid, [0, 0, 0], own.shape[::-1], step)
    positions = by_edges.positions(grid, second.grid)
    usable = usable & (sample(second.coverage[0], positions + 1) > FOREGROUND - 1)
    if first.whole_head:
        depth_mm, depth_grid = first.depth_mm
        usable &= sample_affine(depth_mm, index_map(grid, depth_grid), grid.shape) > 0.4 * depth_mm.max()
    if np.count_nonzero(usable) < _FEWEST_SAMPLES:
        return True
    seen = sample(second.voxels, positions)[usable][np.argsort(own[usable], kind="stable")]
    dark, middling, bright = (np.sort(seen[len(seen) * a // 100 : len(seen) * b // 100]) for a, b in _CLASSES)
    chances = [np.searchsorted(a, b).mean() / len(a) for a, b in ((dark, middling), (middling, bright))]
    suspect = first.whole_head and brighter_than_white(second) - brighter_than_white(first) > _LARGE_DIFFERENCE
    return bool(chances[0] > 0.5 and chances[1] > _IN_ORDER[suspect])


def repainted_map(
    first: PreparedScan, second: PreparedScan, by_edges: Correspondence, progress: Progress = SILENT
) -> Correspondence:
    """Improve a map by edges: repaint one scan in the other's contrast, and register the two roughly again."""
    pair = in_one_contrast(first, second, by_edges, locally=False)
    matrix = fit_affine(*comparable(*pair), by_edges.first_to_second)[0]
    return replace(_fit_roughly(*pair, matrix, progress), repainted=by_edges.repainted)


def in_one_contrast(
    first: PreparedScan, second: PreparedScan, found: Correspondence, locally: bool = True
) -> tuple[PreparedScan, PreparedScan]:
    """Return the two scans as this map compares them, with the one that it names repainted in the other's contrast."""
    if not found.repainted:
        return first, second
    if found.repainted > 0:
        second, first = in_one_contrast(second, first, found.reversed(), locally)
        return first, second
    second = _contrast_model(second)
    return repainted(first, second, found, _WINDOW_VOXELS if locally else None), second


def like_reference(reference: PreparedScan, scan: PreparedScan) -> tuple[PreparedScan, np.ndarray]:
    """Return the scan in the reference's contrast, and the 4 x 4 matrix from the reference's LPS to the scan's.

    A scan that has that contrast is returned itself.
    """
    matrix = fit_affine(*comparable(reference, scan))[0]
    if (by_edges := rough_map(reference, scan, matrix, "auto")) is None:
        return scan, matrix
    found = repainted_map(reference, scan, by_edges)
    return repainted(_contrast_model(scan), reference, found.reversed()), found.first_to_second


def _fit_roughly(first: PreparedScan, second: PreparedScan, start: np.ndarray, progress: Progress) -> Correspondence:
    """Run the deformable stage on ROUGH_SCHEDULE, from the 4 x 4 matrix `start`."""
    return fit_deformable(*comparable(first, second, peel=False), start, progress, ROUGH_SCHEDULE)


def _contrast_model(scan: PreparedScan) -> PreparedScan:
    """Return the scan as another should be repainted to look. That is the scan itself, unless it is a FLAIR.

    A FLAIR loses its lesions and its dark fluid, which no T1 scan's intensities could give.
    """
    # A scan that held itself would outlive its last use, until the garbage collector ran.
    return scan.derived("like a T2", lambda: with_bright_fluid(without_lesions(scan))) if is_flair(scan) else scan


def _edges_of(scan: PreparedScan) -> PreparedScan:
    """Return the scan's gradient image from `edges_of`, which is made once and stays with the scan."""
    return scan.derived("edges", lambda: edges_of(scan))
