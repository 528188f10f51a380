"""The weighted mean of a target's votes: Cardoso's equation 2. Votes come one at a time, so memory does not grow."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._core.lazy import cached_property
from ..._kernels.votes import PATCH_MARGIN, SLOTS, add_patch_votes, add_votes, keep_best_paths, leading_shares, runs_of
from ..preparation.work_grid import PreparedScan
from .abstention import resolved, stand_in
from .appearance import BoundaryCounts, appearance
from .labels import PreparedLabels
from .lattice import lattice_of
from .settling import VotedScan
from .shares import CANDIDATES, Shares
from .votes import UNREACHED, Estimate, Points, Vote
from .weights import Weighting

# An atlas's 27 patch votes are rescaled so that their sum s becomes s to this power. So the likeness of patches matters
# more within one atlas than between atlases. Both were chosen on atlases left out one at a time.
_PATCH_TEMPER, _PATCH_SCALE = 0.3, 100.0


class Tally(ABC):
    """The votes at some places, which are a target's foreground voxels or its landmarks.

    Attributes:
        steps: [place] The hops of the path that counts most there, or UNREACHED.
        distance: [place] The length of that path.
    """

    SUMS: tuple[str, ...] = ("steps", "distance")
    """The attributes that hold what was counted. A flow caches them under these names."""

    def __init__(self, weighting: Weighting, places: int) -> None:
        self.weighting = weighting
        self.steps = np.full(places, UNREACHED, np.uint8)
        self.distance = np.full(places, np.inf, np.float32)
        self._sources_distance: np.ndarray | None = None

    def add(self, vote: Vote) -> None:
        """Count a vote. All of the sources must come before any neighbour."""
        valid = vote.valid
        if not self.weighting.by_hops and vote.is_indirect:
            # A neighbour mostly repeats the sources' own errors, so it counts only where its path beats all of theirs.
            if self._sources_distance is None:
                self._sources_distance = self.distance.copy()
            valid = valid & (vote.length < self._sources_distance)
        weight = self.weighting.weight(vote) * valid
        self._note_path(vote, weight > 0)
        self._count(vote, weight)

    def add_again(self, vote: Vote, trust: np.ndarray | float) -> None:
        """Count a further vote of a source that has voted, times its `trust`. It makes no new path."""
        self._count(vote, self.weighting.weight(vote) * vote.valid * trust)

    def estimate(self) -> Estimate:
        return Estimate(self.mean(), self.steps.copy(), self.distance.copy())

    @abstractmethod
    def mean(self) -> Shares | np.ndarray | Points:
        """The weighted mean of the votes at each place."""

    @abstractmethod
    def _count(self, vote: Vote, weight: np.ndarray) -> None:
        """Add the vote's content to the sums, with this [place] weight."""

    def _note_path(self, vote: Vote, counted: np.ndarray) -> None:
        """Take the vote's steps and distance at the places where it is counted and its path is the best so far."""
        # The paper counts the iterations until a voxel is first solved, which is the fewest hops.
        reached = counted & (vote.steps != UNREACHED)
        keep_best_paths(vote.steps, vote.length, reached, self.weighting.by_hops, (self.steps, self.distance))


class _SumTally(Tally):
    """The weighted sum of numbers, of this `shape` in all, whose first axis is the place."""

    SUMS = (*Tally.SUMS, "weight", "total")

    def __init__(self, weighting: Weighting, shape: tuple[int, ...]) -> None:
        super().__init__(weighting, shape[0])
        self.weight, self.total = np.zeros(shape[0]), np.zeros(shape)

    def _count(self, vote: Vote, weight: np.ndarray) -> None:
        self.weight += weight
        self.total += (np.asarray(vote.content, np.float64).T * weight).T


class NumberTally(_SumTally):
    """The tally of a numeric map. Its mean is 0 where nothing has arrived."""

    def mean(self) -> np.ndarray:
        return (self.total / np.where(self.weight > 0, self.weight, 1)).astype(np.float32)


class PointTally(_SumTally):
    """The tally of landmarks. One that nothing has reached is NaN."""

    def mean(self) -> Points:
        return Points(self.total / np.where(self.weight > 0, self.weight, np.nan)[:, None])


