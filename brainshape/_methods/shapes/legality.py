"""The classifier of legal and illegal variation: a limit on the geodesic distance from the mean."""

from __future__ import annotations

import numpy as np
from scipy.stats import median_abs_deviation

_DEVIATIONS = 3
_LEAST_SPREAD = 0.15  # a few shapes can be alike in distance by chance
_LEAST_DISTANCE = 1e-4


def legal_limit(geodesic: np.ndarray) -> float:
    """Three robust deviations above the median, in logarithms. It assumes that most of the shapes are legal."""
    logs = np.log(np.maximum(geodesic, _LEAST_DISTANCE))
    spread = max(median_abs_deviation(logs, scale="normal"), _LEAST_SPREAD)
    return float(np.exp(np.median(logs) + _DEVIATIONS * spread))
