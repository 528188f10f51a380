"""An ill or damaged brain, put in the form in which sound atlases can be compared with it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .flair import is_flair, tissue_level, without_bright_lesions
from .morphology import dilated, on_grid
from .work_grid import PreparedScan, filled_in

_SOLID = 0.8  # of the way from fluid to the lesions' usual intensity. Chosen on the heads that are for tuning
_BEYOND_CUT_VOXELS = 4  # of the anatomy's grid. That reaches the work grid's faces, and so all that lies beyond them


def as_if_sound(scan: PreparedScan, lesions: bool = True, damage: bool = True) -> PreparedScan:
    """Return a scan whose `lesions` look like white matter, and whose `damage` is ignored as an excluded part is.

    Where its brain was cut away, it is unknown and not background. A scan with none of these is returned as it is.
    """
    # A scan that held itself would outlive its last use, until the garbage collector ran.
    return scan.derived(("as if sound", lesions, damage), lambda: _as_if_sound(scan, lesions, damage)) or scan


def _as_if_sound(scan: PreparedScan, lesions: bool, damage: bool) -> PreparedScan | None:
    if (anatomy := scan.anatomy) is None:
        return None
    voxels, unknown = _without_lesions(scan) if lesions else scan.voxels, []
    if damage and anatomy.damage.any():
        unknown.append(on_grid(dilated(anatomy.damage, 1), anatomy.grid, scan.grid) > 0.5)
        voxels = (filled_in(voxels, unknown[0] & scan.mask, scan.mask & ~unknown[0]) + np.float32(0.5)).astype(np.uint8)
    if anatomy.lacking.any():
        unknown.append(
            (on_grid(dilated(anatomy.lacking, _BEYOND_CUT_VOXELS), anatomy.grid, scan.grid) > 0) & ~scan.mask
        )
    if not unknown:
        return None if voxels is scan.voxels else replace(scan, voxels=voxels)
    return replace(scan, voxels=voxels, ignored=np.any(unknown + [scan.ignored] * (scan.ignored is not None), axis=0))


def _without_lesions(scan: PreparedScan) -> np.ndarray:
    """Return a scan's voxels, with the lesions of its white matter at that tissue's usual intensity."""
    assert scan.anatomy is not None
    if is_flair(scan):
        return without_bright_lesions(scan).voxels
    if not (sure := scan.anatomy.lesions).any():
        return scan.voxels
    near = np.clip(4 * scan.anatomy.share("lesion") - 0.8, 0, 1) * sure
    near, within = (on_grid(one, scan.anatomy.grid, scan.grid) for one in (near, scan.anatomy.share("white", "lesion")))
    rows = np.flatnonzero((near > 0) & scan.mask)
    fluid, grey, white, lesion = (tissue_level(scan, name) for name in ("ventricles", "cortex", "white", "lesion"))
    # A lesion that is nearly as dark as fluid could not be told from the ventricle beside it.
    lesion = float(np.median([lesion, grey, (fluid + grey) / 2]))
    own, voxels = scan.voxels.ravel()[rows].astype(np.float32), scan.voxels.copy()
    # The network's voxels are coarse, so at a ventricle's wall the scan's own intensities say what is fluid.
    solid = np.clip((own - fluid) / (_SOLID * (lesion - fluid) or 1), 0, 1)
    share = near.ravel()[rows] * np.clip(3 * within.ravel()[rows] - 1.5, 0, 1)
    voxels.ravel()[rows] = own + share * (fluid + solid * (white - fluid) - own) + 0.5
    return voxels
