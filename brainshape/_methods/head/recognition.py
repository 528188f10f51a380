"""Telling a scan that shows no brain, or a loosely stripped one, from those that can be labelled as they are."""

from __future__ import annotations

import numpy as np

from ..._core.errors import Unaligned
from ..._kernels.filters import gaussian
from ..preparation.foreground import has_skull, shrunk
from ..preparation.work_grid import PreparedScan
from ..registration import poor_fit, register_pair
from .outline import moved_mask

_LEAST_STRUCTURE = 0.08  # of the variance; white noise keeps 0.02 of its own
_OVERLAP, _OVERLAP_IF_FEATURELESS = 0.78, 0.94  # an affine map makes any two blobs overlap well
_RIM_MM, _DARK_RIM = (3.0, 9.0), 0.25


def shows_no_brain(scan: PreparedScan, atlas: PreparedScan) -> bool:
    """Say whether a scan has neither an atlas's contents, nor its outline, nor a skull.

    Another contrast has one of those.
    """
    try:
        found = register_pair(scan, atlas, "affine")
    except Unaligned:
        return True
    if not poor_fit(found):
        return False
    featureless = _structure(scan) < _LEAST_STRUCTURE
    if not featureless and (atlas.whole_head or _has_dome(scan)):
        return False
    moved = moved_mask(atlas, found, scan.grid) > 0.5
    atlas_voxels = len(atlas.inside) * (atlas.spacing_mm / scan.spacing_mm) ** 3 / np.linalg.det(found.first_to_second)
    overlap = 2 * np.count_nonzero(moved & scan.mask) / (len(scan.inside) + atlas_voxels)
    return bool(overlap < (_OVERLAP_IF_FEATURELESS if featureless else _OVERLAP))


def has_dark_rim(scan: PreparedScan) -> bool:
    """Whether much of the layer under a stripped scan's surface is as dark as bone, so that it may hold some skull."""
    if scan.spacing_mm > _RIM_MM[0]:  # too coarse to show the skull's layers
        return False
    voxels, depth_mm = scan.level(2.0)[0], scan.depth_mm[0]
    rim, deep = voxels[(depth_mm > _RIM_MM[0]) & (depth_mm < _RIM_MM[1])], voxels[depth_mm > _RIM_MM[1]]
    return bool(rim.size and deep.size and np.mean(rim < 0.55 * np.median(deep)) > _DARK_RIM)


def _structure(scan: PreparedScan) -> float:
    """Return the share of the variance inside the outline that a slight blur leaves, which is small for noise."""
    inner = shrunk(shrunk(shrunk(scan.mask)))
    return float(gaussian(scan.voxels, 1.0)[inner].var() / (scan.voxels[inner].var() + 4)) if inner.any() else 0.0


def _has_dome(scan: PreparedScan) -> bool:
    """Say whether a scan is a head with a skull in its upper or its lower half, as a header may have it upside down."""
    voxels, grid = scan.level(2.0)
    ends = (slice(len(voxels) // 2, None), slice(len(voxels) // 2))
    return scan.whole_head and any(
        has_skull(voxels[e], scan.depth_mm[0][e], float(grid.spacing_mm.max())) for e in ends
    )
