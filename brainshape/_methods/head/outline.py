"""The brain's outline in a head. The network says where it is, and the scan's own intensities settle its edge."""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid, apply_matrix, cropped
from ..._core.image import Image
from ..._core.resample import finite_voxels
from ..._kernels.filters import gaussian
from ..preparation.anatomy import Anatomy, volume_ml
from ..preparation.morphology import closed, dilated, eroded, largest_part, on_grid
from ..preparation.stored_values import readable
from ..preparation.work_grid import PreparedScan

STRIPPING = 4
"""Raise it with any change to the results, so that the brain masks in collections are found again."""

_SULCUS_VOXELS = 2.5
_SPECK_MM = 0.8  # smoothing by this much takes off flakes of dura
_UNLIKE = 0.3  # times the darker tissue's intensity
_SAY_OF_INTENSITY = 0.3  # against the network's share of brain, which so decides alone under 0.2 and over 0.8


def brain_mask(image: Image, anatomy: Anatomy, with_fluid: bool = False) -> np.ndarray:
    """Outline the brain with its sulci closed, or `with_fluid` the cranium, as a mask on the image's grid."""
    box, mask = box_around(anatomy.grid, image.grid), np.zeros(image.grid.shape, bool)
    grid = cropped(image.grid, box)
    if with_fluid:
        mask[box] = on_grid(anatomy.cranium, anatomy.grid, grid) > 0.7  # the network leans outwards
        return mask
    whole, voxels = closed_brain(anatomy), readable(finite_voxels(image))[box]
    core, reach = (on_grid(one, anatomy.grid, grid) for one in (eroded(whole, 1), dilated(whole, 1)))
    inside = core > 0.5
    edge = ~inside & (reach > 0.3)
    # From 1 for the intensities of grey and white matter, to -1 for those of fluid, bone, fat and vessels.
    intensity, (low, high) = anatomy.evened(voxels, grid)[edge], sorted((anatomy.grey, anatomy.white))
    likeness = np.clip(1 - np.maximum(low - intensity, intensity - high) / (_UNLIKE * low + 1e-30), -1, 1)
    inside[edge] = on_grid(anatomy.brain, anatomy.grid, grid)[edge] + _SAY_OF_INTENSITY * likeness > 0.5
    mask[box] = gaussian(inside, _SPECK_MM / grid.voxel_volume_mm3 ** (1 / 3)) > 0.5
    return mask


def closed_brain(anatomy: Anatomy) -> np.ndarray:
    """The brain with its sulci closed, on the anatomy's grid."""
    return closed(largest_part(anatomy.brain > 0.5), _SULCUS_VOXELS)


def keeps_fluid(stripped: PreparedScan) -> bool:
    """Say whether a scan was stripped at the skull, and not at the brain's surface."""

    def keeps() -> bool:
        anatomy = stripped.anatomy
        assert anatomy is not None
        kept = on_grid(stripped.mask, stripped.grid, anatomy.grid) > 0.5
        return volume_ml(kept & ~closed_brain(anatomy), anatomy.grid) > 0.03 * anatomy.cranium_ml

    return stripped.derived("keeps fluid", keeps)


def strays_ml(anatomy: Anatomy, mask: np.ndarray, grid: Grid) -> float:
    """How much of a mask lies over 4 mm outside the skull."""
    near = on_grid(mask, grid, anatomy.grid) * dilated(anatomy.cranium > 0.5, 2)
    return max(volume_ml(mask, grid) - volume_ml(near, anatomy.grid), 0)


def left_out(anatomy: Anatomy, mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The brain's solid tissue that lies over 2 mm outside a mask, on the anatomy's grid."""
    near = dilated(on_grid(mask, grid, anatomy.grid) > 0.5, 1)
    return (anatomy.share("cortex", "white", "deep", "hindbrain") > 0.5) & ~near


def box_around(inner: Grid, grid: Grid) -> tuple[slice, ...]:
    """The part of a grid that holds another."""
    corners = apply_matrix(grid.lps_to_index, inner.corners_lps)
    ends = np.clip([np.floor(corners.min(axis=0)), np.ceil(corners.max(axis=0)) + 1], 0, grid.size).astype(int)
    return tuple(slice(*pair) for pair in ends.T[::-1])
