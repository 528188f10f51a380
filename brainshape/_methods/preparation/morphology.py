"""Masks on an isotropic grid. Lengths are in voxels."""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid, affine_matrix, index_map
from ..._kernels.parts import connected_parts
from ..._kernels.sampling import sample_affine


def on_grid(shares: np.ndarray, own: Grid, grid: Grid) -> np.ndarray:
    """Interpolate a mask, or shares of one, from its `own` grid onto another. It is 0 beyond its own grid."""
    padded = np.pad(shares.view(np.uint8) if shares.dtype == bool else shares, 1)
    return sample_affine(padded, affine_matrix(1.0, 1.0) @ index_map(grid, own), grid.shape)


def _squared_distance(mask: np.ndarray, limit: int) -> np.ndarray:
    """Return each voxel's squared distance from the mask, up to `limit` squared, as small integers.

    For short distances this is many times faster than a full transform.
    """
    squares = np.multiply(~mask, limit**2, dtype=np.min_scalar_type(2 * limit**2))
    for axis in range(3):
        before, after = np.moveaxis(squares.copy(), axis, 0), np.moveaxis(squares, axis, 0)
        for step in range(1, limit):
            further = before + squares.dtype.type(step**2)
            np.minimum(after[step:], further[:-step], out=after[step:])
            np.minimum(after[:-step], further[step:], out=after[:-step])
    return squares


def dilated(mask: np.ndarray, radius: float) -> np.ndarray:
    return _squared_distance(mask, int(radius) + 1) <= int(radius**2)


def eroded(mask: np.ndarray, radius: float) -> np.ndarray:
    """Erode a mask by a ball. The edge of the volume does not erode it, as anatomy that is cut there goes on."""
    return ~dilated(~mask, radius)


def closed(mask: np.ndarray, radius: float) -> np.ndarray:
    """Close a mask by a ball, and fill its holes."""
    pad = int(radius) + 2
    return filled(eroded(dilated(np.pad(mask, pad), radius), radius))[(slice(pad, -pad),) * 3]


def filled(mask: np.ndarray) -> np.ndarray:
    """Fill a mask's holes: the background that is not connected to the edge of the volume."""
    parts = connected_parts(np.pad(~mask, 1, constant_values=True))[0]
    return parts[1:-1, 1:-1, 1:-1] != parts[0, 0, 0]


def largest_part(mask: np.ndarray) -> np.ndarray:
    parts, count = connected_parts(mask)
    return parts == np.bincount(parts[mask]).argmax() if count else mask
