"""Each landmark's attributes, learned from its sources and from simulated warps and contrasts of them (equation 6).

Only the finest resolution is used, since the coarser ones told nothing that a registration does not.
"""

from __future__ import annotations

import numpy as np

from ..._core.grid import Grid
from .frames import whitening
from .patches import cubes
from .vectors import WaveletAttributes

RADIUS = 9
"""How many steps from a point its attributes see."""
_SIMULATIONS, _WARP, _GAMMA = 3, 0.08, 0.12
_OWN_SHARE = 0.3  # of a landmark's covariance; the rest is what all landmarks have in common
_RIDGE = 0.1


def attributes_at(blocks: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The attributes at (m, 3) steps (x, y, z) from the centre of each of [point, z, y, x] cubes: [point, m, 12]."""
    count, side = blocks.shape[:2]
    centres = side // 2 + np.arange(count)[:, None] * np.array([0.0, 0, side])
    return WaveletAttributes(blocks.reshape(-1, side, side), resolutions=1).at(centres[:, None] + shifts)


def examples(voxels: np.ndarray, grid: Grid, points_lps: np.ndarray, steps_lps: np.ndarray) -> np.ndarray:
    """A source's attributes at its points, as it is and under simulated changes: [example, point, 12]."""
    rng = np.random.default_rng(0)
    changes = [(np.eye(3) + rng.normal(0, _WARP, (3, 3)), rng.lognormal(0, _GAMMA)) for _ in range(_SIMULATIONS)]
    found = []
    for warp, gamma in [(np.eye(3), 1.0), *changes]:
        blocks = 255 * (cubes(voxels, grid, points_lps, steps_lps @ warp, RADIUS) / 255) ** np.float32(gamma)
        found.append(attributes_at(blocks, np.zeros((1, 3)))[:, 0])
    return np.array(found)


def learned_distances(learned: np.ndarray, weights: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """The squared Mahalanobis distance of each point's [point, m, 12] candidates from its examples, as [point, m].

    The examples are [example, point, 12], with [example, point] weights. A point with none has the distance 0.
    """
    known = weights.sum(axis=0) > 0
    shares = weights / np.where(known, weights.sum(axis=0), 1)
    means = np.einsum("ep,epa->pa", shares, learned)
    own = np.einsum("ep,epa,epb->pab", shares, learned - means, learned - means)
    common = own[known].mean(axis=0)
    common += np.diag(_RIDGE * np.diag(common) + 1e-4)
    matrices = np.array([whitening((1 - _OWN_SHARE) * common + _OWN_SHARE * one) for one in own])
    return known[:, None] * np.square((candidates - means[:, None]) @ matrices).sum(axis=2)
