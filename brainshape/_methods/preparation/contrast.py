"""What a scan's own intensities say of its contrast."""

from __future__ import annotations

import numpy as np

from ..._core.grid import affine_matrix
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions
from .work_grid import PreparedScan

SURELY_T1, SURELY_NOT_T1 = 0.18, 0.35
"""Limits of `brighter_than_white`."""

_LEVEL_VOXELS = 90  # along a side
_TISSUE = (0.5, 1.7)
_BRIGHTER, _DARKER = 1.08, (0.6, 0.92)  # times the white matter's intensity; fluid is darker still


def brighter_than_white(scan: PreparedScan) -> float:
    """Return the share that is brighter, of the tissue in the brain's middle that differs from the white matter.

    It is about 0.05 in a T1 scan, 0.45 in a FLAIR and 0.9 in a T2. White matter is told by being even.
    """
    return scan.derived("brighter than white", lambda: _measure_brighter_share(scan))


def _measure_brighter_share(scan: PreparedScan) -> float:
    """Compute `brighter_than_white` in a ball around the scan's centre, with the bias field taken out."""
    voxels, grid = scan.level(scan.extent_mm / _LEVEL_VOXELS)
    side_mm = np.count_nonzero(scan.mask) ** (1 / 3) * scan.spacing_mm
    radius_mm = 0.66 * scan.depth_mm[0].max() if scan.whole_head else 0.43 * side_mm
    places = affine_positions(affine_matrix(1.0, -scan.centre_lps) @ grid.index_to_lps, voxels.shape)
    out = np.sqrt(np.square(places).sum(axis=0)) / radius_mm
    middle, blurred = (out < 1) & (voxels > 0), gaussian(voxels, 0.6)
    if not (shell := middle & (out > 0.85)).any():
        return 0.0
    # Wide ventricles are even too, but leave the outer shell to the tissue.
    tissue = np.median(blurred[shell])
    middle &= (blurred > _TISSUE[0] * tissue) & (blurred < _TISSUE[1] * tissue)
    variance = gaussian(blurred * blurred, 1.2) - gaussian(blurred, 1.2) ** 2
    even = middle & (variance <= np.percentile(variance[middle], 25))
    white = np.median(blurred[even])
    even &= np.abs(blurred - white) < 0.2 * white
    ratios = (blurred * (gaussian(even, 6) + 1e-4) / (gaussian(blurred * even, 6) + 1e-4 * white))[middle]
    brighter, darker = np.sum(ratios > _BRIGHTER), np.sum((ratios > _DARKER[0]) & (ratios < _DARKER[1]))
    return float(brighter / max(brighter + darker, 1))


def recall_brighter_than_white(scan: PreparedScan, share: float) -> None:
    """Give a scan that has just been loaded the `brighter_than_white` that was measured before it was stored."""
    scan.derived("brighter than white", lambda: share)


def in_hounsfield_units(voxels: np.ndarray) -> bool:
    """Whether it has a CT's air at -1000, and its brain between 0 and 80."""
    some = voxels[::3, ::3, ::3]
    return all(np.mean((some > low) & (some < high)) > 0.04 for low, high in ((-1030, -950), (0, 80)))
