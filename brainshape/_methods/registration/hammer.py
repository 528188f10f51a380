"""HAMMER: ever more driving voxels seek their attribute vectors in the other scan, within an ever smaller radius."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid
from ..._core.progress import Progress
from ..._kernels.fields import limit_gradient, pin_border
from ..._kernels.filters import box_taps, gaussian, halve, smooth
from ..._kernels.matches import WIDTH, best_shifts, shift_similarities, trial_shifts
from ..._kernels.sampling import affine_positions, sample
from ..moment_attributes.invariants import Invariants, voxel_centres
from ..moment_attributes.scales import RESOLUTIONS, ScaleChoice, Scales, as_scales, lattice
from ..moment_attributes.tissues import edge_types, tissue_intensities
from ..preparation.work_grid import PreparedScan
from .correspondence import Correspondence
from .deformable import driven_nodes, mean_correlation, nodes_to_voxels
from .halfway import GRADIENT_LIMIT, HalfwaySpace, halfway_space, refine_field


@dataclass(frozen=True)
class Level:
    """One resolution. Sigmas are in nodes, which lie two of its voxels apart.

    Attributes:
        searches: The search radius of each round, in its voxels.
        samples: How many of a node's 8 voxels are compared in a round.
        subvolume_sigma: Of the neighbourhood over which a match is judged.
        spread_sigmas: By which matches are spread, in the first round and in the last.
        field_sigma: By which the whole field is smoothed after each round.
    """

    shrink: int
    searches: tuple[int, ...]
    samples: int
    subvolume_sigma: float
    spread_sigmas: tuple[float, float]
    field_sigma: float


SCHEDULE = (
    Level(4, (2, 2, 1, 1, 1, 1), 8, 0.8, (2.0, 1.2), 0.4),
    Level(2, (2, 2, 2, 1, 1, 1, 1, 1, 1, 1), 4, 0.8, (2.0, 1.2), 0.45),
    Level(1, (1,) * 10, 2, 0.8, (2.5, 1.5), 0.6),
)
_FIRST_DRIVING = 0.2  # the share of nodes that drive in a level's first round; in its last all do
_SQUARINGS = 4
_DAMPING = 0.08
_MIN_LEVEL_VOXELS = 14


def fit_hammer(
    template: PreparedScan,
    subject: PreparedScan,
    template_to_subject: np.ndarray,
    scales: ScaleChoice,
    progress: Progress,
) -> Correspondence:
    """Fit the half-way field by HAMMER from coarse to fine, given the affine stage's 4 x 4 matrix in LPS."""
    scans = template, subject
    intensities = [tissue_intensities(scan) for scan in scans]
    scales = as_scales(template, scales, progress.part(0, 0.15))
    space = halfway_space(template, subject, template_to_subject)
    levels = [level for level in SCHEDULE if min(space.grid.size) >= _MIN_LEVEL_VOXELS * level.shrink]
    work = np.cumsum([0.3, *(1 / level.shrink for level in levels)])
    nodes = space.nodes(levels[0].shrink)
    field = np.zeros((3, *nodes.shape), np.float32)
    for n, level in enumerate(levels):
        part = progress.part(*work[n : n + 2] / work[-1])
        field, nodes = refine_field(field, nodes, space.nodes(level.shrink)), space.nodes(level.shrink)
        pair = _halfway_pair(intensities, scans, space, field, nodes)
        radii, saliency = _on_nodes(scales, template, level.shrink, field, nodes)
        active = driven_nodes(template, subject, space, level.shrink, field)
        if active.any():
            field = _match(pair, radii, saliency, active, level, field, part)
        limit_gradient(field, GRADIENT_LIMIT)
    final = _halfway_pair([scan.voxels for scan in scans], scans, space, field, nodes)
    fit = mean_correlation(np.stack(final) - np.float32(128), driven_nodes(template, subject, space, 1, field))
    return space.correspondence(field, nodes, fit)


