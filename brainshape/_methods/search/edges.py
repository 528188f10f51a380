"""A scan's edge voxels, with the orientation and curvature of the level set through each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._kernels.edges import diffuse, hysteresis, level_set_shape, mark_maxima
from ..._kernels.filters import gaussian

DIFFUSION_STEPS = 3
SIGMA_VOXELS = 1.0
# Fractions of the scan's intensity range; the slopes are per voxel.
DIFFUSION_CONTRAST = 0.05
WEAK_SLOPE, STRONG_SLOPE = 0.02, 0.04

NORMAL, CURVATURES = slice(0, 3), slice(3, 5)
FEATURE_COUNT = 5


@dataclass(frozen=True, eq=False)
class Edges:
    """The edge voxels of a scan on the reference grid.

    Attributes:
        indices_ijk: (n, 3) int16.
        features: (n, 5) float32: the unit normal (i, j, k) from dark to bright, then the larger and the smaller
            principal curvature in 1 / voxel, positive around a bright ball.
        shape: The shape of an array on the grid, [k, j, i].
    """

    indices_ijk: np.ndarray
    features: np.ndarray
    shape: tuple[int, ...]


def find_edges(voxels: np.ndarray, known: np.ndarray) -> Edges:
    """Find Canny's edges after edge-preserving filtering, whatever the intensities' scale and offset.

    Args:
        voxels: Intensities on an isotropic grid, [k, j, i].
        known: False beyond the scan's field of view. The voxels there have no effect.
    """
    if voxels.ndim != 3 or known.shape != voxels.shape:
        raise ValueError(f"Edges need a volume and a mask of its shape, not {voxels.shape} and {known.shape}")
    known = np.ascontiguousarray(known, bool)
    low, high = _intensity_range(voxels, known)
    if high <= low:
        return Edges(np.empty((0, 3), np.int16), np.empty((0, FEATURE_COUNT), np.float32), voxels.shape)
    scaled = np.zeros(voxels.shape, np.float32)
    np.subtract(voxels, np.float32(low), out=scaled, where=known)
    scaled /= np.float32(high - low)
    smoothed = gaussian(diffuse(scaled, known, DIFFUSION_CONTRAST, DIFFUSION_STEPS), SIGMA_VOXELS)
    if not known.all():
        # Averaging over known voxels alone carries the scan past the end of its field of view without a step.
        weights = gaussian(known, SIGMA_VOXELS)
        smoothed /= np.maximum(weights, np.float32(1e-6), out=weights)
    indices = hysteresis(mark_maxima(smoothed, known, WEAK_SLOPE, STRONG_SLOPE))
    return Edges(indices, level_set_shape(smoothed, indices), voxels.shape)


def _intensity_range(voxels: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """Return the known voxels' 0.5th and 99.5th percentiles, or their extremes if those two are equal."""
    sparse = voxels[::2, ::2, ::2][known[::2, ::2, ::2]]
    low, high = np.percentile(sparse, [0.5, 99.5]) if sparse.size else (0, 0)
    if high <= low and known.any():
        low, high = voxels[known].min(), voxels[known].max()
    return float(low), float(high)
