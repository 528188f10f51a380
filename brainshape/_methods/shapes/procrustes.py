"""Procrustes alignment: position, rotation and size are removed, and reflection never is."""

from __future__ import annotations

import numpy as np

_ROUNDS = 100


def size_mm(shape: np.ndarray) -> float:
    """Return the root mean square distance of a shape's points from their centre."""
    return float(np.sqrt(shape.var(axis=0).sum()))


def align_population(shapes: np.ndarray) -> np.ndarray:
    """Align [shape, point, axis] by generalised Procrustes analysis.

    Each result has the mean size, and their mean has the first shape's pose.
    """
    sizes = np.array([size_mm(shape) for shape in shapes])
    aligned = shapes - shapes.mean(axis=1, keepdims=True)
    aligned *= (sizes.mean() / np.where(sizes > 0, sizes, 1))[:, None, None]
    first = mean = aligned[0]
    for _ in range(_ROUNDS):
        aligned = np.array([shape @ rotation(shape, mean) for shape in aligned])
        before, mean = mean, aligned.mean(axis=0)
        if np.abs(mean - before).max() <= 1e-10 * sizes.mean():
            break
    return aligned @ rotation(mean, first) + shapes[0].mean(axis=0)


def rotation(shape: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the rotation R for which `shape @ R` lies nearest to `target`. Both shapes must be centred."""
    left, _, right = np.linalg.svd(shape.T @ target)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right
