"""A second measure for search: how differently the reference must be strained to match each of two scans.

To first order, the warp between two scans is the difference of their warps from the reference. So one quick
registration for each scan predicts the elastic distance of every pair.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import Grid, apply_matrix, index_map, subgrid
from ..._core.progress import SILENT
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample
from ..._kernels.strain import gradient_variances
from ..preparation.work_grid import BACKGROUND, PreparedScan
from ..registration.comparable import comparable
from ..registration.deformable import fit_deformable, stiff_schedule

WARPS = 2
"""Raise it with any change to a warp, so that kept ones are made again."""
_SMOOTH_NODES = 0.7
_LEAST_FIT = 0.3
_ENOUGH_OVERLAP = 0.8  # fields of view always differ a little
_EDGES_WEIGHT = 0.1  # a featureless scan needs no strain either, which only its edges show


class Warps:
    """Makes and compares warps from one reference scan. A warp is float16 [3, z, y, x] shifts of the reference's nodes.

    It is NaN where the scan shows nothing, and everywhere if it does not fit.
    """

    def __init__(self, reference: PreparedScan) -> None:
        self.reference, step = reference, 2 * stiff_schedule(reference)[-1].shrink
        size = np.maximum(np.array(reference.grid.size) // step, 2)
        self.nodes = subgrid(reference.grid, [(step - 1) / 2] * 3, size, step)
        positions = affine_positions(index_map(self.nodes, reference.grid), self.nodes.shape)
        self._inside = sample(reference.mask.view(np.uint8), positions) > 0.5

    def to(self, scan: PreparedScan, reference_to_scan: np.ndarray) -> np.ndarray:
        """Register the reference to a scan stiffly, and return the warp that is left beyond the affine map."""
        pair, nodes = comparable(self.reference, scan, peel=False), self.nodes
        with suppress(Unaligned):
            found = fit_deformable(*pair, reference_to_scan, SILENT, stiff_schedule(*pair))
            if found.fit > _LEAST_FIT and self._inside.any():
                places = found.positions(nodes, Grid(nodes.size, reference_to_scan @ nodes.index_to_lps))
                shifts = gaussian(places - affine_positions(np.eye(4), nodes.shape), _SMOOTH_NODES)
                shown = sample(scan.coverage[0], found.positions(nodes, scan.coverage[1])) > BACKGROUND - 1
                return np.where(shown, shifts, np.nan).astype(np.float16)
        return np.full((3, *nodes.shape), np.nan, np.float16)

    def shifts_lps(self, warp: np.ndarray, points_lps: np.ndarray) -> np.ndarray:
        """What a warp adds to (n, 3) points of the reference, before the affine map. Where it is unknown, nothing."""
        places = apply_matrix(self.nodes.lps_to_index, points_lps).T[:, None, None]
        shifts = np.array([sample(np.nan_to_num(axis.astype(np.float32)), places)[0, 0] for axis in warp])
        return shifts.T @ self.nodes.index_to_lps[:3, :3].T

    def likenesses(self, query: np.ndarray, rows: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score warps against a query from 0 to 1, by the variance of the gradient of each one's difference from it.

        An affine map would take up that gradient's mean. The warps end the float16 `rows` of these `numbers`, and
        their checksums come with the scores.
        """
        own = gradient_variances(query, np.zeros((1, query.size), np.float16), np.zeros(1), self._inside)[1]
        variances, both, checksums = gradient_variances(query, rows, numbers, self._inside)
        return np.exp(-np.sqrt(variances)) * np.minimum(both / np.maximum(own, 1) / _ENOUGH_OVERLAP, 1), checksums


def combined(edge_similarities: np.ndarray, likenesses: np.ndarray) -> np.ndarray:
    """Blend the similarities by edges and by warps into one, from 0 to 1.

    A scan without a warp comes after the others, and if none has one, the edges alone decide.
    """
    if not likenesses.any():
        return edge_similarities
    return 1 - _EDGES_WEIGHT * (1 - edge_similarities) - (1 - _EDGES_WEIGHT) * (1 - likenesses)
