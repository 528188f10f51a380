"""The exact Euclidean distance transform."""

from __future__ import annotations

import numpy as np

from .lanes import WIDTH, bits, load_some, minimum, store_some
from .threads import kernel, over_planes


def depth(mask: np.ndarray) -> np.ndarray:
    """Return each voxel's distance, in voxels, from the nearest one that is outside the mask or beyond the volume."""
    squares = np.pad(mask, 1) * np.float32(max(mask.shape) ** 2)
    for _ in range(3):  # each axis in turn is the middle one
        source = np.ascontiguousarray(squares.transpose(1, 2, 0))
        squares = np.empty_like(source)
        over_planes(_nearest_in_column, len(source), source, squares)
    return np.sqrt(squares[1:-1, 1:-1, 1:-1])


@kernel
def _nearest_in_column(first: int, last: int, squares: np.ndarray, out: np.ndarray) -> None:
    """Do one pass of the squared distance transform: out[y] is the least squares[y'] + (y - y')^2 in its column."""
    _, ny, nx = squares.shape
    for row in range(first * ny, last * ny):
        y = row % ny
        for at in range(row * nx, row * nx + nx, WIDTH):
            left = row * nx + nx - at
            best, step = load_some(squares, at, left), 1
            while bits(best > step * step):
                before, after = at - min(step, y) * nx, at + min(step, ny - 1 - y) * nx
                best = minimum(
                    best, minimum(load_some(squares, before, left), load_some(squares, after, left)) + step * step
                )
                step += 1
            store_some(out, at, best, left)
