"""Masks on an isotropic grid. Lengths are in voxels."""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid, affine_matrix, index_map
from ..._core.itk import executed
from ..._core.lazy import ndimage, sitk
from ..._kernels.sampling import sample_affine
from ..preparation.foreground import shrunk


def on_grid(shares: np.ndarray, own: Grid, grid: Grid) -> np.ndarray:
    """Interpolate a mask, or shares of one, from its `own` grid onto another. It is 0 beyond its own grid."""
    padded = np.pad(shares.view(np.uint8) if shares.dtype == bool else shares, 1)
    return sample_affine(padded, affine_matrix(1.0, 1.0) @ index_map(grid, own), grid.shape)


def distance_to(mask: np.ndarray, limit: int) -> np.ndarray:
    """Return each voxel's distance from the mask, up to `limit`.

    For short distances this is many times faster than a full transform.
    """
    return np.sqrt(_squared_distance(mask, limit), dtype=np.float32)


def _squared_distance(mask: np.ndarray, limit: int) -> np.ndarray:
    """Return each voxel's squared distance from the mask, up to `limit` squared, as small integers."""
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


def grown_within(mask: np.ndarray, bounds: np.ndarray, steps: int) -> np.ndarray:
    """Dilate a mask by one voxel at a time, `steps` times, without leaving the mask `bounds`."""
    for _ in range(steps):
        mask = ~shrunk(~mask) & bounds
    return mask


def closed(mask: np.ndarray, radius: float) -> np.ndarray:
    """Close a mask by a ball, and fill its holes."""
    pad = int(radius) + 2
    return filled(eroded(dilated(np.pad(mask, pad), radius), radius))[(slice(pad, -pad),) * 3]


def filled(mask: np.ndarray) -> np.ndarray:
    """Fill a mask's holes: the background that is not connected to the edge of the volume."""
    parts = ndimage.label(np.pad(~mask, 1, constant_values=True))[0]
    return parts[1:-1, 1:-1, 1:-1] != parts[0, 0, 0]


def part_with(mask: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """Keep the connected parts of a mask that hold much of the seed. There may be one in each hemisphere."""
    parts, count = ndimage.label(mask)
    shares = np.bincount(parts[seed], minlength=count + 1)
    shares[0] = 0
    return (shares > 0.2 * shares.max())[parts]


def flooded(brightness: np.ndarray, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Mark, by a watershed, what a brighter path joins to `inner` than to `outer`.

    The border runs along the darkest layer between them.
    """
    relief = sitk.GetImageFromArray((255 - np.clip(200 * brightness, 0, 255)).astype(np.uint8))
    markers = sitk.GetImageFromArray(np.where(inner, 1, 2 * outer).astype(np.uint8))
    watershed = sitk.MorphologicalWatershedFromMarkersImageFilter()
    watershed.MarkWatershedLineOff()
    return executed(watershed, relief, markers) == 1
