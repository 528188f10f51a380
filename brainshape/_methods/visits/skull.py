"""A scanner's drift of scale, read from the skull, which in an adult does not change (Smith et al. 2001)."""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid, subgrid
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample
from ..preparation.anatomy import Anatomy
from ..preparation.morphology import dilated, on_grid

_BAND_VOXELS = (1, 5)  # outside the cranium, on the anatomy's grid: clear of the cortex, and short of the skin
_POINTS, _FEWEST_POINTS, _STEPS = 100_000, 2000, 8
_LEVEL_VOXELS = 6.0


def skull_band(anatomy: Anatomy, grid: Grid) -> np.ndarray:
    """The mask of a head's skull on a grid."""
    margin = _BAND_VOXELS[1]
    inner, outer = (dilated(np.pad(anatomy.cranium > 0.5, margin), radius) for radius in _BAND_VOXELS)
    return on_grid(outer & ~inner, subgrid(anatomy.grid, [-margin] * 3, inner.shape[::-1]), grid) > 0.5


def skull_swelling(first: np.ndarray, second: np.ndarray, band: np.ndarray) -> float:
    """The log of the second skull's volume over the first's, by an affine fit of two aligned scans within the `band`.

    Each is moved half of the way, so that swapping them changes only the sign.
    """
    places = np.argwhere(band)[:, ::-1]
    if len(places) < _FEWEST_POINTS:
        return 0.0
    places = places[:: len(places) // _POINTS | 1]
    terms = np.column_stack([places - places.mean(axis=0), np.ones(len(places))])
    # Each is set against the level around it, since a bias field differs between visits.
    volumes = [gaussian(one, 0.8) / (np.abs(gaussian(one, _LEVEL_VOXELS)) + 1) for one in (first, second)]
    volumes = [np.array([one, *np.gradient(one)[::-1]]) for one in volumes]
    matrix = np.zeros((3, 4))
    for _ in range(_STEPS):
        before, after = (
            np.array([sample(one, (places + sign * terms @ matrix.T).T[:, None, None])[0, 0] for one in own], float)
            for own, sign in zip(volumes, (-1, 1), strict=True)
        )
        residual, slopes = before[0] - after[0], (before[1:] + after[1:]).T
        design = (slopes[:, :, None] * terms[:, None]).reshape(len(places), -1)
        weighted = design.T / (1 + np.square(residual / (3 * np.median(np.abs(residual)) + 1e-6)))
        matrix += np.linalg.lstsq(weighted @ design, weighted @ residual, rcond=None)[0].reshape(3, 4)
    return float(np.log(np.linalg.det(np.eye(3) + matrix[:, :3]) / np.linalg.det(np.eye(3) - matrix[:, :3])))
