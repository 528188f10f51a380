"""What a scan of a human head or brain was found to show. `head.examination` finds it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix, index_map
from ..._core.lazy import cached_property
from ..._kernels.sampling import sample_affine
from ..fitted import CRANIUM_FACTOR
from .morphology import on_grid

CONTRASTS = ("T1", "T2", "FLAIR", "PD")
TISSUES = ("ventricles", "cortex", "white", "deep", "hindbrain", "lesion", "damage")
"""The parts of the brain. The hindbrain is the cerebellum and the stem. A lesion is white matter that looks ill, and
damage is where the brain has given way to a tumour, a cavity or a void."""


@dataclass(frozen=True, eq=False)
class Anatomy:
    """A human brain, on a grid of 2 mm around its cranium whose axes run to the head's own left, back and top.

    Attributes:
        shares: [8, z, y, x], in 255ths: how much of each voxel lies inside the skull, and then in each of the TISSUES.
        gain: The bias field, as a factor on the intensities above `zero`, on every fourth voxel of the grid.
        zero: The stored value of no signal.
        grey: The usual intensity of the cortex, once the scan is `evened`.
        white: That of the white matter.
        contrast: One of the CONTRASTS, or "unknown".
        outside_ml: How much bright tissue lies outside the cranium.
        cut_cm2: The area in which the edge of the scan cuts through the brain.
        turned: Whether the head lies on its side, its back or its top, by the scan's header.
        enhanced: Whether the vessels are bright, as after a contrast agent.
        doubt_mm: The mean width of the band in which the network could not tell the cranium's edge.
    """

    grid: Grid
    shares: np.ndarray
    gain: np.ndarray
    zero: float
    grey: float
    white: float
    contrast: str
    outside_ml: float
    cut_cm2: float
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
        return self.cut_cm2 > 15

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
        return volume_ml(self.shares[1:], self.grid) / 255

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


def volume_ml(shares: np.ndarray, grid: Grid) -> float:
    """Return the volume of a mask, or of shares of voxels."""
    total = np.count_nonzero(shares) if shares.dtype == bool else shares.sum(dtype=float)
    return float(total) * grid.voxel_volume_mm3 / 1000
