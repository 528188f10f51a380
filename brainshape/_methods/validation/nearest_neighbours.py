"""How well a similarity finds the neighbours that registration finds (Zhu et al., section 3)."""

from __future__ import annotations

import math

import numpy as np

from ..._kernels.sampling import affine_positions, sample
from ..preparation.work_grid import PreparedScan
from ..registration.correspondence import FIELD_STEPS, Correspondence

_LEAST_RADIUS = 1e-6  # two scans that differ only in brightness lie at a distance of 0


def elastic_distance(first: PreparedScan, second: PreparedScan, found: Correspondence) -> float:
    """Return the root mean square, over the anatomy, of the gradient of the displacement beyond the affine map."""
    if found.field is None:
        return 0.0
    inside, spacing_mm = np.zeros(found.field.shape[1:], bool), np.zeros(3)
    for scan, nodes_to_lps in ((first, found.nodes_to_first), (second, found.nodes_to_second)):
        positions = affine_positions(scan.grid.lps_to_index @ nodes_to_lps, inside.shape)
        inside |= sample(scan.mask.view(np.uint8), positions) > 0.5
        spacing_mm += np.linalg.norm(nodes_to_lps[:3, :3], axis=0) / 2
    energy = 0.0
    for part, part_mm in zip(found.field.astype(np.float32), spacing_mm, strict=True):
        for slope, along_mm in zip(np.gradient(part), spacing_mm[::-1], strict=True):
            energy += np.square(slope[inside]).mean(dtype=float) * (part_mm / along_mm) ** 2
    return 2 * math.sqrt(energy) / FIELD_STEPS  # each scan moves half of the way


def best(scores: np.ndarray, k: int) -> np.ndarray:
    """Return the positions of the k highest scores, from the highest down."""
    return np.argsort(-scores, kind="stable")[:k]


def agreement(scores: np.ndarray, distances: np.ndarray, k: int) -> tuple[float, float]:
    """Return one query's accuracy, pi, and its radius ratio, gamma, for its k nearest neighbours.

    `scores` are its similarities to the other scans, and `distances` its true distances from them.
    """
    true, ranking = best(-distances, k), best(scores, len(scores))
    places = np.flatnonzero(np.isin(ranking, true))
    distances = np.maximum(distances, _LEAST_RADIUS)
    return float(np.mean(places < k)), float(distances[ranking[: places[-1] + 1]].max() / distances[true].max())


def chance_agreement(distances: np.ndarray, k: int) -> tuple[float, float]:
    """Return the means of pi and gamma over every possible ranking."""
    ordered = np.sort(np.maximum(distances, _LEAST_RADIUS))
    # The ball shrinks past the j farthest scans if all of them rank behind the k nearest: once in C(k + j, k).
    steps = np.diff(ordered[k - 1 :])[::-1]
    radius = ordered[-1] - sum(step * (1 / math.comb(k + j, k)) for j, step in enumerate(steps, 1))
    return k / len(distances), float(radius / ordered[k - 1])


def regression(scores: np.ndarray, distances: np.ndarray) -> tuple[float, float]:
    """Return the R squared of a straight line, and its slope in standard deviations, which is Pearson's r."""
    if np.ptp(scores) == 0 or np.ptp(distances) == 0:
        return 0.0, 0.0
    slope = float(np.corrcoef(scores, distances)[0, 1])
    return slope**2, slope
