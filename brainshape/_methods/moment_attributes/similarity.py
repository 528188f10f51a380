"""Where in one scan the moment attributes are like those of a point in another."""

from __future__ import annotations

import numpy as np

from ..._core.grid import apply_matrix
from ..preparation.work_grid import PreparedScan
from .invariants import Invariants, voxel_centres
from .scales import PUBLISHED, RESOLUTIONS, Scales, best_scales, lattice
from .tissues import tissue_intensities


def moment_similarity(
    scan: PreparedScan, subject: PreparedScan, point_lps: np.ndarray, scales: Scales | None = None
) -> np.ndarray:
    """Map how like a point of `scan` each voxel of the subject's work grid is, from 0 to 1.

    That is the product, over the resolutions, of HAMMER's similarity.

    The point's own radii serve everywhere. Edge types are left out, as they would cut the map into thin sheets.
    """
    # A lone voxel has no neighbours to vouch for it, so it needs the paper's wider spheres.
    scales = scales or best_scales(scan, [PUBLISHED] * len(RESOLUTIONS))
    place = np.rint(apply_matrix(lattice(scan).lps_to_index, point_lps)).astype(int).reshape(3)
    i, j, k = np.clip(place, 0, np.array(lattice(scan).size) - 1)
    point = apply_matrix(scan.grid.lps_to_index, point_lps).reshape(1, 3)
    own, other = Invariants(tissue_intensities(scan)), Invariants(tissue_intensities(subject))
    points, product = voxel_centres(subject.mask, 1), np.ones(len(subject.inside), np.float32)
    for radius, step in zip(scales.radii[:, k, j, i].tolist(), RESOLUTIONS.values(), strict=True):
        found = other.at(max(radius * step * scan.spacing_mm / subject.spacing_mm, 1.0), points)
        for value, column in zip(own.at(radius * step, point)[0], found.T, strict=True):
            product *= (1 - np.abs(np.arange(256, dtype=np.float32) - value) / 255)[column]
    return subject.dense(product)
