"""What is learned of landmarks: a Gaussian of each one's attributes (Xue's equation 6), and one of their shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .frames import whitening

FEWEST_SCANS = 3
_EXPLAINED = 0.9
_LEAST_ATTRIBUTE_VARIANCE, _LEAST_SHAPE_VARIANCE_MM2 = 0.1, 0.25
_PRIOR_SAMPLES, _PRIOR_VARIANCE = 40, 0.3  # what steadies the pooled covariance of a small training set
_POSE_RIDGE_MM2 = 100.0  # keeps the pose defined for few landmarks, or for landmarks in a plane


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Principal `components` (k, d) with their `variances`, and one `residual` variance for every other direction."""

    mean: np.ndarray
    components: np.ndarray
    variances: np.ndarray
    residual: np.ndarray

    def energy(self, vectors: np.ndarray) -> np.ndarray:
        """Return the squared Mahalanobis distance of (..., d) vectors."""
        centred = vectors - self.mean
        along = np.square(centred @ self.components.T)
        return along @ (1 / self.variances - 1 / self.residual) + np.square(centred).sum(axis=-1) / self.residual

    def marginal(self, axes: np.ndarray) -> Gaussian:
        """Return the distribution of some of the coordinates, in this order."""
        if len(axes) == len(self.mean):
            return Gaussian(self.mean[axes], self.components[:, axes], self.variances, self.residual)
        loadings = np.sqrt(np.maximum(self.variances - self.residual, 0))[:, None] * self.components[:, axes]
        _, singular, components = np.linalg.svd(loadings, full_matrices=False)
        return Gaussian(self.mean[axes], components, singular**2 + self.residual, self.residual)

    def explained(self, vector: np.ndarray) -> np.ndarray:
        """Return the most likely vector within the components, given this noisy one."""
        along = self.components @ (vector - self.mean)
        return self.mean + (along * (1 - self.residual / self.variances)) @ self.components


@dataclass(frozen=True, eq=False)
class LandmarkModel:
    """What was learned of some landmarks: a Gaussian of each one's attributes, and one of their `shape`.

    `attributes` describe each landmark's `vector @ weights`, in a frame of this spacing and these intensities.
    """

    names: tuple[str, ...]
    spacing_mm: float
    intensities: np.ndarray
    weights: np.ndarray
    attributes: tuple[Gaussian, ...]
    shape: Gaussian

    def plausible(self, points_mm: np.ndarray) -> np.ndarray:
        """Return the shape of the model that lies nearest to these (n, 3) points, in their own pose."""
        linear, offset = _pose(self.shape.mean.reshape(-1, 3), points_mm, self.spacing_mm)
        return self.shape.explained(_unposed(points_mm, linear, offset)).reshape(-1, 3) @ linear + offset


def fit_attributes(vectors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, tuple[Gaussian, ...]]:
    """Fit the model's weights and each landmark's Gaussian to vectors [scan, landmark, attribute].

    It starts from one scan's `weights`.

    A few scans say little about one landmark, so the weights first take out the variation that all landmarks share.
    """
    scans, landmarks, length = vectors.shape
    residuals = ((vectors - vectors.mean(axis=0)) @ weights).reshape(-1, length)
    scatter = residuals.T @ residuals + _PRIOR_SAMPLES * _PRIOR_VARIANCE * np.eye(length)
    weights = weights @ whitening(scatter / ((scans - 1) * landmarks + _PRIOR_SAMPLES))
    return weights, tuple(fit_gaussian(one @ weights, _LEAST_ATTRIBUTE_VARIANCE) for one in vectors.swapaxes(0, 1))


def fit_shape(points_mm: np.ndarray, spacing_mm: float = 1.0) -> Gaussian:
    """Fit a Gaussian to points [scan, landmark, 3] in one frame, once each scan's affine pose is taken off."""
    aligned = [_unposed(points, *_pose(points_mm.mean(axis=0), points, spacing_mm)) for points in points_mm]
    return fit_gaussian(np.array(aligned), _LEAST_SHAPE_VARIANCE_MM2 * min(spacing_mm, 1) ** 2)


def fit_gaussian(samples: np.ndarray, least_variance: float) -> Gaussian:
    """Fit a Gaussian to (n, d) samples, with the fewest components that explain _EXPLAINED of their variance."""
    count, length = samples.shape
    variances, components = _principal(samples)
    kept = int(np.searchsorted(np.cumsum(variances), _EXPLAINED * variances.sum())) + 1
    kept = min(kept, count - 2, length - 1)
    # Few samples lie almost within their own components, so the residual is measured on samples that are left out.
    misses = []
    for fold in np.array_split(np.arange(count), min(count, 10)):
        others = np.delete(samples, fold, axis=0)
        centred, axes = samples[fold] - others.mean(axis=0), _principal(others)[1][: min(kept, len(others) - 1)]
        misses.extend(np.square(centred - centred @ axes.T @ axes).sum(axis=1))
    residual = max(float(np.mean(misses)) / (length - kept), least_variance)
    return Gaussian(samples.mean(axis=0), components[:kept], variances[:kept] + residual, np.array(residual))


def _principal(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances along the principal components of (n, d) samples, and those components as rows."""
    _, singular, components = np.linalg.svd(samples - samples.mean(axis=0), full_matrices=False)
    return singular**2 / (len(samples) - 1), components


def _unposed(points_mm: np.ndarray, linear: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Undo the affine map from `_pose` on (n, 3) points, and flatten them into one vector."""
    return ((points_mm - offset) @ np.linalg.inv(linear)).ravel()


def _pose(points_mm: np.ndarray, onto_mm: np.ndarray, spacing_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit the affine map for which `points_mm @ linear + offset` lies nearest to `onto_mm`. Both are (n, 3)."""
    centred, ridge = points_mm - points_mm.mean(axis=0), _POSE_RIDGE_MM2 * min(spacing_mm, 1) ** 2 * np.eye(3)
    linear = np.linalg.solve(centred.T @ centred + ridge, centred.T @ onto_mm + ridge)
    return linear, onto_mm.mean(axis=0) - points_mm.mean(axis=0) @ linear
