"""An atlas registered to a target, seen from the target, and the local distance D between the two."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, nearest_places
from ..._core.lazy import cached_property
from ..._kernels.filters import gaussian, gaussian_taps, smooth
from ..._kernels.sampling import affine_positions, looked_up, sample
from ..preparation.work_grid import BACKGROUND, PreparedScan
from ..registration.comparable import in_slices_of
from ..registration.correspondence import FIELD_STEPS, Correspondence
from ..registration.repainting import repainted
from .appearance import boundary_counts
from .intensities import flatness, smooth_gain, tone_curve

_SAMPLES = 90_000
_WINDOW_VOXELS = 2.0
_MISMATCH_UNIT, _MISMATCH_SIGMA = 0.03, 4.0

# The paper adds a squared intensity difference to a displacement, and gives no units. In these, the better half of a
# pair of brains lies under its lowest temperature, whatever their intensity scale or voxel size.
ALPHA = 0.5
_INTENSITY_UNIT = 0.15  # of the foreground's variance
_DISPLACEMENT_UNIT_VOXELS = 3.0
_SMOOTH_NODES = 3.0  # displacements smoother than this are the local affine part, which does not count
_CUBIC_B_SPLINE = np.array([32, 23, 8, 1], np.float32) / 96  # with knots two voxels apart


@dataclass(frozen=True, eq=False)
class Link:
    """Every volume here lies on the target's work grid, and holds only in and near its foreground."""

    target: PreparedScan
    atlas: PreparedScan
    target_to_atlas: Correspondence

    @cached_property
    def positions(self) -> np.ndarray:
        """[3, z, y, x]: where each of the target's voxels lies in the atlas, as a continuous index."""
        return self.target_to_atlas.positions(self.target.grid, self.atlas.grid, self.target.wide_spans)

    @cached_property
    def known(self) -> np.ndarray:
        """False beyond the atlas's field of view, where that cuts through anatomy."""
        coverage = self.atlas.coverage[0]
        if coverage.min() >= BACKGROUND:
            return np.ones(self.target.grid.shape, bool)
        # It has one more voxel all round.
        return sample(coverage, self.positions, self.target.spans, offset=1) > BACKGROUND - 1

    @cached_property
    def _spread_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Some of the voxels that lie in both foregrounds, as flat indices in the target and in the atlas."""
        here = self.target.inside[:: len(self.target.inside) // _SAMPLES | 1]
        there = self._nearest_to(here)
        both = self.known.ravel()[here] & self.atlas.mask.ravel()[there]
        return here[both], there[both]

    @cached_property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of them that the target does not ignore."""
        here, there = self._spread_samples
        used = slice(None) if self.target.ignored is None else ~self.target.ignored.ravel()[here]
        return here[used], there[used]

    @cached_property
    def voxels(self) -> np.ndarray:
        """The atlas's intensities on its own grid, but in the target's contrast and slice thickness."""
        atlas, found = self.atlas, self.target_to_atlas
        if found.repainted:
            atlas = repainted(atlas, self.target, found.reversed(), _WINDOW_VOXELS)
        return in_slices_of(atlas, self.target, found.first_to_second).voxels

    @cached_property
    def _flatness(self) -> tuple[np.ndarray, np.ndarray]:
        """How even the target and the atlas are around each of the `samples`, from 0 to 1."""
        return flatness(self.target.voxels, self.samples[0]), flatness(self.voxels, self.samples[1])

    @cached_property
    def gain(self) -> np.ndarray:
        """The target's bias field against the atlas's."""
        if self.target_to_atlas.repainted:  # it has that already
            return np.ones(self.known.shape, np.float32)
        here, there = self.samples
        own, given = self.target.voxels.ravel()[here], self.voxels.ravel()[there]
        return smooth_gain(own, given, np.minimum(*self._flatness), here, self.known.shape)

    @cached_property
    def tones(self) -> np.ndarray:
        """For each 8-bit intensity of the atlas, that of the same tissue in the target, without the gain."""
        if self.target_to_atlas.repainted:
            return np.arange(256, dtype=np.float32)
        here, there = self.samples
        own = self.target.voxels.ravel()[here] / self.gain.ravel()[here]
        return tone_curve(own, self.voxels.ravel()[there], *self._flatness, self.target.spacing_mm)

    @cached_property
    def image(self) -> np.ndarray:
        """The atlas's intensities, on the scale of the target's standardised ones."""
        target = self.target
        image = sample(looked_up(self.tones, self.voxels), self.positions, target.wide_spans)
        image *= self.gain
        if self.atlas.whole_head and not target.whole_head:  # stripped as the target is
            np.copyto(image, target.voxels, where=~target.mask)
        return target.standardise(image, out=image)

    @cached_property
    def nearest(self) -> np.ndarray:
        """For each of the target's foreground voxels, the flat index of the atlas's nearest voxel."""
        return self._nearest_to(self.target.inside)

    def _nearest_to(self, here: np.ndarray) -> np.ndarray:
        """The flat index of the atlas's nearest voxel, for each of these flat indices in the target."""
        return nearest_places(self.positions.reshape(3, -1).take(here, axis=1), self.atlas.grid.shape)

    def boundary_counts(self, labels: np.ndarray, known: np.ndarray | None) -> np.ndarray:
        """Count how the atlas's label indices look where they are `known`, in the target's intensities."""
        there = self._spread_samples[1]  # a label that lies wholly in damage has its look too
        there = there if known is None else there[known.ravel()[there]]
        mask = self.atlas.mask if known is None else self.atlas.mask & known
        return boundary_counts(labels, self.voxels, self.tones, mask, there)

    def mismatch(self) -> np.ndarray:
        """Our distance: the mean squared difference of the neighbourhood. Being a square, it favours short steps."""
        difference = self.target.standardised - self.image
        taps = gaussian_taps(_MISMATCH_SIGMA) / np.float32(np.cbrt(_MISMATCH_UNIT))  # once for each axis
        return smooth(np.square(difference, out=difference), taps)

    def published_distance(self) -> np.ndarray:
        """The paper's distance D = alpha L + (1 - alpha) F, of a squared intensity difference and a displacement."""
        intensity = smooth(np.square(self.target.standardised - self.image), _CUBIC_B_SPLINE)
        return intensity * (ALPHA / _INTENSITY_UNIT) + self._fine_displacement() * (
            (1 - ALPHA) / _DISPLACEMENT_UNIT_VOXELS
        )

    def _fine_displacement(self) -> np.ndarray:
        """The length of the displacement's high-frequency part, in voxels."""
        found, grid = self.target_to_atlas, self.target.grid
        if found.field is None:
            return np.zeros(grid.shape, np.float32)
        field = found.field * np.float32(1 / FIELD_STEPS)
        # The scans lie 2 u apart, and a node is 2 voxels.
        length = 4 * np.sqrt(np.square(field - gaussian(field, _SMOOTH_NODES)).sum(axis=0))
        # Half-way lies midway between a voxel's own place and its match's.
        own = affine_positions(np.linalg.inv(found.nodes_to_first) @ grid.index_to_lps, grid.shape)
        return sample(length, (own + found.positions(grid, Grid(length.shape[::-1], found.nodes_to_second))) / 2)
