"""Weighing and summing the offers that reach a scan. They come one at a time, so memory does not grow with them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from ..._kernels.votes import SLOTS, add_patch_votes, add_votes, normalise_votes
from ..fusion.labels import PreparedLabels
from ..fusion.shares import CANDIDATES, Shares
from ..prepare import PreparedScan
from .knowledge import UNREACHED, Estimate, Offer, Points

# Chosen on atlases left out one at a time.
_PATH_POWER = 1.5
_PATCH_TAPS = np.array([1 / 3, 1 / 3, 0], np.float32)
_PATCH_POWER, _PATCH_TEMPER, _PATCH_SCALE = 3, 0.3, 10.0
_OFFSETS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
_PAD = 3


class Tally:
    """The weighted sum at each foreground voxel or landmark, and the path that counts most there.

    `rule` is "patch" or "majority", or a temperature of the paper's heat kernel.
    """

    def __init__(self, scan: PreparedScan, rule: str | float, sums: Mapping[str, np.ndarray] | None = None) -> None:
        self.scan, self.rule = scan, rule
        self.sums = dict(sums or {})
        """All that the tally holds, so that it can be kept and taken up again."""

    def add(self, offer: Offer, image: np.ndarray) -> None:
        """`image` is the giver's, as the link shows it."""
        weight = self._weight(offer)
        self._note_path(offer, weight > 0)
        if isinstance(offer.content, np.ndarray):
            self._sum("weight", weight.astype(np.float64))
            self._sum("total", (offer.content.T.astype(np.float64) * weight).T)
            return
        if "labels" not in self.sums:
            shape = (len(weight), SLOTS)
            self.sums.update(labels=np.zeros(shape, np.uint16), votes=np.zeros(shape, np.float32))
        slots, indices = (self.sums["labels"], self.sums["votes"]), self._renumbered(offer.content)
        if isinstance(offer.content, Shares):
            for labels, share in zip(indices.T, offer.content.shares.T, strict=True):
                add_votes(labels, weight * share, *slots)
        elif self.rule == "patch":
            volumes = _PATCH_SCALE * self.scan.standardised, _PATCH_SCALE * image, indices
            own, seen, labels = (np.pad(volume, _PAD, mode="edge") for volume in volumes)
            rows = np.pad(self.scan.rows, _PAD, constant_values=-1)
            add_patch_votes(own, seen, labels, rows, weight, _OFFSETS, _PATCH_TAPS, _PATCH_POWER, _PATCH_TEMPER, *slots)
            if offer.steps.min() == 1 or "images" not in self.sums:
                self._sum("images", image)
                self._sum("image_count", np.ones(1, np.float32))
        else:
            add_votes(indices.ravel()[self.scan.inside], weight, *slots)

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

    def _weight(self, offer: Offer) -> np.ndarray:
        if not isinstance(self.rule, str):
            return np.exp(-offer.local / np.float32(self.rule)) * (offer.valid & (offer.local < self.rule))
        valid = offer.valid
        if offer.before.any() and "distance" in self.sums:  # sources come first
            # A neighbour mostly repeats the sources' own errors, so it counts only where its path beats all of theirs.
            direct = self.sums.setdefault("direct", self.sums["distance"].copy())
            valid = valid & (offer.local + offer.before < direct)
        nearness = (1 + offer.local if self.rule == "majority" else np.float32(1)) / (1 + offer.local + offer.before)
        return nearness ** np.float32(_PATH_POWER) * valid

    def _note_path(self, offer: Offer, counted: np.ndarray) -> None:
        steps = self.sums.setdefault("steps", np.full(len(counted), UNREACHED, np.uint8))
        distance = self.sums.setdefault("distance", np.full(len(counted), np.inf, np.float32))
        offered = offer.local + offer.before
        # The paper counts the iterations until a voxel is first solved, which is the fewest hops.
        better = offered < distance if isinstance(self.rule, str) else offer.steps < steps
        better &= counted & (offer.steps != UNREACHED)
        np.copyto(steps, offer.steps, where=better)
        np.copyto(distance, offered, where=better)

    def _renumbered(self, labels: PreparedLabels | Shares) -> np.ndarray:
        """A giver's label indices in this tally's numbering, which grows as new labels arrive."""
        number_of = {value: n for n, value in enumerate(self.sums.get("values", np.zeros(1, int)).tolist())}
        numbers = [number_of.setdefault(value, len(number_of)) for value in labels.values.tolist()]
        self.sums["values"] = np.array(list(number_of), np.int64)
        return np.array(numbers, np.uint16).take(labels.indices)

    def _sum(self, name: str, addend: np.ndarray) -> None:
        if name in self.sums:
            self.sums[name] += addend
        else:
            self.sums[name] = addend.copy()
