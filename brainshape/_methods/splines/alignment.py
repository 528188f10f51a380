"""Least-squares alignment of corresponding points."""

from __future__ import annotations

import numpy as np

_FLAT = 1e-3  # a direction with less than this share of the points' spread says nothing of the map


def align_points(source: np.ndarray, target: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Fit a "rigid", "similarity" or "affine" map from (n, d) source to target, as its linear part and its offset.

    What points in a line or a plane leave open is settled by the simpler kind, and at last by the identity.
    """
    linear = np.eye(source.shape[1])
    if kind == "none":
        return linear, np.zeros(len(linear))
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    if (spread := np.sum(a * a)) > 1e-12:
        left, _, right = np.linalg.svd(b.T @ a + 1e-9 * spread * linear)
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        linear = left @ right
        if kind != "rigid":
            linear *= np.sum(b * (a @ linear.T)) / spread
        if kind == "affine":
            linear += np.linalg.lstsq(a, b - a @ linear.T, rcond=_FLAT)[0].T
    return linear, target.mean(axis=0) - linear @ source.mean(axis=0)
