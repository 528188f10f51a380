"""Several opinions of where each landmark lies, [opinion, landmark, 3] in mm: their consensus, and its likely error.

The constants were chosen on landmarks derived from the labels of eight atlases.
"""

from __future__ import annotations

import numpy as np

from ..._core.grid import apply_matrix
from ..registration import Correspondence

_DIRECT_WEIGHT = 3.0  # beside 1 for each detour
_SOFTNESS_MM, _RING_MM = 1.0, 10.0  # in a human brain
_ROUNDS = 20
_DETOUR_SPREAD = 6.0  # as a multiple of that of direct registrations, which share most of their errors
_SPREAD_EXPONENT, _ERROR_FACTOR = 0.3, 1.35


def spread_mm(opinions: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Return the root mean square distance of each landmark's opinions from its point in `around`."""
    return np.sqrt(np.square(opinions - around).sum(axis=2).mean(axis=0))


def consensus(direct: np.ndarray, detours: np.ndarray, scale: float) -> np.ndarray:
    """Combine the `direct` match of each landmark with those by `detours` through other scans, as [landmark, 3].

    It is a weighted geometric median, which is soft within a millimetre. So a route that went astray counts little.
    """
    opinions = np.concatenate([direct[None], detours])
    priors = np.array([_DIRECT_WEIGHT, *np.ones(len(detours))])[:, None]
    middle = direct
    for _ in range(_ROUNDS):
        weights = priors / np.hypot(scale * _SOFTNESS_MM, np.linalg.norm(opinions - middle, axis=2))
        middle = (weights[..., None] * opinions).sum(axis=0) / weights.sum(axis=0)[:, None]
    return middle


def distortion_mm(found: Correspondence, points_lps: np.ndarray, scale: float) -> np.ndarray:
    """Measure how differently the surroundings of each point move from the point itself, beyond the affine map."""
    ring = points_lps + scale * _RING_MM * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, None]
    flat = ring.reshape(-1, 3)
    shifts = (found.move(flat) - apply_matrix(found.first_to_second, flat)).reshape(ring.shape)
    return spread_mm(shifts[1:], shifts[0])


def likely_error_mm(distortion: np.ndarray, direct_spread: np.ndarray, detour_spread: np.ndarray | None) -> np.ndarray:
    """Estimate each match's error, which grows where the two anatomies differ and where registrations disagree."""
    spread = direct_spread if detour_spread is None else np.sqrt(direct_spread * detour_spread / _DETOUR_SPREAD)
    return _ERROR_FACTOR * distortion ** (1 - _SPREAD_EXPONENT) * spread**_SPREAD_EXPONENT
