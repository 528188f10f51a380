"""Every second voxel of a target along each axis. What is smooth is computed there alone, at an eighth of the cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, subgrid
from ..._kernels.sampling import sample_affine
from ..._kernels.warp import row_spans, widened_spans
from ..preparation.work_grid import PreparedScan

_REACH = 3  # points; they then surround every voxel of the scan's `wide_spans`


@dataclass(frozen=True, eq=False)
class Lattice:
    """A scan's lattice. Its last points lie on the scan's last voxels, or just beyond them.

    Attributes:
        spans: Those of its rows, around the scan's foreground.
        cells: For each foreground voxel, the flat index of the point at or just before it.
    """

    grid: Grid
    spans: np.ndarray
    cells: np.ndarray


def lattice_of(scan: PreparedScan) -> Lattice:
    def make() -> Lattice:
        grid = subgrid(scan.grid, [0, 0, 0], np.array(scan.grid.size) // 2 + 1, 2)
        z, y, x = (np.arange(n, dtype=np.int32) >> 1 for n in scan.grid.shape)
        cells = ((z[:, None, None] * grid.size[1] + y[:, None]) * grid.size[0] + x).take(scan.inside).astype(np.intp)
        inside = np.zeros(grid.shape, bool)
        inside.ravel()[cells] = True
        return Lattice(grid, widened_spans(row_spans(inside), _REACH, grid.size[0]), cells)

    return scan.derived("lattice", make)


def at_voxels(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate a volume on the lattice at every voxel of a scan of this shape."""
    return sample_affine(values, np.diag([0.5, 0.5, 0.5, 1]), shape)
