"""Telling a scan that shows no brain at all from one that is only unlike the atlases."""

from __future__ import annotations

import numpy as np

from ..._core.errors import Unaligned
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample
from ..preparation.foreground import shrunk
from ..preparation.work_grid import PreparedScan
from ..registration import poor_fit, register_pair

_LEAST_STRUCTURE = 0.08  # of the variance; white noise keeps 0.02 of its own
_OVERLAP, _OVERLAP_IF_FEATURELESS = 0.78, 0.94  # an affine map makes any two blobs overlap well


def shows_no_brain(scan: PreparedScan, atlas: PreparedScan) -> bool:
    """Say whether a scan is no human brain, and has neither an atlas's contents nor its outline."""
    if scan.anatomy:
        return False
    try:
        found = register_pair(scan, atlas, "affine")
    except Unaligned:
        return True
    if not poor_fit(found):
        return False
    # The padding keeps a brain that touches its field of view, as a stem does, from going on for ever.
    moved = sample(np.pad(atlas.mask, 1).view(np.uint8), found.positions(scan.grid, atlas.grid) + 1) > 0.5
    atlas_voxels = len(atlas.inside) * (atlas.spacing_mm / scan.spacing_mm) ** 3 / np.linalg.det(found.first_to_second)
    overlap = 2 * np.count_nonzero(moved & scan.mask) / (len(scan.inside) + atlas_voxels)
    return bool(overlap < (_OVERLAP_IF_FEATURELESS if _structure(scan) < _LEAST_STRUCTURE else _OVERLAP))


def _structure(scan: PreparedScan) -> float:
    """Return the share of the variance inside the outline that a slight blur leaves, which is small for noise."""
    inner = shrunk(shrunk(shrunk(scan.mask)))
    return float(gaussian(scan.voxels, 1.0)[inner].var() / (scan.voxels[inner].var() + 4)) if inner.any() else 0.0
