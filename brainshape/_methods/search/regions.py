"""The pyramid match kernel of only those edges that lie in a region.

A region is a [k, j, i] mask of the finest bins. The coarser levels are summed anew from those bins alone, so nothing
outside the region counts at any level.
"""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid, subgrid
from ..._kernels.histograms import tree_intersections
from .matching import normalised, reward
from .pyramid import layout


def bin_grid(reference: Grid, levels: int) -> Grid:
    """Return the grid whose voxels are the finest bins of the pyramid over the reference grid."""
    side = 2 ** (levels - 1)
    step = np.array(reference.size) / side
    return subgrid(reference, (step - 1) / 2, [side] * 3, step)


def edges_within(signature: np.ndarray, region: np.ndarray, codes: int, levels: int) -> bool:
    """Say whether a signature counts any edge in the region."""
    return bool(layout(codes, levels)[-1].view(signature)[:, region.ravel()].any())


def region_similarities(
    query: np.ndarray, signatures: np.ndarray, codes: int, levels: int, numbers: np.ndarray, region: np.ndarray
) -> np.ndarray:
    """Score the signatures with these row `numbers` against a query, from 0 to 1, by the edges in a region alone."""
    finest, bins = layout(codes, levels)[-1], np.flatnonzero(region)
    parents, weights = _tree(np.argwhere(region), levels)
    leaves = finest.view(query)[:, bins].astype(np.int64)
    start = (signatures.shape[1] - len(query) + finest.start_byte) // finest.dtype.itemsize
    columns = start + finest.bins * np.arange(codes)[:, None] + bins
    matched, others = tree_intersections(leaves, signatures.view(finest.dtype), numbers, columns, parents, weights)
    all_levels = sum(map(reward, range(levels)))
    return normalised(matched, all_levels * leaves.sum(axis=1)[None], all_levels * others)


def _tree(cells: np.ndarray, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Link the (n, 3) finest bins of a region to the coarser bins that hold them, for `tree_intersections`.

    It returns each bin's parent and weight, from the finest level to the coarsest.
    """
    parents, weights, count = [], [], 0
    for depth in reversed(range(levels)):
        count += len(cells)
        weights.append(np.full(len(cells), reward(depth)))
        cells, parent = np.unique(cells // 2, axis=0, return_inverse=True)
        parents.append(count + parent.ravel())
    return np.concatenate(parents), np.concatenate(weights)
