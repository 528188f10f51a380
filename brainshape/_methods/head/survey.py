"""A head as its own intensities show it: the white matter's level, and roughly where the brain is.

Nothing here depends on how bright the scalp is, since every level is taken from the middle of the brain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, affine_matrix, apply_matrix, bounding_box, cropped, index_map, subgrid
from ..._core.image import Image
from ..._core.resample import finite_voxels
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample, sample_affine, within
from ..preparation.contrast import brighter_than_white
from ..preparation.foreground import without_static
from ..preparation.work_grid import PreparedScan, upright
from .morphology import closed, distance_to, eroded, flooded, grown_within, part_with, shrunk

SPACING_MM = 2.0
_VAULT_MM = 110.0  # under the top of the head; the face and the neck begin below
_REACH_MM = np.array([105, 130, 115])  # of the grid from the middle of the vault, along L, P and S
_MIDDLE_MM = 42.0
_SKIN_MM = 4.0
_WHITE, _FAT = (0.8, 1.25), 1.4  # times the white matter's intensity
_SCANT_WHITE_MM3, _SOLID, _SOLID_STEPS = 200_000, 0.5, 50
_BRIGHTEST_GREY = 0.78
_TISSUE = 0.64  # times the grey matter's intensity
_ENHANCED, _ENHANCED_TISSUE = 0.0007, 1.25  # of `_vessels`; times the usual level
_PLAINLY_T1 = 0.12  # of `brighter_than_white`
_DARK_CORTEX = 0.97  # times the white matter under it
_CLIPPED_FROM = 45  # a percentile of the middle
_CLIPPED_TISSUE, _BRIGHT_FLUID = 0.72, 1.8  # times that
_BEYOND_WHITE = 18  # voxels; the cerebellum's cortex lies furthest from it


@dataclass(frozen=True, eq=False)
class Survey:
    """What a head's intensities show of it, as volumes on a grid of SPACING_MM around the cranium.

    Attributes:
        brightness: 0 for air and 1 for white matter, with the bias field taken out.
        seen: Where the scan has voxels.
        white: The deep white matter, which is surely brain.
        scalp: Fat, skin and all far from the white matter, which are surely not.
        inside: All on the white matter's side of the darkest layer between those two.
        tissue_level: A brightness between those of fluid and grey matter.
        unclipped: Of a scan that is not a T1, whose `brightness` is clipped so that all of its brain passes for white.
        enhanced: Whether a contrast agent has made the vessels bright, and with them the dura.
    """

    grid: Grid
    brightness: np.ndarray
    seen: np.ndarray
    white: np.ndarray
    scalp: np.ndarray
    inside: np.ndarray
    tissue_level: float
    unclipped: np.ndarray | None = None
    enhanced: bool = False

    @property
    def t1(self) -> bool:
        return self.unclipped is None

    def solid_tissue(self, inside: np.ndarray) -> np.ndarray:
        """The brain within a mask, with its sulci and ventricles closed.

        Membranes, vessels and marrow hang on to it by thin bridges, which an erosion cuts.
        """
        tissue = inside & (self.brightness > self.tissue_level)
        if self.unclipped is not None:
            tissue &= self.unclipped < _BRIGHT_FLUID
        if self.enhanced:  # the bridges are wider, and as bright as cortex
            tissue &= (self.brightness > _ENHANCED_TISSUE * self.tissue_level) & (self.brightness < _WHITE[1])
            return closed(grown_within(part_with(eroded(tissue, 2), self.white), tissue, 3), 2.5)
        return closed(grown_within(part_with(shrunk(tissue), self.white), tissue, 2), 2.5)


def surveys(image: Image, head: PreparedScan) -> list[Survey]:
    """Survey a head both as a T1 and as another contrast, the likelier first. A plain T1 gets that survey alone."""
    if brighter_than_white(head) < _PLAINLY_T1:
        return list(filter(None, [survey(image, head)]))
    t1, other = survey(image, head), survey(image, head, t1=False)
    return list(filter(None, [t1, other] if other is None or _has_dark_cortex(other) else [other, t1]))


def _has_dark_cortex(head: Survey) -> bool:
    """Say whether the brain's rim is darker than the tissue under it, as only in a T1 scan.

    Unlike the brain's middle, this is not misled by wide ventricles and lesions.
    """
    assert head.unclipped is not None
    depth = distance_to(~head.solid_tissue(head.inside), 10)
    depth[: int(np.argwhere(head.white)[:, 0].mean())] = 0  # the cerebellum and the stem are unlike the rest
    rim, deep = head.unclipped[(depth > 1.25) & (depth <= 3)], head.unclipped[(depth > 5) & (depth < 10)]
    return not (rim.size and deep.size) or bool(np.percentile(rim, 65) < _DARK_CORTEX * np.percentile(deep, 65))


def survey(image: Image, head: PreparedScan, t1: bool = True) -> Survey | None:
    """Find a head's white matter, bias field and scalp, or return None if it shows no white matter.

    Of a contrast other than `t1` it assumes only that bone is darker than brain.
    """
    centre_lps = _middle_of_vault(head)
    voxels, seen, grid = _resampled(image, centre_lps)
    places = affine_positions(affine_matrix(1.0, -centre_lps) @ grid.index_to_lps, grid.shape)
    middle = (np.square(places).sum(axis=0) < _MIDDLE_MM**2) & seen
    if not middle.any():
        return None
    voxels -= np.percentile(voxels[seen][::7], 2)
    voxels *= seen
    unclipped = voxels
    if not t1:
        voxels = np.minimum(voxels, np.percentile(voxels[middle], _CLIPPED_FROM))
    blurred = gaussian(voxels, 0.7)
    usual, bright = np.percentile(blurred[middle], [80, 96])  # the second where ventricles and lesions fill the middle
    gain = np.full(grid.shape, max(usual, 0.88 * bright, 1e-30), np.float32)
    for _ in range(3):  # each round reaches further into a bias field
        band = shrunk((blurred > _WHITE[0] * gain) & (blurred < _WHITE[1] * gain))
        white = grown_within(part_with(shrunk(band), middle), band, 4)
        gain = _gain(blurred, white, gain)
    if not white.any():
        return None
    if np.count_nonzero(white) * SPACING_MM**3 < _SCANT_WHITE_MM3:
        # Lesions and wide ventricles have cut it off from the gyri, which solid tissue of any kind still leads to.
        solid = shrunk(shrunk((blurred > _SOLID * gain) & (blurred < _WHITE[1] * gain)))
        white |= grown_within(white & solid, solid, _SOLID_STEPS) & (blurred > _WHITE[0] * gain)
    far = distance_to(white, _BEYOND_WHITE)
    box = bounding_box(far < _BEYOND_WHITE, 1)
    grid, far, voxels, blurred, gain, seen, white = (
        cropped(grid, box),
        *(volume[box] for volume in (far, voxels, blurred, gain, seen, white)),
    )
    depth_mm, depth_grid = head.depth_mm
    skin = sample_affine(depth_mm, index_map(grid, depth_grid), grid.shape) < _SKIN_MM
    skin &= gaussian(seen, 2) > 0.99  # a cut through the head is no skin
    scalp = (blurred > _FAT * gain) & (far > 3) | skin & (far > 4) | (far >= _BEYOND_WHITE)
    sharp = gaussian(voxels, 0.45)
    inside = flooded(sharp / gain, white, scalp)
    # The deep white matter alone would leave the bias at the surface.
    core = shrunk(shrunk(inside & (blurred > 0.4 * gain)))
    for _ in range(2):
        gain = _gain(blurred, core & (blurred > gain * _local_mean(blurred / gain, core)), gain)
    brightness = sharp / gain
    grey = float(np.percentile(brightness[core | white], 15))
    if not t1:
        unclipped = gaussian(unclipped[box], 0.45) / gain
        return Survey(grid, brightness, seen, white, scalp, inside, _CLIPPED_TISSUE, unclipped)
    level = _TISSUE * min(grey, _BRIGHTEST_GREY)
    return Survey(grid, brightness, seen, white, scalp, inside, level, None, _vessels(brightness, white) > _ENHANCED)


def _vessels(brightness: np.ndarray, white: np.ndarray) -> float:
    """Return the share of the sulci and ventricles that is far brighter than white matter, as enhanced vessels are."""
    between = closed(white, 7) & ~white
    return float(np.mean(brightness[between] > _FAT)) if between.any() else 0.0


def _local_mean(level: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the local mean of a volume within a mask, at every voxel. What is brighter than that is white matter."""
    coarse = (slice(1, None, 2),) * 3
    mean = gaussian((level * mask)[coarse], 3.5) / (gaussian(mask[coarse], 3.5) + 1e-6)
    return sample_affine(mean, affine_matrix(0.5, -0.5), level.shape)


