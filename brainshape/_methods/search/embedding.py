"""A cohort in the plane, with its outliers and duplicates, from few of the similarities between its scans."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.progress import Progress

Scores = Callable[[int, np.ndarray], np.ndarray]
"""The similarities of one scan to some others, all by position."""

_CANDIDATES = 32
_NEIGHBOURS = 10
_RANK = 5  # of the neighbour that sets the scale, so that up to four rescans of a person do not
_DUPLICATE_SHARE = 0.5  # of the usual distance to that neighbour
_OUTLIER_DEVIATIONS = 3.5
_LEAST_DEVIATION = 0.03  # of the usual distance, so that a very even cohort has no outliers


@dataclass(frozen=True)
class Chart:
    """Arrays by scan. `typicality` is the similarity to the neighbour of rank `rank`."""

    points: np.ndarray
    nearest: np.ndarray
    nearest_similarity: np.ndarray
    typicality: np.ndarray
    rank: int
    outlier_below: float
    duplicate_from: float
    duplicates: list[tuple[int, int, float]]


def chart_cohort(count: int, pivots: np.ndarray, scores: Scores, progress: Progress) -> Chart:
    """Every scan is compared with the `pivots`, a sample of them, and then with its likely neighbours. It needs 3."""
    to_pivots, everyone = np.empty((count, len(pivots)), np.float32), np.arange(count)
    for n, _ in progress.part(0, 0.7, "Comparing the scans").each(range(len(pivots))):
        to_pivots[:, n] = scores(int(pivots[n]), everyone)
    neighbours, similarities = _neighbours(to_pivots, pivots, scores, progress.part(0.7, 1, "Finding neighbours"))
    rank = min(_RANK, (count + 1) // 2)
    typicality = similarities[:, rank - 1]
    usual = float(np.median(typicality))
    deviation = max(1.4826 * float(np.median(np.abs(typicality - usual))), _LEAST_DEVIATION * (1 - usual))
    duplicate_from = 1 - _DUPLICATE_SHARE * (1 - usual)
    pairs = {
        (min(a, b), max(a, b)): float(similarities[a, n])
        for a, n in np.argwhere(similarities >= duplicate_from).tolist()
        for b in [int(neighbours[a, n])]
    }
    return Chart(
        _principal_plane(to_pivots, pivots, duplicate_from),
        neighbours[:, 0],
        similarities[:, 0],
        typicality,
        rank,
        usual - _OUTLIER_DEVIATIONS * deviation,
        duplicate_from,
        sorted(((a, b, similarity) for (a, b), similarity in pairs.items()), key=lambda pair: (-pair[2], pair)),
    )


def _neighbours(
    to_pivots: np.ndarray, pivots: np.ndarray, scores: Scores, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """[scan, rank] positions and similarities. Scans that are alike also score alike with the pivots."""
    count = len(to_pivots)
    column = {int(scan): n for n, scan in enumerate(pivots)}
    others = np.setdiff1d(np.arange(count), pivots)
    profiles = to_pivots[others] - to_pivots.mean(axis=0)
    lengths = (profiles**2).sum(axis=1)
    shape = count, min(_NEIGHBOURS, count - 1)
    neighbours, similarities = np.empty(shape, int), np.empty(shape)
    for scan, _ in progress.each(range(count)):
        if scan in column:
            among, found = np.arange(count), to_pivots[:, column[scan]]
        else:
            distances = lengths - 2 * (profiles @ profiles[np.searchsorted(others, scan)])
            likely = others[np.argsort(distances, kind="stable")[: _CANDIDATES + 1]]
            among, found = np.r_[pivots, likely], np.r_[to_pivots[scan], scores(scan, likely).astype(np.float32)]
        best = np.argsort(np.where(among == scan, np.inf, -found), kind="stable")[: shape[1]]
        neighbours[scan], similarities[scan] = among[best], found[best]
    return neighbours, similarities


def _principal_plane(to_pivots: np.ndarray, pivots: np.ndarray, duplicate_from: float) -> np.ndarray:
    """Kernel principal components of the pivots, with every scan projected on the first two (Nystrom's method)."""
    # A scan's likeness to itself or its rescan would give each such pair an axis, and set the pivots apart.
    ordinary = to_pivots[to_pivots < duplicate_from]
    kernel = np.minimum(to_pivots, ordinary.max() if ordinary.size else 1).astype(float)
    kernel -= kernel[pivots].mean(axis=0)
    kernel -= kernel.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(kernel[pivots])
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    points = kernel @ vectors * np.where(values > 1e-6, np.maximum(values, 1e-6) ** -0.5, 0)
    return points * np.where((points**3).sum(axis=0) < 0, -1, 1)  # an eigenvector's sign is arbitrary
