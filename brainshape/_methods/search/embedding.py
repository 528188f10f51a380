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
    """A cohort's map, with an entry for each scan in each array.

    `points` are (n, 2), `nearest` is each scan's most similar other, and `typicality` its similarity to its neighbour
    of rank `rank`. A typicality under `outlier_below` marks an outlier. `duplicates` lists the pairs whose similarity
    reaches `duplicate_from`, as (first, second, similarity).
    """

    points: np.ndarray
    nearest: np.ndarray
    nearest_similarity: np.ndarray
    typicality: np.ndarray
    rank: int
    outlier_below: float
    duplicate_from: float
    duplicates: list[tuple[int, int, float]]


def chart_cohort(compared: Compared) -> Chart:
    """Place a cohort of 3 scans or more in the plane, and find its outliers and duplicates."""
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
    """Project each scan on the pivots' first two kernel principal components (Nystrom's method), as (n, 2).

    `to_pivots` holds the [scan, pivot] similarities.
    """
    # A scan's likeness to itself or its rescan would give each such pair an axis, and set the pivots apart.
    ordinary = to_pivots[to_pivots < duplicate_from]
    kernel = centred_kernel(np.minimum(to_pivots, ordinary.max() if ordinary.size else 1), pivots)
    values, vectors = np.linalg.eigh(kernel[pivots])
    values, vectors = values[:-3:-1], vectors[:, :-3:-1]
    points = kernel @ vectors * np.where(values > 1e-6, np.maximum(values, 1e-6) ** -0.5, 0)
    return points * np.where((points**3).sum(axis=0) < 0, -1, 1)  # an eigenvector's sign is arbitrary
