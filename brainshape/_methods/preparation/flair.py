"""A FLAIR's two snares: lesions that look like cortex, and fluid that breaks the order of the tissues."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.grid import apply_matrix, index_map, nearest_places
from ..._kernels.filters import gaussian
from .morphology import on_grid
from .work_grid import PreparedScan

_BLACK, _WHITE = 30, 110  # in 8-bit intensities
_FLUID = (0.45, 0.75)  # times the white matter: from all fluid to none
_MIRRORING = 1.45


def is_flair(scan: PreparedScan) -> bool:
    """Whether it is a stripped FLAIR whose tissues are known."""
    return scan.contrast == "FLAIR" and scan.anatomy is not None and not scan.whole_head


def without_bright_lesions(flair: PreparedScan) -> PreparedScan:
    """Return a FLAIR in which nothing deep in the white matter is as bright as cortex."""
    return flair.derived("without lesions", lambda: _without_bright_lesions(flair))


def _without_bright_lesions(flair: PreparedScan) -> PreparedScan:
    assert flair.anatomy is not None
    white, grey = tissue_level(flair, "white"), tissue_level(flair, "cortex")
    # Near the cortex the network's voxels are too coarse, so there it must see the lesion itself.
    deep = 10 * gaussian(flair.anatomy.share("white", "lesion"), 0.7) - 8
    within = np.clip(np.maximum(deep, 5 * flair.anatomy.share("lesion") - 1), 0, 1)
    within = on_grid(within, flair.anatomy.grid, flair.grid)
    excess = gaussian(flair.voxels, 0.6) - np.float32(white)
    excess *= within * np.clip(2 * excess / np.float32(max(grey - white, 1)) - 1, 0, 1)
    return replace(flair, voxels=np.clip(flair.voxels - excess + 0.5, 1, 255).astype(np.uint8) * flair.mask)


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
    return replace(flair, voxels=np.clip(voxels, 1, 255).astype(np.uint8) * flair.mask)


def tissue_level(scan: PreparedScan, tissue: str) -> float:
    """Return the median intensity of the foreground's voxels that a tissue fills most."""
    assert scan.anatomy is not None
    share = scan.anatomy.share(tissue)
    index = apply_matrix(index_map(scan.anatomy.grid, scan.grid), np.argwhere(share >= 0.85 * share.max())[:, ::-1])
    places = nearest_places(index.T, scan.voxels.shape)
    shown = places[scan.mask.take(places)]
    return float(np.median(scan.voxels.take(shown if shown.size else places)))