class LabelTally(Tally):
    """The tally of labels. Where nothing has arrived, its mean is the background with no share.

    Attributes:
        values: The label values that have been met, the background's first.
        labels: [slot, voxel] Indices into `values` of the heaviest labels there. Only a few are kept, to save memory.
        votes: [slot, voxel] Their summed weights.
        undrawn: [2, n] Pairs of a stand-in for the background and a label that it may hide. See `abstention`.
    """

    SUMS = (*Tally.SUMS, "values", "labels", "votes", "undrawn")

    def __init__(self, weighting: Weighting, scan: PreparedScan) -> None:
        super().__init__(weighting, len(scan.inside))
        self.scan, self.values = scan, np.zeros(1, np.int64)
        self.labels = np.zeros((SLOTS, len(scan.inside)), np.uint16)
        self.votes = np.zeros((SLOTS, len(scan.inside)), np.float32)
        self.undrawn = np.zeros((2, 0), np.intp)

    def mean(self) -> Shares:
        return Shares(*leading_shares(*resolved(self.labels, self.votes, self.undrawn), CANDIDATES), self.values)

    def absorb(self, other: LabelTally, trust: np.ndarray) -> None:
        """Take in another tally's votes, times this [voxel] trust."""
        labels, votes = resolved(other.labels, other.votes, other.undrawn)
        self._count_each(labels, votes, other.values, trust)

    def _count(self, vote: Vote, weight: np.ndarray) -> None:
        content = vote.content
        assert not isinstance(content, np.ndarray)
        if isinstance(content, Shares):
            self._count_each(content.indices.T, content.shares.T, content.values, weight)
        else:
            add_votes(content.indices, self._ballots(content), weight, self.labels, self.votes, _runs(self.scan, 0))

    def _ballots(self, labels: PreparedLabels) -> np.ndarray:
        """What each of an atlas's labels votes for: its index, or for its background perhaps a stand-in."""
        indices = self._indices_of(labels.values)
        if labels.undrawn:
            hidden = self._indices_of(np.array(labels.undrawn))
            indices[labels.values == 0], self.undrawn = stand_in(hidden, self.undrawn)
        return indices

    def _count_each(self, labels: np.ndarray, shares: np.ndarray, values: np.ndarray, weight: np.ndarray) -> None:
        """Add several labels a voxel: [n, voxel] indices into `values` and their `shares`, times a [voxel] weight."""
        numbers = self._indices_of(values)
        for label, share in zip(labels, shares, strict=True):
            add_votes(label, numbers, weight * share, self.labels, self.votes)

    def _indices_of(self, values: np.ndarray) -> np.ndarray:
        """The index of each of an atlas's label values in this tally's `values`, which gains the new ones."""
        index_of = {value: n for n, value in enumerate(self.values.tolist())}
        indices = [index_of.setdefault(value, len(index_of)) for value in values.tolist()]
        self.values = np.array(list(index_of), np.int64)
        return np.array(indices, np.uint16)


class PatchTally(LabelTally):
    """A tally of labels in which each atlas votes from those of its nearby patches that look like the target's.

    It also sums how the sources look, which `settling` and `correction` need.

    Attributes:
        images: Their images, on the target's work grid.
        gains: The target's bias fields against them, on its lattice.
        sources: How many are in those sums.
        pairs, parts: Their labels' intensities, as in `BoundaryCounts`.
    """

    SUMS = (*LabelTally.SUMS, "images", "gains", "sources", "pairs", "parts")

    def __init__(self, weighting: Weighting, scan: PreparedScan) -> None:
        super().__init__(weighting, scan)
        self.images, self.gains = (
            np.zeros(scan.mask.shape, np.float32),
            np.zeros(lattice_of(scan).grid.shape, np.float32),
        )
        self.sources = np.zeros(1, np.float32)
        self.pairs, self.parts = np.zeros(0, np.int64), np.zeros((0, 256), np.int64)

    @property
    def mean_image(self) -> np.ndarray:
        return self.images / self.sources

    @property
    def label_counts(self) -> np.ndarray:
        """The [label, intensity] histograms of the sources' labels, in the target's intensities."""
        return BoundaryCounts(self.pairs, self.parts).by_label(len(self.values))

    def without_gain(self, voxels: np.ndarray) -> np.ndarray:
        """The foreground's 8-bit intensities, without the target's bias field against the sources."""
        return np.minimum(voxels / (self.gains / self.sources).take(lattice_of(self.scan).cells) + 0.5, 255).astype(
            np.uint8
        )

    def voted_scan(self, weighted: Shares, plain: Shares) -> VotedScan:
        """What settling needs, given this tally's own mean and the shares of the same atlases' plain votes."""
        intensities = self.without_gain(self.scan.voxels.take(self.scan.inside))
        looks = appearance(BoundaryCounts(self.pairs, self.parts))
        return VotedScan(self.scan, weighted, plain, looks, intensities, self.sources[0])

    def _count(self, vote: Vote, weight: np.ndarray) -> None:
        assert isinstance(vote.content, PreparedLabels) and vote.image is not None
        image, labels = (_padded(volume, self._margin) for volume in (vote.image, vote.content.indices))
        votes = self._ballots(vote.content), _runs(self.scan, self._margin), np.asarray(weight, np.float32)
        add_patch_votes(self._own, image, labels, *votes, _PATCH_SCALE, _PATCH_TEMPER, self.labels, self.votes)
        if vote.gain is None or vote.boundary_counts is None:  # a detour's
            return
        if vote.steps.min() == 1 or not self.sources:
            self.images += vote.image
            self.gains += vote.gain
            self.sources += 1
            counts = vote.boundary_counts.renumbered(self._indices_of(vote.content.values))
            self.pairs, self.parts = BoundaryCounts(self.pairs, self.parts).merged(counts)

    @cached_property
    def _margin(self) -> int:
        """By how many voxels the volumes must be padded, for patches to stay within them."""
        inner = self.scan.mask[(slice(PATCH_MARGIN, -PATCH_MARGIN),) * 3]
        return 0 if np.count_nonzero(inner) == len(self.scan.inside) else PATCH_MARGIN

    @cached_property
    def _own(self) -> np.ndarray:
        return _padded(self.scan.standardised, self._margin)


def _padded(volume: np.ndarray, margin: int) -> np.ndarray:
    return np.pad(volume, margin, mode="edge") if margin else volume


def _runs(scan: PreparedScan, margin: int) -> np.ndarray:
    """The runs of a scan's foreground, in its volume once that is padded by this margin."""

    def make() -> np.ndarray:
        return runs_of(np.flatnonzero(np.pad(scan.mask, margin)) if margin else scan.inside)

    return scan.derived(("runs", margin), make)
