"""The fast deformable stage: local correlation drives one half-way field, with a step that adapts at each node."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.grid import Grid, index_map, subgrid
from ..._core.progress import SILENT, Progress
from ..._kernels.correlation import BORDER, correlation_force
from ..._kernels.fields import adaptive_step, limit_gradient, map_vectors, pin_border
from ..._kernels.filters import box_taps, gaussian_taps, smooth
from ..._kernels.sampling import sample_affine
from ..._kernels.threads import at_once
from ..._kernels.warp import pack_corners, row_spans, warp_halfway
from ..preparation.work_grid import BACKGROUND, PreparedScan
from .correspondence import Correspondence
from .halfway import GRADIENT_LIMIT, HalfwaySpace, halfway_space, refine_field


@dataclass(frozen=True)
class Level:
    """One level of the pyramid. Lengths are in nodes, which lie two of the level's voxels apart.

    A force under `force_floor` times the usual one is mostly noise, and is not scaled up to a full step.
    """

    shrink: float
    iterations: int
    step: float
    force_sigma: float
    field_sigma: float
    force_floor: float = 2.0


_FIRST_LEVELS = (Level(8, 25, 0.2, 1.3, 0.3, 1.2), Level(4, 30, 0.2, 1.3, 0.3, 1.2))
SCHEDULE = (*_FIRST_LEVELS, Level(2, 22, 0.2, 1.0, 0.33, 0.9), Level(1, 12, 0.25, 0.8, 0.45, 0.9))
ROUGH_SCHEDULE = (*_FIRST_LEVELS, Level(2, 25, 0.2, 0.8, 0.3))
"""For the maps on which one contrast is learned from another. No later step makes up for what they leave undone."""
_VOTING_SCHEDULE = (
    Level(4, 24, 0.2, 1.3, 0.45, 1.2),
    Level(2, 24, 0.3, 1.0, 0.43, 0.8),  # wide ventricles need these steps
    Level(1, 7, 0.38, 0.7, 0.5, 0.9),
)
_VOTING_VOXELS = {"coarse": 650_000, "reduced": 1_000_000}
"""About how many voxels the last of those levels has, for each method that registers an atlas for its votes."""
FINE_SCHEDULE = (*_FIRST_LEVELS, Level(2, 16, 0.25, 1.0, 0.33, 0.9), Level(1, 5, 0.36, 0.65, 0.5, 0.9))
"""For a large atlas whose votes should have its full resolution."""
LARGE_VOXELS = 2_000_000  # in a smaller scan the finest level still has whole structures to move, and costs little
LONG_SCHEDULE = (*_FIRST_LEVELS, Level(2, 40, 0.2, 1.0, 0.33, 0.9), Level(1, 30, 0.25, 0.8, 0.45, 0.9))
"""For landmarks, which often lie at the tips of thin structures. Those are the last to arrive."""
FAINT_SCHEDULE = tuple(replace(one, force_sigma=one.force_sigma * (2 if one.shrink > 1 else 1.2)) for one in SCHEDULE)
"""Stiffer, for a repainted scan: the deep nuclei's edges are faint there, and in part wrong."""
_SMALL_VOXELS = 300_000
_MOMENTUM = 0.55
_NOISE_VARIANCE = 60.0  # in squared 8-bit intensities
_MIN_LEVEL_VOXELS, _MIN_FIT_VOXELS = 16, 20
_BACKGROUND_INTENSITY = 5 - 128
_POWER_DECAY = 0.9


def stiff_schedule(*scans: PreparedScan) -> tuple[Level, Level]:
    """Return the levels of an elastic registration that ends at about 50 voxels a side.

    It follows lobes and ventricles, but not folds.
    """
    side = min(scan.extent_mm for scan in scans) / max(scan.spacing_mm for scan in scans)
    shrink = 2 ** max(round(np.log2(side / 50)), 0)
    return Level(2 * shrink, 20, 0.2, 1.3, 0.7, 1.2), Level(shrink, 20, 0.2, 1.3, 0.7, 1.2)


def is_small(scan: PreparedScan) -> bool:
    """Whether it is as small as a crop, for which every step costs little."""
    return scan.voxels.size < _SMALL_VOXELS


