"""The linear shape model, and its Mahalanobis distance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.progress import SILENT, Progress
from ..._core.results import Result

_EXPLAINED = 0.95
_MOST_FOLDS = 50
_LEAST_DEVIATION_MM = 1e-3  # so that rounding among identical shapes is not taken for variation


@dataclass(frozen=True, eq=False)
class ShapeModel(Result):
    """Principal components of aligned shapes, with the variance that they leave spread over all other directions.

    Attributes:
        mean_lps: (points, axes).
        modes: (modes, points, axes), orthonormal; the fewest that explain 95% of the variance.
        deviations_mm: The standard deviation along each mode.
        residual_mm: That along any other direction.
    """

    mean_lps: np.ndarray
    modes: np.ndarray
    deviations_mm: np.ndarray
    residual_mm: float

    def shape(self, weights: np.ndarray) -> np.ndarray:
        """The shape that lies so many standard deviations along each mode."""
        return self.mean_lps + np.tensordot(weights * self.deviations_mm, self.modes, 1)

    def mahalanobis(self, shape_lps: np.ndarray) -> float:
        offset = shape_lps - self.mean_lps
        along = np.tensordot(self.modes, offset, 2)
        rest = offset - np.tensordot(along, self.modes, 1)
        return float(np.sqrt(np.sum((along / self.deviations_mm) ** 2) + np.sum((rest / self.residual_mm) ** 2)))


def fit_model(aligned_lps: np.ndarray) -> ShapeModel:
    """Fit the linear model to two or more aligned shapes, [shape, point, axis] in millimetres."""
    mean = aligned_lps.mean(axis=0)
    _, singular, modes = np.linalg.svd((aligned_lps - mean).reshape(len(aligned_lps), -1), full_matrices=False)
    least_mm = _LEAST_DEVIATION_MM * (min(float(np.ptp(mean, axis=0).max()) / 10, 1) or 1)
    variances = singular**2 / (len(aligned_lps) - 1)
    # One direction of real variation is always left over, to say how far a new shape may stray from the modes.
    most = max(int(np.count_nonzero(variances > least_mm**2)) - 1, 0)
    kept = min(int(np.searchsorted(np.cumsum(variances), _EXPLAINED * variances.sum())) + 1, most)
    residual = max(float(np.sqrt(variances[kept:].sum() / (mean.size - kept))), least_mm)
    return ShapeModel(mean, modes[:kept].reshape(kept, *mean.shape), np.sqrt(variances[:kept]), residual)


def held_out_mahalanobis(aligned_lps: np.ndarray, progress: Progress = SILENT) -> np.ndarray:
    """Return each shape's distance under a model made without it.

    In its own model an odd shape gets a mode to itself.
    """
    folds, distances = np.arange(len(aligned_lps)) % _MOST_FOLDS, np.empty(len(aligned_lps))
    for fold, _ in progress.each(range(folds.max() + 1)):
        model = fit_model(aligned_lps[folds != fold])
        distances[folds == fold] = [model.mahalanobis(shape) for shape in aligned_lps[folds == fold]]
    return distances
