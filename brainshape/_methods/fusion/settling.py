"""Settling the doubtful voxels by their neighbours' votes and by the target's own intensities.

Registered atlases keep some of their own anatomy: young ones give an old brain too much white matter. So the votes
are first scored, and then freed of their lean at each boundary that intensity can place.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._core.progress import Progress
from ..._kernels.neighbours import SUPPORTS, candidate_support
from ..._kernels.threads import at_once
from ..fitted import RECALL, SETTLING_WEIGHTS
from ..preparation.work_grid import PreparedScan
from .appearance import Appearance
from .shares import CANDIDATES, Shares

FEATURES = (*SUPPORTS, "plausible", "evidence")
_SURE = 0.999
_FLOOR = 0.01
_TOLERANCE = 0.45  # standard deviations, within which a neighbour's intensity is alike
_SHARPNESS = 4  # the power of a boundary's separation by which intensity counts there
_LEARNED_SAY = 0.6
_UNDECIDED = 1.5  # log odds
_ROUNDS, _STEADY_VOXELS, _GREATEST_LEAN, _CURVATURE = 3, 30, 4.0, 0.18
_CHUNK = 25_000
_FIRST, _SECOND = np.array(list(itertools.combinations(range(CANDIDATES), 2))).T


@dataclass(frozen=True, eq=False)
class Ballot:
    """All that is known of a scan once the atlases have voted.

    Attributes:
        weighted: The shares of the patch votes.
        plain: Those of one vote for each atlas, with the same label values.
        intensities: Of each foreground voxel: 8-bit, without the bias field, on the scale of the `appearance`.
    """

    scan: PreparedScan
    weighted: Shares
    plain: Shares
    appearance: Appearance
    intensities: np.ndarray

    @property
    def doubtful(self) -> np.ndarray:
        lead = self.weighted.shares[:, 0]
        return np.flatnonzero((lead > 0) & (lead < _SURE))


@dataclass(frozen=True, eq=False)
class Contests:
    """Some doubtful voxels, with [voxel, candidate] `labels`. The other arrays are [voxel, pair of candidates].

    Attributes:
        logits: Of each candidate; minus infinity for a spare one.
        boundary: The pair's row in the appearance, with the lower label first.
        evidence: What intensity says for the lower label.
        says: [voxel, pair, 2]: what a log odds for the lower label adds to each of the pair's two logits.
    """

    rows: np.ndarray
    labels: np.ndarray
    logits: np.ndarray
    boundary: np.ndarray
    evidence: np.ndarray
    says: np.ndarray

    def shifts(self, log_odds: np.ndarray) -> np.ndarray:
        """[voxel, candidate], from [voxel, pair]."""
        shifts = np.zeros(self.labels.shape, np.float32)
        for pair, ends in enumerate(zip(_FIRST, _SECOND, strict=True)):
            for end, candidate in enumerate(ends):
                shifts[:, candidate] += self.says[:, pair, end] * log_odds[:, pair]
        return shifts


def contests(ballot: Ballot, rows: np.ndarray) -> tuple[Contests, np.ndarray]:
    """The contests at these rows, and their [voxel, candidate, feature] FEATURES, of which the logits are sums."""
    scan, looks = ballot.scan, ballot.appearance
    places = np.array(np.unravel_index(scan.inside[rows], scan.mask.shape), np.int32).T.copy()
    weighted, plain = ((shares.indices, shares.shares) for shares in (ballot.weighted, ballot.plain))
    labels, support = candidate_support(places, scan.rows, scan.standardised, weighted, plain, _TOLERANCE)
    intensity, near = ballot.intensities[rows, None], support[..., 0] + support[..., 1]
    first, second = labels[:, _FIRST], labels[:, _SECOND]
    boundary = looks.rows(np.minimum(first, second), np.maximum(first, second)) * (near[:, _SECOND] > 0)
    # A candidate is set against the other two in proportion to their support.
    rivals = _along_rows(np.add, near) - near + np.float32(1e-9)
    says = np.stack([near[:, _SECOND] / rivals[:, _FIRST], -near[:, _FIRST] / rivals[:, _SECOND]], axis=2)
    says *= (np.where(first < second, 1, -1).astype(np.float32) * looks.separation[boundary] ** _SHARPNESS)[..., None]
    found = Contests(rows, labels, near, boundary, looks.evidence[boundary, intensity], says)

    features = np.empty((*labels.shape, len(FEATURES)), np.float32)
    features[..., :-2] = np.log(support + np.float32(_FLOOR))
    np.log(looks.plausible[looks.rows(labels, labels), intensity] + np.float32(_FLOOR), out=features[..., -2])
    features[..., -1] = found.shifts(found.evidence)
    # Not a matrix product: for one so narrow, OpenBLAS raises spurious floating-point warnings.
    logits = np.einsum("ncf,f->nc", features, np.array(SETTLING_WEIGHTS, np.float32))
    return replace(found, logits=np.where(near > 0, logits, np.float32(-np.inf))), features


def settled(ballot: Ballot, learned: Shares | None, progress: Progress) -> Shares:
    """Probabilities for the three likeliest labels. `learned` is the opinion of a collection's own correction."""

    def scored(rows: np.ndarray) -> Contests:
        found = contests(ballot, rows)[0]
        if learned is None:
            return found
        same = found.labels[:, :, None] == learned.indices[rows, None]
        opinion = np.log((same * learned.shares[rows, None]).sum(axis=2) + np.float32(1e-3))
        return replace(found, logits=(1 - _LEARNED_SAY) * found.logits + _LEARNED_SAY * opinion)

    parts = [part for some, _ in progress.each(list(_batches(ballot.doubtful))) for part in at_once(scored, some)]
    lean = _lean(parts, len(ballot.appearance.separation))
    indices, shares = ballot.weighted.indices.copy(), ballot.weighted.shares.copy()

    def decide(part: Contests) -> None:
        found = np.float32(RECALL) * softmax(part.logits - part.shifts(lean[part.boundary]))
        order = np.argsort(-found, axis=1, kind="stable")
        indices[part.rows], shares[part.rows] = (np.take_along_axis(a, order, 1) for a in (part.labels, found))

    if parts:
        at_once(decide, parts)
    return replace(ballot.weighted, indices=indices, shares=shares)