def _middle_of_vault(head: PreparedScan) -> np.ndarray:
    """Return the middle of the cranial vault in LPS: the mean of the deep voxels near the top of the head."""
    depth_mm, grid = head.depth_mm
    deep = depth_mm > 0.25 * depth_mm.max()
    points_lps, weights = apply_matrix(grid.index_to_lps, np.argwhere(deep)[:, ::-1]), depth_mm[deep] ** 2
    top = points_lps[:, 2].max() + 0.25 * depth_mm.max()
    return np.average(points_lps, axis=0, weights=weights * (points_lps[:, 2] > top - _VAULT_MM))


def _resampled(image: Image, centre_lps: np.ndarray) -> tuple[np.ndarray, np.ndarray, Grid]:
    """Resample a head around a point at SPACING_MM, and return its voxels, its field of view and their grid."""
    voxels, own = upright(finite_voxels(image), image.grid)
    voxels = np.ascontiguousarray(without_static(voxels), np.float32)
    step, centre = SPACING_MM / own.spacing_mm, apply_matrix(own.lps_to_index, centre_lps)
    if (shrink := float(np.median(step))) > 1.2:
        voxels = gaussian(voxels, 0.35 * (shrink**2 - 1) ** 0.5)
    # From a whole index, so that a scan of this spacing is not interpolated.
    low = np.rint(np.maximum(centre - _REACH_MM / own.spacing_mm, -4 * step))
    high = np.minimum(centre + _REACH_MM / own.spacing_mm, np.array(own.size) + 4 * step)
    grid = subgrid(own, low, np.ceil((high - low) / step), step)
    positions = affine_positions(index_map(grid, own), grid.shape)
    return sample(voxels, positions), within(positions, own.shape), grid


def _gain(voxels: np.ndarray, white: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Refine the bias field `before`, which is the white matter's intensity, smoothed and continued beyond it."""
    coarse = (slice(1, None, 2),) * 3
    ratio, weight = (voxels / before)[coarse], white[coarse]
    if np.count_nonzero(weight) < 100:
        return before
    weight = weight & (ratio >= np.percentile(ratio[weight], 30))
    total, count = (gaussian(v, 5) + 0.02 * gaussian(v, 12) for v in (ratio * weight, weight))
    change = (total + 1e-6) / (count + 1e-6)
    return before * sample_affine(change, affine_matrix(0.5, -0.5), voxels.shape)
