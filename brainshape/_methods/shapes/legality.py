"""The classifier of legal and illegal variation: a limit on the geodesic distance from the mean."""

from __future__ import annotations

import numpy as np
from scipy.stats import median_abs_deviation

_DEVIATIONS = 2
_LEAST_SPREAD = 0.15  # of the median: a few shapes can be alike in distance by chance
_LEAST_DISTANCE = 1e-4


def legal_limit(geodesic: np.ndarray) -> float:
    """Return the greatest legal distance: two robust deviations above the median.

    It assumes that most of the shapes are legal.
    """
    median = max(float(np.median(geodesic)), _LEAST_DISTANCE)
    return median + _DEVIATIONS * max(float(median_abs_deviation(geodesic, scale="normal")), _LEAST_SPREAD * median)
