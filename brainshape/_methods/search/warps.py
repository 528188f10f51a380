"""A second measure for search: how differently the reference must be strained to match each of two scans.

To first order, the warp between two scans is the difference of their warps from the reference. So one quick
registration for each scan predicts the elastic distance of every pair.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._core.errors import Unaligned
from ..._core.grid import Grid, index_map, subgrid
from ..._core.progress import SILENT
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample
from ..preparation.work_grid import PreparedScan
from ..registration.comparable import comparable
from ..registration.deformable import fit_deformable, stiff_schedule

WARPS = 1
"""Raise it with any change to a warp, so that kept ones are made again."""
_SMOOTH_NODES = 0.7
_LEAST_FIT = 0.3
_EDGES_SAY = 0.1  # a featureless scan needs no strain either, which only its edges show


class Warps:
    """A warp is float16 [3, z, y, x] shifts of the reference's nodes. It is NaN for a scan that does not fit."""

    def __init__(self, reference: PreparedScan) -> None:
        self.reference, step = reference, 2 * stiff_schedule(reference)[-1].shrink
        size = np.maximum(np.array(reference.grid.size) // step, 2)
        self.nodes = subgrid(reference.grid, [(step - 1) / 2] * 3, size, step)
        positions = affine_positions(index_map(self.nodes, reference.grid), self.nodes.shape)
        self._inside = sample(reference.mask.view(np.uint8), positions) > 0.5

    def to(self, scan: PreparedScan, reference_to_scan: np.ndarray) -> np.ndarray:
        """What is left once the affine map is taken off."""
        pair, nodes = comparable(self.reference, scan, peel=False), self.nodes
        with suppress(Unaligned):
            found = fit_deformable(*pair, reference_to_scan, SILENT, stiff_schedule(*pair))
            if found.fit > _LEAST_FIT and self._inside.any():
                places = found.positions(nodes, Grid(nodes.size, reference_to_scan @ nodes.index_to_lps))
                return gaussian(places - affine_positions(np.eye(4), nodes.shape), _SMOOTH_NODES).astype(np.float16)
        return np.full((3, *nodes.shape), np.nan, np.float16)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The root mean square gradient of their difference, less its mean, which an affine map would take up."""
        slopes = np.gradient(first.astype(np.float32) - second, axis=(1, 2, 3))
        return float(np.sqrt(sum(slope[:, self._inside].var(axis=1, dtype=float).sum() for slope in slopes)))


def combined(edge_similarities: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """From 0 to 1. A scan without a warp comes after the others, and if none has one, the edges alone decide."""
    if np.isnan(distances).all():
        return edge_similarities
    return 1 - _EDGES_SAY * (1 - edge_similarities) - (1 - _EDGES_SAY) * (1 - np.nan_to_num(np.exp(-distances)))