def _positions(matrix: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return where a 4 x 4 matrix takes each voxel of a grid, once that is moved by its [3, z, y, x] shift."""
    positions = affine_positions(matrix, shifts.shape[1:])
    positions += (matrix[:3, :3].astype(np.float32) @ shifts.reshape(3, -1)).reshape(shifts.shape)
    return positions


def _halfway_pair(
    volumes: list[np.ndarray], scans: tuple[PreparedScan, ...], space: HalfwaySpace, field: np.ndarray, nodes: Grid
) -> list[np.ndarray]:
    """Warp an 8-bit volume of each scan into the half-way space at full resolution, by the field on `nodes`."""
    grid = space.level(1)
    shifts = refine_field(field, nodes, grid) if field.any() else np.zeros((3, *grid.shape), np.float32)
    matrices = space.index_maps(grid, scans[0].grid, scans[1].grid)
    return [
        (sample(volume, _positions(matrix, sign * shifts)) + np.float32(0.5)).astype(np.uint8)
        for volume, matrix, sign in zip(volumes, matrices, (-1, 1), strict=True)
    ]


def _on_nodes(
    scales: Scales, template: PreparedScan, shrink: int, field: np.ndarray, nodes: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Look up the radius and the saliency at each node's place in the template, as two [z, y, x] arrays."""
    resolution = list(RESOLUTIONS.values()).index(shrink)
    positions = _positions(lattice(template).lps_to_index @ nodes.index_to_lps, -field)
    return sample(scales.radii[resolution], np.rint(positions)), sample(scales.saliency[resolution], positions)


def _match(
    pair: list[np.ndarray],
    radii: np.ndarray,
    saliency: np.ndarray,
    active: np.ndarray,
    level: Level,
    start: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Run one level's rounds of matching attribute vectors, and return the [3, z, y, x] field in nodes.

    `pair` are the two tissue images, already warped by the field `start`. `radii`, `saliency` and `active` are on
    nodes.
    """
    used = np.unique(radii[active])
    scale = np.minimum(np.searchsorted(used, radii), len(used) - 1)
    reach = box_taps(max(level.searches) + 1)
    regions = {float(radius): smooth(active & (radii == radius), reach) > 1e-6 for radius in used}
    first, second = (_vectors(intensities, level.shrink, regions) for intensities in pair)
    rank = _driving_rank(saliency, active, first[1] | second[1])
    field, rounds = start, len(level.searches)
    for n, search in enumerate(level.searches):
        progress.report(0.3 + 0.7 * n / rounds)
        shifts = trial_shifts(search)
        found = shift_similarities((first[0], second[0]), scale, field - start, active, shifts, level.samples, n)
        driving = rank <= np.interp(n, (0, rounds - 1), (_FIRST_DRIVING, 1))
        matches = best_shifts(gaussian(found, level.subvolume_sigma), shifts, driving, _SQUARINGS)
        spread = gaussian(matches, float(np.interp(n, (0, rounds - 1), level.spread_sigmas)))
        # Each scan goes half of the way, and a node is two voxels.
        field = gaussian(field + spread[:3] / (4 * (spread[3:] + np.float32(_DAMPING))), level.field_sigma)
        pin_border(field)
    return field


def _vectors(intensities: np.ndarray, shrink: int, regions: dict[float, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Build an image's attribute vectors [radius, z, y, x, WIDTH] at one level, and mark the nodes that hold an edge.

    A vector is the edge type, the intensity and the 12 invariants. Each radius is computed only in its region of nodes.
    """
    invariants, nodes_shape = Invariants(intensities), next(iter(regions.values())).shape
    for _ in range(shrink.bit_length() - 1):
        intensities = halve(intensities)
    intensities = np.pad(intensities, [(0, n % 2) for n in intensities.shape], mode="edge")
    edges = edge_types(intensities)
    vectors = np.zeros((len(regions), *edges.shape, WIDTH), np.uint8)
    for volume, (radius, region) in zip(vectors, regions.items(), strict=True):
        wanted = nodes_to_voxels(region)
        found = invariants.at(radius * shrink, voxel_centres(wanted, shrink))
        rows = np.zeros((len(found), WIDTH), np.uint8)
        rows[:, 0], rows[:, 1], rows[:, 2 : 2 + found.shape[1]] = edges[wanted], intensities[wanted], found
        volume.view(f"V{WIDTH}")[..., 0][wanted] = rows.view(f"V{WIDTH}")[:, 0]
    on_edge = np.zeros(nodes_shape, bool)
    for k, j, i in np.ndindex(2, 2, 2):
        on_edge |= edges[k::2, j::2, i::2] & 3 != 0
    return vectors, on_edge


def _driving_rank(saliency: np.ndarray, active: np.ndarray, on_edge: np.ndarray) -> np.ndarray:
    """Rank the active nodes from 0 to 1 in the order in which they begin to drive. The others rank infinite.

    Edges come first, and the most salient of them first.
    """
    order = np.argsort(-(saliency + on_edge)[active], kind="stable")
    rank = np.full(active.shape, np.inf, np.float32)
    rank.ravel()[np.flatnonzero(active)[order]] = np.arange(len(order)) / len(order)
    return rank
