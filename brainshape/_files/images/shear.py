"""Grids whose axes are not at right angles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.grid import Grid, affine_matrix, apply_matrix

# Cosines between axes. Below the first is float32 noise; below the second, a header written with three decimals.
_EXACT, _ROUNDED = 1e-5, 2e-3


def skew(grid: Grid) -> float:
    """The largest cosine between two axes."""
    return float(np.abs(grid.direction.T @ grid.direction - np.eye(3)).max())


def is_sheared(grid: Grid) -> bool:
    return skew(grid) > _ROUNDED


def nearest_orthonormal(direction: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(direction)
    return left @ right


def squared(grid: Grid) -> Grid:
    """The nearest grid with right angles: the same voxels if it is merely rounded, else new ones that cover it."""
    if skew(grid) <= _EXACT:
        return grid
    axes = affine_matrix(nearest_orthonormal(grid.direction) * grid.spacing_mm, grid.origin_lps)
    if not is_sheared(grid):
        return replace(grid, index_to_lps=axes)
    corners = apply_matrix(np.linalg.inv(axes), grid.corners_lps)
    first, last = np.round(corners.min(axis=0)), np.round(corners.max(axis=0))
    return Grid(tuple(last - first + 1), axes @ affine_matrix(1.0, first), space_code=grid.space_code)