def _batches(rows: np.ndarray) -> Iterator[list[np.ndarray]]:
    chunks = [rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)]
    return (chunks[start : start + 4] for start in range(0, len(chunks), 4))


def _lean(parts: list[Contests], boundaries: int) -> np.ndarray:
    """For each boundary, how far the scores favour its lower label where intensity favours neither.

    There the two should be even. Lesions and other odd voxels lie far from that intensity, so do not count.
    """
    lean = np.zeros(boundaries, np.float32)

    def undecided(part: Contests) -> Contests:
        telling = (np.abs(part.evidence) < _UNDECIDED) & (_along_rows(np.maximum, np.abs(part.says))[..., 0] > 0.02)
        keep = np.flatnonzero(_along_rows(np.logical_or, telling))
        return Contests(*(array.take(keep, axis=0) for array in vars(part).values()))

    def sums(part: Contests) -> np.ndarray:
        chance = softmax(part.logits - part.shifts(lean[part.boundary]))
        first, second = chance[:, _FIRST], chance[:, _SECOND]
        lower = np.where(part.labels[:, _FIRST] < part.labels[:, _SECOND], first, second) / (first + second + 1e-9)
        weight = np.square(first + second) * (np.abs(part.evidence) < _UNDECIDED)
        excess = weight * (lower - 1 / (1 + np.exp(-part.evidence)))
        return np.array([np.bincount(part.boundary.ravel(), w.ravel(), boundaries) for w in (excess, weight)])

    if parts:
        few = at_once(undecided, parts)
        for _ in range(_ROUNDS):  # Newton's steps. A shift moves both of a pair's logits, hence the half.
            excess, weight = np.sum(at_once(sums, few), axis=0)
            lean += 0.5 * excess / (_CURVATURE * (weight + _STEADY_VOXELS))
            np.clip(lean, -_GREATEST_LEAN / 2, _GREATEST_LEAN / 2, out=lean)
    return lean


def softmax(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits - _along_rows(np.maximum, logits))
    return odds / _along_rows(np.add, odds)


def _along_rows(function: np.ufunc, rows: np.ndarray) -> np.ndarray:
    """Reduce the last axis, and keep it. On one so short, numpy's own reduction is ten times as slow."""
    return reduce(function, np.moveaxis(rows, -1, 0))[..., None]
