"""Several opinions of where each landmark lies, [opinion, landmark, 3] in mm: their consensus, and its error bar.

The constants were chosen on landmarks derived from the labels of eight atlases, and on those of two templates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.grid import Grid, anatomy_scale, apply_matrix
from ..registration import Correspondence

_SOFTNESS_MM, _RING_MM = 1.0, 10.0  # in a human brain
_ROUNDS = 20
_DOUBTFUL_CORRELATION = 0.4
_DOUBTFUL_MM = 4.5  # an error bar at which about one point in three is over 3 mm off


def spread_mm(opinions: np.ndarray, weights: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Return the weighted mean distance of each landmark's opinions from its point in `around`."""
    return (weights * np.linalg.norm(opinions - around, axis=2)).sum(axis=0) / weights.sum(axis=0)


def consensus(opinions: np.ndarray, weights: np.ndarray, scale: float) -> np.ndarray:
    """Return each landmark's geometric median under [opinion, landmark] weights, as [landmark, 3].

    It is soft within a millimetre. So it averages opinions that agree, and one that went astray counts little.
    """
    shares = weights
    for _ in range(_ROUNDS):
        middle = (shares[..., None] * opinions).sum(axis=0) / shares.sum(axis=0)[:, None]
        shares = weights / np.hypot(scale * _SOFTNESS_MM, np.linalg.norm(opinions - middle, axis=2))
    return middle


def distortion_mm(found: Correspondence, points_lps: np.ndarray, scale: float) -> np.ndarray:
    """Measure how differently the surroundings of each point move from the point itself, beyond the affine map."""
    ring = points_lps + scale * _RING_MM * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])[:, None]
    flat = ring.reshape(-1, 3)
    shifts = (found.move(flat) - apply_matrix(found.first_to_second, flat)).reshape(ring.shape)
    return np.sqrt(np.square(shifts[1:] - shifts[0]).sum(axis=2).mean(axis=0))


class Doubts(NamedTuple):
    """For each point, what makes its error likely to be large.

    Attributes:
        distortion_mm: How much the anatomies differ around it.
        spread_mm: How far the opinions lie from it.
        vagueness_mm: How far from it the patches and attributes alone would let it lie.
        roundness: The subject's least squared gradient there over its greatest, which is low on a plain surface.
        correlation: Of the registered scans around it.
        opinions: How many count, given their weights.
    """

    distortion_mm: np.ndarray
    spread_mm: np.ndarray
    vagueness_mm: np.ndarray
    roundness: np.ndarray
    correlation: np.ndarray
    opinions: np.ndarray

    def error_mm(self, scale: float) -> np.ndarray:
        """The radius within which nine in ten true points lie, by a regression of the errors' logarithm."""
        lengths_mm = (self.distortion_mm, self.spread_mm, self.vagueness_mm)
        distortion, spread, vagueness = (np.maximum(mm / scale, 0.1) for mm in lengths_mm)
        usual = 1.98 * distortion**0.25 * spread**0.05 * vagueness**0.26 * self.opinions**-0.19 * self.roundness**-0.09
        # That regression saw no sources that part widely, and no place where there is nothing to match.
        misfit = (1 - self.correlation) / (1 - _DOUBTFUL_CORRELATION)
        return scale * np.max([usual, 2 * spread, _DOUBTFUL_MM * misfit], axis=0)


def reliability_of(error_mm: np.ndarray, grid: Grid) -> np.ndarray:
    """Rate the error bars of points on a scan with this grid from 0 to 1. Under a half they are doubtful."""
    return 0.5 ** np.square(error_mm / (_DOUBTFUL_MM * anatomy_scale(grid)))
