"""Procrustes alignment: position, rotation and size are removed, and reflection never is."""

from __future__ import annotations

import numpy as np

_TURNED = np.radians(30)
_ROUNDS = 100


def size_mm(shape: np.ndarray) -> float:
    """Return the root mean square distance of a shape's points from their centre."""
    return float(np.sqrt(shape.var(axis=0).sum()))


def align_population(shapes: np.ndarray) -> np.ndarray:
    """Align [shape, point, axis] by generalised Procrustes analysis.

    Each result has the mean size, and their mean has the first shape's pose, unless that is turned against most.
    """
    sizes = np.array([size_mm(shape) for shape in shapes])
    aligned = shapes - shapes.mean(axis=1, keepdims=True)
    aligned *= (sizes.mean() / np.where(sizes > 0, sizes, 1))[:, None, None]
    first = mean = aligned[_usually_posed(aligned)]
    for _ in range(_ROUNDS):
        aligned = np.array([shape @ rotation(shape, mean) for shape in aligned])
        before, mean = mean, aligned.mean(axis=0)
        if np.abs(mean - before).max() <= 1e-10 * sizes.mean():
            break
    return aligned @ rotation(mean, first) + shapes[0].mean(axis=0)


def _usually_posed(centred: np.ndarray) -> int:
    """The first shape in the pose that most have, if they share one. A report's anatomical directions rest on it."""
    turns = np.array([rotation(shape, centred[0]).ravel() for shape in centred])
    typical = turns[np.argmax(turns @ turns.sum(axis=0))]
    near = turns @ typical > 1 + 2 * np.cos(_TURNED)  # the trace of the turn between two
    return int(near.argmax()) if near.mean() > 0.5 else 0


def rotation(shape: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the rotation R for which `shape @ R` lies nearest to `target`. Both shapes must be centred."""
    left, _, right = np.linalg.svd(shape.T @ target)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right
