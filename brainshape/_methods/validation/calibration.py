"""Whether a result's confidence means what it says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

BINS = 10


@dataclass(frozen=True, eq=False)
class Calibration:
    """For each tenth of the range of confidence: its voxels, the sum of their confidence, and how many are right."""

    voxels: np.ndarray
    confidence: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, confidence: np.ndarray, right: np.ndarray) -> Calibration:
        """Bin voxels by their confidence, from 0 to 1. `right` says whether each one's label is the true one."""
        bins = np.minimum((confidence * BINS).astype(np.intp), BINS - 1)
        return cls(*(np.bincount(bins, weights, BINS) for weights in (None, confidence, right)))

    def __add__(self, other: Calibration) -> Calibration:
        return Calibration(self.voxels + other.voxels, self.confidence + other.confidence, self.right + other.right)

    @property
    def error(self) -> float:
        """The expected calibration error: the gap between confidence and accuracy, averaged over the voxels."""
        return float(np.abs(self.confidence - self.right).sum() / self.voxels.sum())
