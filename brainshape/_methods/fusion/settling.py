"""Settling the doubtful voxels by their neighbours' votes and by the target's own intensities.

Registered atlases keep some of their own anatomy: young ones give an old brain too much white matter. So the votes
are first scored, and then freed of their bias at each boundary that intensity can place.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.progress import Progress
from ..._kernels.neighbours import SUPPORTS, candidate_support
from ..._kernels.threads import at_once
from ..._kernels.votes import leading_shares
from ..fitted import FEW_SETTLING_WEIGHTS, RECALL, SETTLING_WEIGHTS
from ..preparation.work_grid import PreparedScan
from .appearance import Appearance
from .shares import CANDIDATES, Shares

FEATURES = (*SUPPORTS, "plausible", "evidence")
_SURE = (0.999, 0.97)  # a lead that nothing overturns, among few atlases and among many
_FLOOR = 0.01
_TOLERANCE = 0.45  # standard deviations, within which a neighbour's intensity is alike
_SHARPNESS = 4  # the power of a boundary's separation by which intensity counts there
_LEARNED_WEIGHT = 0.6
_UNDECIDED = 1.5  # log odds
_ROUNDS, _STEADY_VOXELS, _GREATEST_BIAS, _CURVATURE = 3, 30, 4.0, 0.18
_FEW_AND_MANY = (3, 7)  # atlases
_CHUNK = 25_000
_FIRST, _SECOND = np.array(list(itertools.combinations(range(CANDIDATES), 2))).T


@dataclass(frozen=True, eq=False)
class VotedScan:
    """All that is known of a scan once the atlases have voted.

    Attributes:
        weighted: The shares of the patch votes.
        plain: Those of one vote for each atlas, with the same label values.
        intensities: Each foreground voxel's, in 8 bits, without the bias field, on the scale of the `appearance`.
        voters: How many atlases voted.
    """

    scan: PreparedScan
    weighted: Shares
    plain: Shares
    appearance: Appearance
    intensities: np.ndarray
    voters: float

    @property
    def weights(self) -> np.ndarray:
        """Of the FEATURES. The fewer the atlases, the more a voxel's own intensity counts."""
        few = np.interp(self.voters, _FEW_AND_MANY, (1, 0))
        return (few * np.array(FEW_SETTLING_WEIGHTS) + (1 - few) * np.array(SETTLING_WEIGHTS)).astype(np.float32)

    @property
    def doubtful(self) -> np.ndarray:
        """The rows of the foreground voxels whose votes are not nearly all for one label."""
        lead = self.weighted.shares[:, 0]
        return np.flatnonzero((lead > 0) & (lead < np.float32(np.interp(self.voters, _FEW_AND_MANY, _SURE))))


@dataclass(frozen=True, eq=False)
class Candidates:
    """The labels that compete for some doubtful voxels.

    Attributes:
        rows: [voxel] Each one's row among the foreground's.
        labels: [candidate, voxel] Label indices.
        logits: [candidate, voxel] Each candidate's score; minus infinity for a spare one.
        boundary: [pair of candidates, voxel] The pair's row in the appearance, with the lower label first.
        evidence: [pair, voxel] The log odds for the lower label, from the voxel's intensity.
        influence: [2, pair, voxel] What a log odds for the lower label adds to each of the pair's two logits.
    """

    rows: np.ndarray
    labels: np.ndarray
    logits: np.ndarray
    boundary: np.ndarray
    evidence: np.ndarray
    influence: np.ndarray

    def shifts(self, log_odds: np.ndarray) -> np.ndarray:
        """What these [pair, voxel] log odds add to the [candidate, voxel] logits."""
        shifts = np.zeros(self.labels.shape, np.float32)
        for pair, ends in enumerate(zip(_FIRST, _SECOND, strict=True)):
            for end, candidate in enumerate(ends):
                shifts[candidate] += self.influence[end, pair] * log_odds[pair]
        return shifts


