"""An atlas registered to a target, seen from the target, and the local distance D between the two."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._core.grid import Grid, nearest_places
from ..._core.lazy import cached_property
from ..._kernels.filters import gaussian, gaussian_taps, smooth
from ..._kernels.sampling import affine_positions, carry, sample
from ..preparation.morphology import dilated
from ..preparation.work_grid import BACKGROUND, PreparedScan
from ..registration.comparable import in_slices_of
from ..registration.correspondence import FIELD_STEPS, Correspondence
from ..registration.repainting import repainted
from .appearance import BoundaryCounts, boundary_counts
from .intensities import flatness, smooth_gain, tone_curve
from .lattice import at_voxels, lattice_of

_SAMPLES, _COMPARED = 90_000, 30_000  # at most, for the labels' looks; and for the gain and the tones
_WINDOW_VOXELS = 2.0
_MISMATCH_UNIT = 0.03
_MISMATCH_SHARE, _LEAST_MISMATCH_VOXELS = 0.04, 4.0  # the window's sigma, as a share of the scan's side

# The paper adds a squared intensity difference to a displacement, and gives no units. In these, the better half of a
# pair of brains lies under its lowest temperature, whatever their intensity scale or voxel size.
ALPHA = 0.5
_INTENSITY_UNIT = 0.15  # of the foreground's variance
_DISPLACEMENT_UNIT_VOXELS = 3.0
_SMOOTH_VOXELS = 6.0  # displacements smoother than this are the local affine part, which does not count
_CUBIC_B_SPLINE = np.array([32, 23, 8, 1], np.float32) / 96  # with knots two voxels apart


class _Samples(NamedTuple):
    """Some of a target's foreground voxels: their rows, their flat indices, and their [3, n] indices in its lattice."""

    rows: slice
    places: np.ndarray
    in_lattice: np.ndarray
    flatness: np.ndarray


