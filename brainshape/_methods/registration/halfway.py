"""The space half-way between two scans, in which the deformable stages work."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import Grid, affine_matrix, apply_matrix, subgrid
from ..._kernels.fields import limit_gradient, pin_border
from ..._kernels.sampling import sample_affine
from ..preparation.work_grid import PreparedScan
from .correspondence import FIELD_STEPS, Correspondence

# No axis is stretched more than (1 + limit) / (1 - limit) times, nor squeezed more.
GRADIENT_LIMIT = 0.8
_MARGIN_VOXELS = 8


@dataclass(frozen=True)
class HalfwaySpace:
    """A grid that is as far from one scan's shape as from the other's. It is placed in the first scan's LPS."""

    grid: Grid
    first_to_second: np.ndarray
    spacing_mm: float

    def level(self, shrink: float) -> Grid:
        """Return the grid of 1 / `shrink` the resolution, with even sizes."""
        size = 2 * np.ceil(np.array(self.grid.size) / (2 * shrink))
        return subgrid(self.grid, [(shrink - 1) / 2] * 3, size, shrink)

    def nodes(self, shrink: float) -> Grid:
        """Return the grid of a level's field, which has one node in the middle of each 2 x 2 x 2 of its voxels."""
        return subgrid(self.level(shrink), [0.5] * 3, np.array(self.level(shrink).size) // 2, 2)

    def index_maps(self, grid: Grid, first: Grid, second: Grid) -> np.ndarray:
        """Return the two matrices [2, 4, 4] from indices of a grid here to indices of a grid in each scan."""
        return np.stack([first.lps_to_index, second.lps_to_index @ self.first_to_second]) @ grid.index_to_lps

    def correspondence(self, field_nodes: np.ndarray, nodes: Grid, fit: float) -> Correspondence:
        """Make a [3, z, y, x] field in nodes fold-free, in place, and round it into the map that is kept."""
        pin_border(field_nodes)
        limit_gradient(field_nodes, GRADIENT_LIMIT)
        rounded = np.rint(field_nodes * np.float32(FIELD_STEPS)).astype(np.int16)
        return Correspondence(nodes.index_to_lps, self.first_to_second @ nodes.index_to_lps, rounded, fit)


def halfway_space(first: PreparedScan, second: PreparedScan, first_to_second: np.ndarray) -> HalfwaySpace:
    """Lay a grid over the overlap of two affinely aligned scans, or raise Unaligned if they have none."""
    spacing_mm = max(first.spacing_mm, second.spacing_mm)
    _, stretches, axes = np.linalg.svd(first_to_second[:3, :3])
    linear = axes.T @ np.diag(stretches**-0.5) @ axes @ first.grid.direction * spacing_mm
    to_first = affine_matrix(linear, first.grid.origin_lps)
    in_first = apply_matrix(np.linalg.inv(to_first), first.grid.corners_lps)
    in_second = apply_matrix(np.linalg.inv(first_to_second @ to_first), second.grid.corners_lps)
    # The first corner lies at 0 exactly, and a header's rounding must not move the grid by a whole voxel.
    low = np.floor(np.maximum(in_first.min(axis=0), in_second.min(axis=0)) + 1e-3)
    high = np.minimum(in_first.max(axis=0), in_second.max(axis=0))
    if (high <= low).any():
        raise Unaligned("The two scans could not be aligned. Check that they show the same part of the head.")
    size = np.maximum(np.ceil(high - low) + 2 * _MARGIN_VOXELS, 24)
    return HalfwaySpace(
        Grid(tuple(size), to_first @ affine_matrix(1.0, low - _MARGIN_VOXELS)), first_to_second, spacing_mm
    )


def refine_field(field: np.ndarray, nodes: Grid, finer: Grid) -> np.ndarray:
    """Interpolate a [3, z, y, x] field, in units of its own nodes, onto a finer grid and into that grid's units."""
    to_coarse = nodes.lps_to_index @ finer.index_to_lps
    return np.stack([sample_affine(part / np.float32(to_coarse[0, 0]), to_coarse, finer.shape) for part in field])