def voting_schedule(method: str, *scans: PreparedScan) -> tuple[Level, ...]:
    """Return the levels for an atlas that is to vote by patches. They stop short of a large scan's full resolution.

    The patch search finds most of what that would. The field is stiff, since votes gain nothing from a closer fit.
    """
    spacing_mm = max(scan.spacing_mm for scan in scans)
    side = min(scan.extent_mm for scan in scans) / spacing_mm
    shrink = max(round(4 * side / _VOTING_VOXELS[method] ** (1 / 3)) / 4, 1)
    thinnest = min(min(scan.grid.size) * scan.spacing_mm for scan in scans) / spacing_mm
    if any(map(is_small, scans)) or thinnest < 2 * _MIN_LEVEL_VOXELS * shrink:  # a slab has no coarse levels
        return SCHEDULE
    return tuple(replace(level, shrink=level.shrink * shrink) for level in _VOTING_SCHEDULE)


def fit_deformable(
    first: PreparedScan,
    second: PreparedScan,
    first_to_second: np.ndarray,
    progress: Progress,
    schedule: tuple[Level, ...] = SCHEDULE,
) -> Correspondence:
    """Fit the half-way field between two scans from coarse to fine, given the affine stage's 4 x 4 matrix in LPS."""
    space = halfway_space(first, second, first_to_second)
    levels = _levels_that_fit(schedule, space)
    work = np.cumsum([0, *(level.iterations / level.shrink**3 for level in levels)])
    nodes = space.nodes(levels[0].shrink)
    field = np.zeros((3, *nodes.shape), np.float32)
    for n, level in enumerate(levels):
        if n:
            field, nodes = refine_field(field, nodes, space.nodes(level.shrink)), space.nodes(level.shrink)
        field, pair, driven = _descend(first, second, space, level, field, progress.part(*work[n : n + 2] / work[-1]))
    return space.correspondence(field, nodes, mean_correlation(pair, driven))


def affine_fit(first: PreparedScan, second: PreparedScan, first_to_second: np.ndarray) -> float:
    """Measure how well a matrix alone aligns two scans, as their mean local correlation at a coarse level.

    The affine stage's own score is mostly that of the outlines.
    """
    space = halfway_space(first, second, first_to_second)
    level = next((level for level in SCHEDULE[1:] if _can_measure_fit(level, space)), SCHEDULE[-1])
    field = np.zeros((3, *space.nodes(level.shrink).shape), np.float32)
    return mean_correlation(*_descend(first, second, space, replace(level, iterations=1), field, SILENT)[1:])


def _levels_that_fit(schedule: tuple[Level, ...], space: HalfwaySpace) -> list[Level]:
    """Keep the levels of a schedule at which the space has enough voxels, or else full resolution alone."""
    levels = [level for level in schedule if min(space.grid.size) >= _MIN_LEVEL_VOXELS * level.shrink]
    return levels if levels and _can_measure_fit(levels[-1], space) else [SCHEDULE[-1]]


def _can_measure_fit(level: Level, space: HalfwaySpace) -> bool:
    """Say whether the space has enough voxels at this level to leave an inside once the outlines are taken off."""
    return min(space.grid.size) >= _MIN_FIT_VOXELS * level.shrink


