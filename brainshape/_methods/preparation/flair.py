"""A stripped FLAIR's two snares: lesions that look like cortex, and fluid that breaks the order of the tissues."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._kernels.filters import gaussian
from .contrast import SURELY_T1, brighter_than_white
from .foreground import shrunk
from .work_grid import PreparedScan

_SURELY_NOT_FLAIR = 0.72  # of `brighter_than_white`
_SMALLEST_BRAIN_MM3 = 300_000
_BLACK, _WHITE, _DIMMEST_TISSUE = 30, 110, 130  # in 8-bit intensities
_FLUID = (0.45, 0.75)  # times the white matter: from all fluid to none
_MIRRORING = 1.45
_LESION_CORE, _LESION_EDGE = 2.3, 0.4  # above grey matter, in units of its lead over white matter
_LESION_REACH_MM, _BIAS_MM = 4.0, 8.0


def is_flair(scan: PreparedScan, least: float = SURELY_T1) -> bool:
    """Whether its grey matter is brighter than its white, and yet no bright fluid sets its scale."""
    if scan.whole_head or len(scan.inside) * scan.grid.voxel_volume_mm3 < _SMALLEST_BRAIN_MM3:
        return False
    tissue = np.median(scan.voxels.ravel()[scan.inside[::31]])
    return bool(least < brighter_than_white(scan) < _SURELY_NOT_FLAIR and tissue > _DIMMEST_TISSUE)


def without_lesions(flair: PreparedScan) -> PreparedScan:
    """Return a FLAIR in which the lesions, which are far brighter than grey matter, are painted as white matter."""
    voxels, sigma = gaussian(flair.voxels, 0.6), _BIAS_MM / flair.spacing_mm
    low, high = np.percentile(voxels.ravel()[flair.inside[::5]], (20, 92))
    tissue = flair.mask & (voxels >= low) & (voxels <= high)
    around = (gaussian(voxels * tissue, sigma) + 1e-4 * low) / (gaussian(tissue, sigma) + 1e-4)
    voxels -= around
    white, grey = np.percentile(voxels[tissue][::5], (25, 85))
    lesions, bright = (voxels > grey + lead * (grey - white) for lead in (_LESION_CORE, _LESION_EDGE))
    for _ in range(round(_LESION_REACH_MM / flair.spacing_mm)):
        lesions = ~shrunk(~lesions) & bright
    lesions = ~shrunk(~lesions) & flair.mask & (voxels > white)
    filled = np.where(lesions, np.clip(around + white, 1, 255).astype(np.uint8), flair.voxels)
    return replace(flair, voxels=filled, head=False)


def with_bright_fluid(flair: PreparedScan) -> PreparedScan:
    """Return a FLAIR whose fluid is made bright, so that it looks like a T2.

    As it is, a wide sulcus is dark where a narrow one is bright, and a registration would push the two apart.
    """
    voxels = flair.voxels.astype(np.float32)
    white, grey = np.percentile(gaussian(voxels, 0.5).ravel()[flair.inside[::5]], (45, 85))
    dark = np.clip((_FLUID[1] - (voxels - _BLACK) / max(white - _BLACK, 1)) / np.ptp(_FLUID), 0, 1) * flair.mask
    # The voxels beside fluid are part fluid, and would pass for white matter.
    near = np.minimum(3 * gaussian(dark, max(1 / flair.spacing_mm, 0.5)), 1)
    voxels += near * _MIRRORING * np.maximum(grey - voxels, 0) + np.float32(_WHITE - white)
    return replace(flair, voxels=np.clip(voxels, 1, 255).astype(np.uint8) * flair.mask, head=False)
