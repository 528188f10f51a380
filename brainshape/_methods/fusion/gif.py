"""Cardoso's local distance between two registered scans, and the heat kernel on it.

The paper adds a squared intensity difference to a displacement, and gives no units. Here each is divided by a unit at
which registered brains of different people typically lie at 1 to 2, so its temperatures mean the same on any data.
"""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid
from ..._kernels.filters import gaussian, smooth
from ..._kernels.sampling import affine_positions, sample
from ..prepare import PreparedScan
from ..registration.correspondence import FIELD_STEPS, Correspondence
from .atlas import WarpedAtlas

TEMPERATURES = np.arange(1, 5.25, 0.5)
ALPHA = 0.5
INTENSITY_UNIT = 0.05  # of the foreground's variance
DISPLACEMENT_UNIT_VOXELS = 1.0
_SMOOTH_NODES = 3.0  # displacements smoother than this are the local affine part, which does not count
_CUBIC_B_SPLINE = np.array([32, 23, 8, 1], np.float32) / 96  # with knots two voxels apart


def local_distance(target: PreparedScan, atlas: WarpedAtlas) -> np.ndarray:
    """D = alpha L + (1 - alpha) F on the target's work grid; infinite where the atlas is not known."""
    both = target.mask & atlas.known
    difference = standardised(target.voxels, both) - standardised(atlas.voxels, both)
    distance = smooth(difference * difference, _CUBIC_B_SPLINE) * np.float32(ALPHA / INTENSITY_UNIT)
    distance += np.float32((1 - ALPHA) / DISPLACEMENT_UNIT_VOXELS) * _fine_displacement(
        atlas.correspondence, target.grid
    )
    distance[~atlas.known] = np.inf
    return distance


def lowest_temperature(distance: np.ndarray) -> np.ndarray:
    """The first temperature whose cut-off lies above the distance. The ladder goes on past 5, to fill what is left."""
    return np.maximum(np.floor(distance * 2) / 2 + np.float32(0.5), np.float32(TEMPERATURES[0]))


def standardised(voxels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    values = voxels[::2, ::2, ::2][mask[::2, ::2, ::2]]
    mean, deviation = (values.mean(dtype=float), values.std(dtype=float)) if values.size else (0, 1)
    return (voxels - np.float32(mean)) / np.float32(max(deviation, 1))


def _fine_displacement(correspondence: Correspondence, grid: Grid) -> np.ndarray:
    """The length of the displacement's high-frequency part, in voxels."""
    if correspondence.field is None:
        return np.zeros(grid.shape, np.float32)
    field = correspondence.field * np.float32(1 / FIELD_STEPS)
    # The scans lie 2 u apart, and a node is 2 voxels.
    length = 4 * np.sqrt(np.square(field - gaussian(field, _SMOOTH_NODES)).sum(axis=0))
    nodes = Grid(length.shape[::-1], correspondence.nodes_to_second)
    # Half-way lies midway between a voxel's own place and its match's.
    own = affine_positions(np.linalg.inv(correspondence.nodes_to_first) @ grid.index_to_lps, grid.shape)
    return sample(length, (own + correspondence.positions(grid, nodes)) / 2)