def _descend(
    first: PreparedScan, second: PreparedScan, space: HalfwaySpace, level: Level, field: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run one level's iterations on a [3, z, y, x] half-way field, which is in nodes and is overwritten.

    It returns the improved field, the two warped images [2, z, y, x] as its last step saw them, and the mask of driven
    nodes.
    """
    grid = space.level(level.shrink)
    (voxels_a, grid_a), (voxels_b, grid_b) = (packed(scan, space.spacing_mm, level) for scan in (first, second))
    matrices = space.index_maps(grid, grid_a, grid_b)[:, :3]
    driven = driven_nodes(first, second, space, level.shrink, field)
    weight = nodes_to_voxels(driven.astype(np.uint8))
    force_spans = _voxel_spans(row_spans(driven))
    warp_spans = _voxel_spans(row_spans(smooth(driven, box_taps(1)) > 0.01))  # windows reach two voxels further

    pair = np.empty((2, *grid.shape), np.float32)
    at_once(lambda image: image.fill(-128), list(pair))
    force, smoothed, momentum = (np.zeros_like(field) for _ in range(3))
    power = np.zeros(field.shape[1:], np.float32)
    force_taps, field_taps = gaussian_taps(level.force_sigma), gaussian_taps(level.field_sigma)
    field *= 2  # the warp kernel counts in voxels
    floor = 0.0
    for n in range(level.iterations):
        progress.report(n / level.iterations)
        warp_halfway((voxels_a, voxels_b), matrices, field, warp_spans, pair)
        correlation_force(pair, weight, force_spans, _NOISE_VARIANCE, force)
        smooth(force, force_taps, smoothed)
        if n == 0:
            usual = np.sqrt(np.square(smoothed[:, ::2, ::2, ::2]).sum(axis=0))[driven[::2, ::2, ::2]]
            floor = level.force_floor * float(usual.mean() if usual.size else 0) + 1e-3
        rates = _MOMENTUM, _POWER_DECAY, 1 / (1 - _POWER_DECAY ** (n + 1)), floor, 2 * level.step
        adaptive_step(smoothed, momentum, power, rates, field)
        field, smoothed = smooth(field, field_taps, smoothed), field
        pin_border(field)
    field /= 2
    if level.shrink > 1:
        limit_gradient(field, GRADIENT_LIMIT)
    return field, pair, driven


def packed(scan: PreparedScan, finest_mm: float, level: Level) -> tuple[np.ndarray, Grid]:
    """A scan at about a level's resolution, as `warp_halfway` reads it, and that grid."""
    spacing_mm = finest_mm * level.shrink
    if float(np.log2(level.shrink)).is_integer():
        voxels, grid = scan.level(spacing_mm)
        return scan.derived(("packed", grid.size), lambda: pack_corners(voxels)), grid
    finer, own = scan.level(spacing_mm / 1.4)
    step = max(round(8 * spacing_mm / own.spacing_mm.max()) / 8, 1)
    grid = subgrid(own, [0, 0, 0], np.ceil((np.array(own.size) - 1) / step) + 1, step)

    def resampled() -> np.ndarray:
        return pack_corners((sample_affine(finer, index_map(grid, own), grid.shape) + np.float32(0.5)).astype(np.uint8))

    return scan.derived(("packed", own.size, step), resampled), grid


def driven_nodes(
    first: PreparedScan, second: PreparedScan, space: HalfwaySpace, shrink: float, field: np.ndarray
) -> np.ndarray:
    """Mark the nodes on which the images exert a force: in or next to either scan's anatomy, and known in both."""
    nodes = space.nodes(shrink)
    at_once(lambda scan: scan.coverage, (first, second))
    matrices = space.index_maps(nodes, first.coverage[1], second.coverage[1]).astype(np.float32)

    def coverage(side: int) -> np.ndarray:
        shifts = map_vectors((2 * side - 1) * matrices[side], field)
        return sample_affine((first, second)[side].coverage[0], matrices[side], nodes.shape, shifts)

    seen = at_once(coverage, (0, 1))
    driven = (smooth(np.maximum(*seen) > BACKGROUND + 1, box_taps(1)) > 0.01) & (np.minimum(*seen) > BACKGROUND - 1)
    inner = np.zeros_like(driven)
    inner[(slice(BORDER // 2, -BORDER // 2),) * 3] = True
    return driven & inner


def nodes_to_voxels(nodes: np.ndarray) -> np.ndarray:
    """Repeat each value of a [z, y, x] array on nodes over that node's 2 x 2 x 2 voxels."""
    return nodes.repeat(2, axis=2).repeat(2, axis=1).repeat(2, axis=0)


def _voxel_spans(node_spans: np.ndarray) -> np.ndarray:
    """Convert the [z, y, 2] spans of rows of nodes into those of the rows of voxels, which are twice as fine."""
    return 2 * node_spans.repeat(2, axis=1).repeat(2, axis=0)


def mean_correlation(pair: np.ndarray, driven: np.ndarray) -> float:
    """Return the mean local correlation of a [2, z, y, x] pair of warped images, over the `driven` nodes.

    It is taken in blocks of 3 x 3 x 3 nodes, weighted by their contrast, so that flat tissue does not count as a
    misfit.

    Outlines are left out: any two blobs can be made to agree there.
    """
    a, b = np.ascontiguousarray(pair[:, ::2, ::2, ::2])
    inner = driven & (smooth(np.minimum(a, b) < _BACKGROUND_INTENSITY, box_taps(2)) < 0.02)
    mean_a, mean_b, aa, bb, ab = at_once(
        lambda factors: smooth(factors[0] * factors[1], box_taps(1))[inner], ((a, 1), (b, 1), (a, a), (b, b), (a, b))
    )
    scale = np.sqrt(np.maximum(aa - mean_a**2, 0) * np.maximum(bb - mean_b**2, 0))
    return float(np.mean((ab - mean_a * mean_b) / (scale + 10)) / np.mean(scale / (scale + 10))) if scale.any() else 0.0