def candidates_at(voted: VotedScan, rows: np.ndarray) -> tuple[Candidates, np.ndarray]:
    """The candidates of these foreground voxels, and the [feature, candidate, voxel] FEATURES behind their logits."""
    scan, appearance = voted.scan, voted.appearance
    lines, x = np.divmod(scan.inside[rows].astype(np.int32), scan.mask.shape[2])
    places = np.array([*np.divmod(lines, scan.mask.shape[1]), x])
    weighted, plain = ((shares.indices, shares.shares) for shares in (voted.weighted, voted.plain))
    labels, support = candidate_support(places, scan.rows, scan.standardised, weighted, plain, _TOLERANCE)
    intensity, near = voted.intensities[rows], support[0] + support[1]
    first, second = labels[_FIRST], labels[_SECOND]
    boundary = appearance.rows(np.minimum(first, second), np.maximum(first, second)) * (near[_SECOND] > 0)
    # A candidate is set against the other two in proportion to their support.
    rivals = near.sum(axis=0) - near + np.float32(1e-9)
    influence = np.array([near[_SECOND] / rivals[_FIRST], -near[_FIRST] / rivals[_SECOND]])
    influence *= (2 * (first < second).astype(np.float32) - 1) * (appearance.separation**_SHARPNESS).take(boundary)
    found = Candidates(rows, labels, near, boundary, appearance.evidence.take(256 * boundary + intensity), influence)

    features = np.empty((len(FEATURES), *labels.shape), np.float32)
    np.add(support, np.float32(_FLOOR), out=features[:-2])
    features[-2] = appearance.plausible.take(256 * appearance.rows(labels, labels) + intensity) + np.float32(_FLOOR)
    np.log(features[:-1], out=features[:-1])
    features[-1] = found.shifts(found.evidence)
    # Not a matrix product: for one so narrow, OpenBLAS raises spurious floating-point warnings.
    logits = np.einsum("fcn,f->cn", features, voted.weights)
    return replace(found, logits=np.where(near > 0, logits, np.float32(-np.inf))), features


def settled(voted: VotedScan, learned: Shares | None, progress: Progress) -> Shares:
    """Probabilities for the three likeliest labels. `learned` holds those of a collection's own correction."""

    def scored(rows: np.ndarray) -> Candidates:
        found = candidates_at(voted, rows)[0]
        if learned is None:
            return found
        same = found.labels[:, None] == learned.indices[rows].T
        learned_logits = np.log((same * learned.shares[rows].T).sum(axis=1) + np.float32(1e-3))
        return replace(found, logits=(1 - _LEARNED_WEIGHT) * found.logits + _LEARNED_WEIGHT * learned_logits)

    parts = [part for some, _ in progress.each(list(_batches(voted.doubtful))) for part in at_once(scored, some)]
    bias = _boundary_bias(parts, len(voted.appearance.separation))
    indices, shares = voted.weighted.indices.copy(), voted.weighted.shares.copy()

    def decide(part: Candidates) -> None:
        labels, found = leading_shares(
            part.labels, softmax(part.logits - part.shifts(bias.take(part.boundary))), CANDIDATES
        )
        indices[part.rows], shares[part.rows] = labels, np.float32(RECALL) * found

    if parts:
        at_once(decide, parts)
    return replace(voted.weighted, indices=indices, shares=shares)


def _batches(rows: np.ndarray) -> Iterator[list[np.ndarray]]:
    """Cut the rows into chunks, and give four at a time: those run side by side, with progress between."""
    chunks = [rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)]
    return (chunks[start : start + 4] for start in range(0, len(chunks), 4))


def _boundary_bias(parts: list[Candidates], boundaries: int) -> np.ndarray:
    """For each boundary, how far the scores favour its lower label where intensity favours neither.

    There the two should be even. Lesions and other odd voxels lie far from that intensity, so do not count.
    """
    bias = np.zeros(boundaries, np.float32)

    def undecided(part: Candidates) -> Candidates:
        telling = (np.abs(part.evidence) < _UNDECIDED) & (np.abs(part.influence).max(axis=0) > 0.02)
        keep = np.flatnonzero(telling.any(axis=0))
        return Candidates(*(array.take(keep, axis=-1) for array in vars(part).values()))

    def sums(part: Candidates) -> np.ndarray:
        chance = softmax(part.logits - part.shifts(bias.take(part.boundary)))
        first, second = chance[_FIRST], chance[_SECOND]
        lower = np.where(part.labels[_FIRST] < part.labels[_SECOND], first, second) / (first + second + 1e-9)
        weight = np.square(first + second) * (np.abs(part.evidence) < _UNDECIDED)
        excess = weight * (lower - 1 / (1 + np.exp(-part.evidence)))
        return np.array([np.bincount(part.boundary.ravel(), w.ravel(), boundaries) for w in (excess, weight)])

    if parts:
        few = at_once(undecided, parts)
        for _ in range(_ROUNDS):  # Newton's steps. A shift moves both of a pair's logits, hence the half.
            excess, weight = np.sum(at_once(sums, few), axis=0)
            bias += 0.5 * excess / (_CURVATURE * (weight + _STEADY_VOXELS))
            np.clip(bias, -_GREATEST_BIAS / 2, _GREATEST_BIAS / 2, out=bias)
    return bias


def softmax(logits: np.ndarray) -> np.ndarray:
    """Turn logits into probabilities along the first axis."""
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)
