"""How far a result's surfaces lie from the true ones."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..._core.grid import apply_matrix, bounding_box, cropped
from ..._core.image import LabelMap


def surfaces_lps(labels: LabelMap, covered: np.ndarray | None = None) -> dict[int, np.ndarray]:
    """Return each non-zero label's surface: the (n, 3) centres of its voxels that share a face with another value.

    Where the grid or the coverage cuts a structure off, the cut is no surface.
    """
    box = bounding_box(labels.voxels != 0, 1)
    voxels = labels.voxels[box]
    border = np.zeros(voxels.shape, bool)
    for axis in range(3):
        before, after = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        differ = voxels[before] != voxels[after]
        if covered is not None:
            differ &= covered[box][before] & covered[box][after]
        border[before] |= differ
        border[after] |= differ
    border &= voxels != 0
    order = np.argsort(voxels[border], kind="stable")
    values, starts = np.unique(voxels[border][order], return_index=True)
    points_lps = apply_matrix(cropped(labels.grid, box).index_to_lps, np.argwhere(border)[order, ::-1])
    return dict(zip(values.tolist(), np.split(points_lps, starts)[1:], strict=True))


def surface_distances_mm(first_lps: np.ndarray, second_lps: np.ndarray) -> tuple[float, float]:
    """Return the mean distance from both surfaces' points to the other surface, and the larger 95th percentile."""
    # Trees cost by the surface. A distance transform would cost by the box, which one stray voxel blows up.
    ways = [KDTree(a, balanced_tree=False).query(b)[0] for a, b in ((first_lps, second_lps), (second_lps, first_lps))]
    return float(np.concatenate(ways).mean()), max(float(np.percentile(way, 95)) for way in ways)
