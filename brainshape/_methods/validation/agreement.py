"""How well measured volumes agree with true ones (Bland and Altman 1986; McGraw and Wong 1996)."""

from __future__ import annotations

import numpy as np
from scipy import special


def limits_of_agreement(differences: np.ndarray) -> tuple[float, float]:
    """The range that holds a new scan's difference 19 times in 20. Student's t widens it where the scans are few."""
    count = len(differences)
    half = special.stdtrit(count - 1, 0.975) * differences.std(ddof=1) * np.sqrt(1 + 1 / count)
    return float(differences.mean() - half), float(differences.mean() + half)


def intraclass_correlation(measured: np.ndarray, true: np.ndarray) -> float | None:
    """ICC(A,1), which unlike Pearson's correlation falls with a bias or a wrong slope. None if nothing varies."""
    between_scans, error = np.var(measured + true, ddof=1) / 2, np.var(measured - true, ddof=1) / 2
    between_methods = len(true) * np.mean(measured - true) ** 2 / 2
    total = between_scans + error + 2 * (between_methods - error) / len(true)
    return float((between_scans - error) / total) if total > 0 else None
