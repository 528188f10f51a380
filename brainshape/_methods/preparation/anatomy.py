"""What a scan of a human head or brain was found to show. `head.examination` finds it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix, index_map
from ..._core.lazy import cached_property
from ..._kernels.parts import connected_parts
from ..._kernels.sampling import sample_affine
from ..fitted import CRANIUM_FACTOR
from .morphology import on_grid

CONTRASTS = ("T1", "T2", "FLAIR", "PD")
TISSUES = ("ventricles", "cortex", "white", "deep", "hindbrain", "lesion", "damage")
"""The parts of the brain. The hindbrain is the cerebellum and the stem. A lesion is white matter that looks ill, and
damage is where the brain has given way to a tumour, a cavity or a void."""
_LEAST_CORE_ML = 1.5


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A human brain, on a grid of 2 mm around its cranium whose axes run to the head's own left, back and top.

    Attributes:
        shares: [8, z, y, x], in 255ths: how much of each voxel lies inside the skull, and then in each of the TISSUES.
        missing: [z, y, x], in 255ths: how much of each voxel would be brain, had it not been cut or stripped away.
        gain: The bias field, as a factor on the intensities above `zero`, on every fourth voxel of the grid.
        zero: The stored value of no signal.
        grey: The usual intensity of the cortex, once the scan is `evened`.
        white: That of the white matter.
        contrast: One of the CONTRASTS, or "unknown".
        outside_ml: How much bright tissue lies outside the cranium.
        motion: How badly the head moved, from 0 to 1.
        turned: Whether the head lies on its side, its back or its top, by the scan's header.
        enhanced: Whether the vessels are bright, as after a contrast agent.
        doubt_mm: The mean width of the band in which the network could not tell the cranium's edge.
    """

    grid: Grid
    shares: np.ndarray
    missing: np.ndarray
    gain: np.ndarray
    zero: float
    grey: float
    white: float
    contrast: str
    outside_ml: float
    motion: float
    turned: bool
    enhanced: bool
    doubt_mm: float

    @property
    def head(self) -> bool:
        """Whether it has a scalp. Even a suppressed one is larger than what a loose strip leaves."""
        return self.outside_ml > 0.1 * self.cranium_ml

    @property
    def loosely_stripped(self) -> bool:
        return not self.head and self.outside_ml > 0.005 * self.cranium_ml

    @property
    def is_cut(self) -> bool:
        """Whether more is cut off than the stem."""
        return volume_ml(self.lacking, self.grid) > 0.01 * self.brain_ml

    @property
    def has_whole_cranium(self) -> bool:
        """Whether it shows enough of a skull for an intracranial volume."""
        return self.head and not self.is_unclear and volume_ml(self.lacking, self.grid) < 0.04 * self.brain_ml

    @cached_property
    def lacking(self) -> np.ndarray:
        """The mask of the brain that was cut or stripped away."""
        return _large_parts(self.missing > 63, self.missing > 127, self.grid)

    @cached_property
    def damage(self) -> np.ndarray:
        """The mask of any tumour, cavity or void. One with a sure core reaches as far as it is at all likely."""
        share = self.share("damage")
        return _large_parts(share > 0.25, share > 0.5, self.grid)

    @cached_property
    def lesions(self) -> np.ndarray:
        """The mask of the white matter's lesions, likewise."""
        share = self.share("lesion")
        return _large_parts(share > 0.2, share > 0.5, self.grid)

    @property
    def is_unclear(self) -> bool:
        """Whether the network could not tell where the skull is."""
        return self.doubt_mm > 6

    @property
    def turn(self) -> np.ndarray:
        """The 3 x 3 rotation from an upright head to this one. A mirror image has its own left on the right."""
        axes = self.grid.direction if self.turned else np.eye(3)
        return axes * [np.sign(np.linalg.det(axes)), 1, 1]

    @property
    def cranium(self) -> np.ndarray:
        return self.shares[0] * np.float32(1 / 255)

    @property
    def brain(self) -> np.ndarray:
        return self.share(*TISSUES)

    def share(self, *tissues: str, on: Grid | None = None) -> np.ndarray:
        """Return how much of each voxel these tissues fill together, on its own grid or `on` another."""
        total = self.shares[[1 + TISSUES.index(name) for name in tissues]].sum(axis=0, dtype=np.float32) / 255
        return total if on is None else on_grid(total, self.grid, on)

    @cached_property
    def cranium_ml(self) -> float:
        return CRANIUM_FACTOR * volume_ml(self.shares[0], self.grid) / 255

    @cached_property
    def brain_ml(self) -> float:
        return volume_ml(self.shares[1:].sum(axis=0, dtype=np.uint16), self.grid) / 255

    @cached_property
    def centre_lps(self) -> np.ndarray:
        return apply_matrix(self.grid.index_to_lps, np.argwhere(self.shares[0] > 127).mean(axis=0)[::-1])

    def evened(self, voxels: np.ndarray, grid: Grid) -> np.ndarray:
        """Take the bias field out of the scan's stored values on this grid. No signal becomes 0.

        Vessels that a contrast agent made bright are darkened, since they would pass for white matter.
        """
        onto_gain = np.diag([0.25, 0.25, 0.25, 1]) @ index_map(grid, self.grid)
        even = (voxels - np.float32(self.zero)) / sample_affine(self.gain, onto_gain, grid.shape)
        if not self.enhanced:
            return even
        fluid = on_grid(self.cranium - self.share(*TISSUES[1:]), self.grid, grid)
        brightest = self.white * np.interp(fluid, (0.05, 0.3, 0.8), (1.15, self.grey / self.white, 0.3))
        return np.where((fluid > 0.05) & (even > 1.15 * brightest), brightest * (1 - fluid / 2), even).astype(
            np.float32
        )


def _large_parts(mask: np.ndarray, core: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the connected parts of a mask that hold enough of its core to be no speck of noise."""
    if volume_ml(core, grid) < _LEAST_CORE_ML:
        return np.zeros_like(mask)
    parts, count = connected_parts(mask)
    return (np.bincount(parts[core], minlength=count + 1) * grid.voxel_volume_mm3 / 1000 >= _LEAST_CORE_ML)[parts]


def volume_ml(shares: np.ndarray, grid: Grid) -> float:
    """Return the volume of a mask, or of shares of voxels."""
    total = np.count_nonzero(shares) if shares.dtype == bool else shares.sum(dtype=float)
    return float(total) * grid.voxel_volume_mm3 / 1000
