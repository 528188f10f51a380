"""The weighted mean of a target's votes: Cardoso's equation 2. Votes come one at a time, so memory does not grow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.lazy import cached_property
from ..._kernels.votes import PATCH_MARGIN, SLOTS, add_patch_votes, add_votes, normalise_votes
from ..._kernels.warp import row_spans
from ..preparation.work_grid import PreparedScan
from .appearance import appearance, merged
from .settling import Ballot
from .shares import CANDIDATES, Shares
from .votes import UNREACHED, Estimate, Points, Vote
from .weights import Rule

# Chosen on atlases left out one at a time.
_PATCH_TEMPER, _PATCH_SCALE = 0.3, 100.0


@dataclass(frozen=True, eq=False)
class View:
    """How an atlas looks from the target. Only patch votes for labels need it, and a detour's need only the image.

    Attributes:
        image: Its intensities, as its link shows them.
        gain: The target's bias field against it, at the foreground's voxels.
        sightings: Of its labels, for their appearance.
    """

    image: np.ndarray
    gain: np.ndarray | None = None
    sightings: np.ndarray | None = None


class Tally:
    """The weighted sum at each foreground voxel or landmark, and the path that counts most there."""

    def __init__(self, scan: PreparedScan, rule: Rule, sums: Mapping[str, np.ndarray] | None = None) -> None:
        self.scan, self.rule = scan, rule
        self.sums = dict(sums or {})
        """All that the tally holds, so that it can be kept and taken up again."""

    def add(self, vote: Vote, view: View | None) -> None:
        weight = self._weight(vote)
        self._note_path(vote, weight > 0)
        self._count(vote, view, weight)

    def add_again(self, vote: Vote, view: View | None, trust: np.ndarray | float) -> None:
        """A further vote of a source that has voted. It makes no path, and says nothing new of how labels look."""
        self._count(vote, view, self.rule.weight(vote) * vote.valid * trust)

    def absorb(self, other: Tally, trust: np.ndarray) -> None:
        """Take in another tally's votes for labels."""
        labels = self._numbers(other.sums["values"]).take(other.sums["labels"])
        for slot, votes in zip(labels.T, other.sums["votes"].T, strict=True):
            add_votes(slot, votes * trust, self.sums["labels"], self.sums["votes"])

    def _count(self, vote: Vote, view: View | None, weight: np.ndarray) -> None:
        if isinstance(vote.content, np.ndarray):
            self._sum("weight", weight.astype(np.float64))
            self._sum("total", (vote.content.T.astype(np.float64) * weight).T)
            return
        if "labels" not in self.sums:
            shape = (len(weight), SLOTS)
            self.sums.update(labels=np.zeros(shape, np.uint16), votes=np.zeros(shape, np.float32))
        slots, numbers = (self.sums["labels"], self.sums["votes"]), self._numbers(vote.content.values)
        indices = vote.content.indices
        if isinstance(vote.content, Shares):
            for labels, share in zip(numbers.take(indices).T, vote.content.shares.T, strict=True):
                add_votes(labels, weight * share, *slots)
        elif self.rule.by_patches:
            assert view is not None
            own, rows, spans = self._padded
            seen, labels = (np.pad(volume, PATCH_MARGIN, mode="edge") for volume in (view.image, indices))
            trust = np.asarray(weight, np.float32)
            add_patch_votes(own, seen, labels, numbers, rows, spans, trust, _PATCH_SCALE, _PATCH_TEMPER, *slots)
            if vote.steps.min() == 1 or "images" not in self.sums:
                self._note_view(view, numbers)
        else:
            add_votes(numbers.take(indices.ravel().take(self.scan.inside)), weight, *slots)

    @cached_property
    def _padded(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.pad(self.scan.rows, PATCH_MARGIN, constant_values=-1)
        return np.pad(self.scan.standardised, PATCH_MARGIN, mode="edge"), rows, row_spans(rows >= 0)

    def estimate(self) -> Estimate:
        """Where nothing has arrived, labels are background with no share, numbers are 0 and landmarks NaN."""
        sums = self.sums
        content: Shares | np.ndarray | Points
        if "labels" in sums:
            labels, shares = normalise_votes(sums["labels"], sums["votes"])
            content = Shares(labels[:, :CANDIDATES].copy(), shares[:, :CANDIDATES].copy(), sums["values"])
        elif sums["total"].ndim == 2:
            content = Points(sums["total"] / np.where(sums["weight"] > 0, sums["weight"], np.nan)[:, None])
        else:
            content = (sums["total"] / np.where(sums["weight"] > 0, sums["weight"], 1)).astype(np.float32)
        return Estimate(content, sums["steps"].copy(), sums["distance"].copy())

    @property
    def consensus(self) -> np.ndarray:
        """The mean image of the sources that voted by patches."""
        return self.sums["images"] / self.sums["image_count"]

    def ballot(self, weighted: Shares, plain: Shares) -> Ballot:
        """From this tally's shares of patch votes, and those of the same atlases' plain votes."""
        gain = self.sums["gains"] / self.sums["image_count"]
        intensities = np.minimum(self.scan.voxels.ravel()[self.scan.inside] / gain + 0.5, 255).astype(np.uint8)
        return Ballot(self.scan, weighted, plain, appearance(self.sums["sightings"]), intensities)

    def _note_view(self, view: View, numbers: np.ndarray) -> None:
        if view.gain is None or view.sightings is None:
            return
        self._sum("images", view.image)
        self._sum("gains", view.gain)
        self._sum("image_count", np.ones(1, np.float32))
        seen = np.vstack([numbers[view.sightings[:2]], view.sightings[2:]])
        self.sums["sightings"] = merged(self.sums.get("sightings", seen[:, :0]), seen)

    def _weight(self, vote: Vote) -> np.ndarray:
        valid = vote.valid
        if not self.rule.by_hops and vote.before.any() and "distance" in self.sums:  # sources come first
            # A neighbour mostly repeats the sources' own errors, so it counts only where its path beats all of theirs.
            direct = self.sums.setdefault("direct", self.sums["distance"].copy())
            valid = valid & (vote.local + vote.before < direct)
        return self.rule.weight(vote) * valid

    def _note_path(self, vote: Vote, counted: np.ndarray) -> None:
        steps = self.sums.setdefault("steps", np.full(len(counted), UNREACHED, np.uint8))
        distance = self.sums.setdefault("distance", np.full(len(counted), np.inf, np.float32))
        length = vote.local + vote.before
        # The paper counts the iterations until a voxel is first solved, which is the fewest hops.
        better = vote.steps < steps if self.rule.by_hops else length < distance
        better &= counted & (vote.steps != UNREACHED)
        np.copyto(steps, vote.steps, where=better)
        np.copyto(distance, length, where=better)

    def _numbers(self, values: np.ndarray) -> np.ndarray:
        """An atlas's label values in this tally's numbering, which grows as new labels arrive."""
        number_of = {value: n for n, value in enumerate(self.sums.get("values", np.zeros(1, int)).tolist())}
        numbers = [number_of.setdefault(value, len(number_of)) for value in values.tolist()]
        self.sums["values"] = np.array(list(number_of), np.int64)
        return np.array(numbers, np.uint16)

    def _sum(self, name: str, addend: np.ndarray) -> None:
        if name in self.sums:
            self.sums[name] += addend
        else:
            self.sums[name] = addend.copy()
