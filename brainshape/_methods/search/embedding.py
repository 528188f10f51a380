"""A cohort in the plane, with its outliers and duplicates, from few of the similarities between its scans."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .neighbours import Compared, centred_kernel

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


def chart_cohort(compared: Compared) -> Chart:
    """It needs 3 scans."""
    count, pivots, to_pivots = len(compared.rows), compared.pivots, compared.to_pivots
    neighbours = np.array([among[:_NEIGHBOURS] for among, _ in compared.rows])
    similarities = np.array([found[:_NEIGHBOURS] for _, found in compared.rows], float)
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


def _principal_plane(to_pivots: np.ndarray, pivots: np.ndarray, duplicate_from: float) -> np.ndarray:
    """Kernel principal components of the pivots, with every scan projected on the first two (Nystrom's method)."""
    # A scan's likeness to itself or its rescan would give each such pair an axis, and set the pivots apart.
    ordinary = to_pivots[to_pivots < duplicate_from]
    kernel = centred_kernel(np.minimum(to_pivots, ordinary.max() if ordinary.size else 1), pivots)
    values, vectors = np.linalg.eigh(kernel[pivots])
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    points = kernel @ vectors * np.where(values > 1e-6, np.maximum(values, 1e-6) ** -0.5, 0)
    return points * np.where((points**3).sum(axis=0) < 0, -1, 1)  # an eigenvector's sign is arbitrary
