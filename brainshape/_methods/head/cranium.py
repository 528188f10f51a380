"""The inside of the skull, found by walking outwards from the brain to the bone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, affine_matrix, bounding_box, cropped
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample, sample_affine
from ..fitted import SKULL_OFFSET_MM
from .morphology import closed, dilated, distance_to, eroded, on_grid, shrunk
from .survey import SPACING_MM, Survey

_HULL_VOXELS = 7  # bridges the widest sulci, and still follows the skull's base
_STEPS_MM = np.arange(-3, 11, dtype=np.float32)
_CELL_VOXELS = 3  # the bone is faint, so profiles are averaged over patches of the surface
_CLEAR_STEP, _CLEAR_RISE = 0.06, 0.15  # times the white matter's intensity


@dataclass(frozen=True, eq=False)
class Cranium:
    """On a survey's grid: the `brain`, and the `shares` of each voxel that lie inside the skull."""

    head: Survey
    brain: np.ndarray
    shares: np.ndarray

    @property
    def volume_ml(self) -> float:
        return self._ml(self.shares)

    @property
    def cut_cm2(self) -> float:
        """The area in which the edge of the scan cuts through the brain."""
        seen = self.head.seen
        return np.count_nonzero(self.brain & seen & ~shrunk(seen)) * SPACING_MM**2 / 100

    def strays_ml(self, mask: np.ndarray, grid: Grid, shells_only: bool = False) -> float:
        """How much of a mask lies well outside the skull, or only on thin, bright layers there, such as marrow."""
        box, allowed = bounding_box(mask), dilated(self.shares > 0.5, 2)
        if shells_only:
            tissue = self.head.brightness > self.head.tissue_level
            allowed |= ~tissue | dilated(eroded(tissue, 2.5), 4)
        within = on_grid(allowed, self.head.grid, cropped(grid, box)) > 0.5
        return np.count_nonzero(mask[box] & ~within) * grid.voxel_volume_mm3 / 1000

    def left_out_ml(self, mask: np.ndarray, grid: Grid) -> float:
        """How much of the brain's solid tissue lies well outside a mask."""
        near = dilated(on_grid(mask, grid, self.head.grid) > 0.5, 1)
        return self._ml(shrunk(self.brain & (self.head.brightness > self.head.tissue_level)) & ~near)

    def _ml(self, shares: np.ndarray) -> float:
        """Return the volume in millilitres of a mask, or of shares of voxels, on the survey's grid."""
        return float(shares.sum(dtype=float)) * self.head.grid.voxel_volume_mm3 / 1000


def cranium(head: Survey, mask: np.ndarray, grid: Grid, offset_mm: float = SKULL_OFFSET_MM) -> Cranium | None:
    """Find the inside of the skull around a brain mask on `grid`. It is None if the white matter lies elsewhere."""
    brain = on_grid(mask, grid, head.grid) > 0.5
    return Cranium(head, brain, _cranial_shares(head, brain, offset_mm)) if brain[head.white].mean() > 0.5 else None


def _cranial_shares(head: Survey, brain: np.ndarray, offset_mm: float) -> np.ndarray:
    """Return the share of each of the survey's voxels that lies inside the skull, from 0 to 1.

    It follows the intensity outwards from the brain's hull to the bone, and puts the boundary `offset_mm` beyond that.
    """
    hull = closed(brain, _HULL_VOXELS)
    out_mm = SPACING_MM * gaussian(np.where(hull, 0.5 - distance_to(~hull, 4), distance_to(hull, 9) - 0.5), 1.0)
    surface = hull & ~shrunk(hull)
    index = np.array(np.nonzero(surface)[::-1], np.float32)
    normal = np.array([slope[surface] for slope in np.gradient(gaussian(out_mm, 1.5))[::-1]])
    normal /= np.sqrt(np.square(normal).sum(axis=0)) + 1e-6
    along = (_STEPS_MM[:, None] - out_mm[surface]) / SPACING_MM
    profiles = sample(np.minimum(head.brightness, 1), (index[:, None] + normal[:, None] * along)[:, :, None])[:, 0]
    cells = (index / _CELL_VOXELS)[:, None, None]
    profiles = np.array([sample(step, cells)[0, 0] for step in _surface_means(profiles, index, hull.shape, 1.0)])
    fluid = float(np.percentile(head.brightness[shrunk(shrunk(hull)) | head.white], 0.5))
    gap_mm = _surface_means(_gap_mm(profiles, fluid)[None], index, hull.shape, 1.5)[0]
    gap_mm = sample_affine(gap_mm, affine_matrix(1 / _CELL_VOXELS), hull.shape)
    return np.clip((gap_mm + offset_mm - out_mm) / SPACING_MM + 0.5, 0, 1) * head.seen


def _surface_means(values: np.ndarray, index: np.ndarray, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Average [quantity, point] values of the (3, point) surface voxels `index` over `sigma` cells around each cell.

    It gives [quantity, z, y, x] on cells of _CELL_VOXELS, for a volume of this `shape`.
    """
    shape = tuple(n // _CELL_VOXELS + 2 for n in shape)
    cells = np.ravel_multi_index(tuple(np.rint(index[::-1] / _CELL_VOXELS).astype(np.intp)), shape)
    sums = [np.bincount(cells, row, int(np.prod(shape))).reshape(shape) for row in (*values, np.ones(len(cells)))]
    smoothed = gaussian(np.array(sums), sigma)
    return smoothed[:-1] / (smoothed[-1] + np.float32(1e-6))


def _gap_mm(profiles: np.ndarray, fluid: float) -> np.ndarray:
    """Return how many millimetres outside the brain's hull the bone begins, for each [step, point] intensity profile.

    That is where the profile last falls before the bone: at the edge of the fluid, or of the dura.
    """
    steps, points = np.arange(len(profiles))[:, None], np.arange(profiles.shape[1])
    # Beyond a clear rise lie marrow or scalp, and then air, which is as dark as bone.
    passed = np.logical_or.accumulate(profiles > np.minimum.accumulate(profiles) + _CLEAR_RISE)
    bone = np.where(passed, np.inf, profiles).argmin(axis=0)
    level = np.maximum(profiles[bone, points], fluid) + _CLEAR_STEP
    last = np.where((profiles > level) & (steps < bone), steps, 0).max(axis=0)
    before, after = profiles[last, points], profiles[last + 1, points]
    return np.maximum(_STEPS_MM[last] + np.clip((before - level) / np.maximum(before - after, 1e-6), 0, 1), 0)