def _samples_of(target: PreparedScan) -> _Samples:
    def make() -> _Samples:
        count = len(target.inside)
        rows = slice(None, None, count // int(np.clip(count / 5, _COMPARED, _SAMPLES)) | 1)
        places = target.inside[rows].copy()
        index = np.array(np.unravel_index(places, target.grid.shape)[::-1], np.float32) / 2
        return _Samples(rows, places, index, flatness(target.voxels, places))

    return target.derived("samples", make)


@dataclass(frozen=True, eq=False)
class Link:
    """Every volume here lies on the target's work grid or its lattice, and holds only in and near its foreground.

    Attributes:
        labels: Any label indices of the atlas's. They are moved in one pass with its image.
    """

    target: PreparedScan
    atlas: PreparedScan
    target_to_atlas: Correspondence
    labels: np.ndarray | None = field(default=None, kw_only=True)

    @cached_property
    def lattice(self) -> np.ndarray:
        """[3, z, y, x]: where each point of the target's lattice lies in the atlas, as a continuous index."""
        points = lattice_of(self.target)
        return self.target_to_atlas.positions(points.grid, self.atlas.grid, points.spans)

    @cached_property
    def positions(self) -> np.ndarray:
        """Likewise for each of the target's voxels."""
        return np.stack([at_voxels(axis, self.target.grid.shape) for axis in self.lattice])

    @cached_property
    def known(self) -> np.ndarray:
        """For each foreground voxel: False beyond the atlas's field of view, where that cuts through anatomy."""
        if not self.atlas.has_unknown:
            return np.ones(len(self.target.inside), bool)
        # The coverage has one more voxel all round.
        coverage, points = self.atlas.coverage[0], lattice_of(self.target)
        on_lattice = sample(coverage, self.lattice, points.spans, offset=1) > BACKGROUND - 1
        known = on_lattice.take(points.cells)
        # Only where the lattice's points around a voxel differ must the voxel itself be asked.
        near = np.flatnonzero((dilated(on_lattice, 1.8) & dilated(~on_lattice, 1.8)).take(points.cells))
        index = np.array(np.unravel_index(self.target.inside[near], self.target.grid.shape)[::-1])[:, None, None] / 2
        known[near] = (
            sample(coverage, np.array([sample(axis, index) for axis in self.lattice]), offset=1)[0, 0] > BACKGROUND - 1
        )
        return known

    @cached_property
    def _spread_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the target's samples that lie in both foregrounds, by their number and flat index in the atlas."""
        own = _samples_of(self.target)
        index = [sample(axis, own.in_lattice[:, None, None])[0, 0] for axis in self.lattice]
        there = nearest_places(np.array(index), self.atlas.grid.shape)
        both = self.atlas.mask.take(there) & self.known[own.rows]
        return np.flatnonzero(both), there[both]

    @cached_property
    def _compared(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For some of those that the target does not ignore: their numbers, and each scan's intensity and flatness."""
        own, (numbers, there) = _samples_of(self.target), self._spread_samples
        if self.target.ignored is not None:
            used = ~self.target.ignored.take(own.places[numbers])
            numbers, there = numbers[used], there[used]
        numbers, there = (one[:: max(len(one) // _COMPARED, 1)] for one in (numbers, there))
        intensities = self.target.voxels.take(own.places[numbers]), self.voxels.take(there)
        return numbers, *intensities, own.flatness[numbers], flatness(self.voxels, there)

    @cached_property
    def voxels(self) -> np.ndarray:
        """The atlas's intensities on its own grid, but in the target's contrast and slice thickness."""
        atlas, found = self.atlas, self.target_to_atlas
        if found.repainted:
            atlas = repainted(atlas, self.target, found.reversed(), _WINDOW_VOXELS)
        return in_slices_of(atlas, self.target, found.first_to_second).voxels

    @cached_property
    def gain(self) -> np.ndarray:
        """The target's bias field against the atlas's, on the lattice."""
        shape = lattice_of(self.target).grid.shape
        if self.target_to_atlas.repainted:  # it has that already
            return np.ones(shape, np.float32)
        numbers, own, given, *flat = self._compared
        return smooth_gain(own, given, np.minimum(*flat), self._cells[numbers], shape)

    @property
    def _cells(self) -> np.ndarray:
        """The flat index in the lattice of each of the target's samples."""
        return lattice_of(self.target).cells[_samples_of(self.target).rows]

    @cached_property
    def tones(self) -> np.ndarray:
        """For each 8-bit intensity of the atlas, that of the same tissue in the target, without the gain."""
        if self.target_to_atlas.repainted:
            return np.arange(256, dtype=np.float32)
        numbers, own, given, own_flat, given_flat = self._compared
        own = own / self.gain.take(self._cells[numbers])
        return tone_curve(own, given, own_flat, given_flat, self.target.spacing_mm)

    @cached_property
    def _carried(self) -> tuple[np.ndarray, np.ndarray]:
        target, (mean, deviation) = self.target, self.target.moments
        labels = np.zeros(self.atlas.grid.shape, np.uint16) if self.labels is None else self.labels
        rows = target.wide_spans, target.grid.size[0]
        image, moved = carry(
            self.voxels, self.tones / deviation, labels, self.lattice, self.gain, *rows, float(-mean / deviation)
        )
        if self.atlas.whole_head and not target.whole_head:  # stripped as the target is
            np.copyto(image, target.standardised, where=~target.mask)
        return image, moved

    @property
    def image(self) -> np.ndarray:
        """The atlas's intensities, on the scale of the target's standardised ones."""
        return self._carried[0]

    @property
    def moved_labels(self) -> np.ndarray:
        return self._carried[1]

    @cached_property
    def nearest(self) -> np.ndarray:
        """For each of the target's foreground voxels, the flat index of the atlas's nearest voxel."""
        return nearest_places(self.positions.reshape(3, -1).take(self.target.inside, axis=1), self.atlas.grid.shape)

    def boundary_counts(self, known: np.ndarray | None) -> BoundaryCounts:
        """Count how the atlas's labels look where they are `known`, in the target's intensities."""
        assert self.labels is not None
        there = self._spread_samples[1]  # a label that lies wholly in damage has its look too
        there = there if known is None else there[known.ravel()[there]]
        mask = self.atlas.mask if known is None else self.atlas.mask & known
        return boundary_counts(self.labels, self.voxels, self.tones, mask, there)

    def mismatch(self) -> np.ndarray:
        """Our distance, on the lattice: the mean squared difference around. Being a square, it favours short steps."""
        difference = self.target.standardised[::2, ::2, ::2] - self.image[::2, ::2, ::2]
        beyond = [(0, 1 - n % 2) for n in self.image.shape]
        sigma = max(_MISMATCH_SHARE * np.cbrt(self.image.size), _LEAST_MISMATCH_VOXELS)
        taps = gaussian_taps(sigma / 2) / np.float32(np.cbrt(_MISMATCH_UNIT))  # once for each axis
        return smooth(np.pad(np.square(difference, out=difference), beyond, mode="edge"), taps)

    def sampled_paths(self, atlas_distances: np.ndarray) -> tuple[slice, np.ndarray]:
        """Some rows of the target's foreground, and the lengths of the paths that lead there through the atlas.

        `atlas_distances` are those of the paths to the atlas's own foreground.
        """
        own, (numbers, there) = _samples_of(self.target), self._spread_samples
        lengths = np.full(len(own.places), np.inf, np.float32)
        lengths[numbers] = self.mismatch().take(self._cells[numbers]) + self.atlas.dense(atlas_distances).take(there)
        return own.rows, lengths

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
        volumes = (abs(np.linalg.det(matrix)) for matrix in (found.nodes_to_first, found.nodes_to_second))
        node = math.prod(volumes) ** (1 / 6) / max(self.target.spacing_mm, self.atlas.spacing_mm)  # in voxels
        # The scans lie 2 u apart.
        length = 2 * node * np.sqrt(np.square(field - gaussian(field, _SMOOTH_VOXELS / node)).sum(axis=0))
        # Half-way lies midway between a voxel's own place and its match's.
        own = affine_positions(np.linalg.inv(found.nodes_to_first) @ grid.index_to_lps, grid.shape)
        return sample(length, (own + found.positions(grid, Grid(length.shape[::-1], found.nodes_to_second))) / 2)
