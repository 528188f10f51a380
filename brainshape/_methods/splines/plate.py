"""The clamped-plate spline (equations 1 and 2): the smoothest displacement through the knots within the ball."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import brentq

from ..._core.errors import InputError
from ..._kernels.splines import KINDS, gram
from .ball import Ball

_JITTER = 1e-13  # keeps G positive definite in floating point when knots nearly meet


@dataclass(frozen=True)
class Metric:
    """The cost of moving knots in the unit ball. A ridge lets them slip against the flow, for inexact matching."""

    kind: int
    ridge: float = 0.0

    def matrix(self, knots: np.ndarray) -> np.ndarray:
        """Return the paper's G between (3, n) knots, with the ridge added to its diagonal."""
        matrix = gram(self.kind, knots, knots)
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        diagonal += _JITTER * diagonal + self.ridge
        return matrix

    def momenta(self, knots: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        """Solve for the paper's alpha, (3, n): the spline's coefficients that give the knots these velocities."""
        matrix = self.matrix(knots)
        _, momenta, failed = dposv(matrix.T, velocities.T, lower=True)
        return np.ascontiguousarray((np.linalg.lstsq(matrix, velocities.T, rcond=None)[0] if failed else momenta).T)


def kind_of(kernel: str | None, dimensions: int) -> int:
    """Return a Green's function's number in KINDS.

    The default is the paper's: biharmonic in 2-D, and triharmonic in 3-D.
    """
    key = dimensions, kernel or ("biharmonic" if dimensions == 2 else "triharmonic")
    if key not in KINDS:
        raise InputError("kernel", f"there is no {key[1]!r} in {dimensions}-D", "Give biharmonic or triharmonic")
    return KINDS[key]


def unit_knots(source_lps: np.ndarray, target_lps: np.ndarray, ball: Ball) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check the knots, and return source and target as (3, n) in the unit ball, with repeated pairs left out.

    The third result is the column that each given pair has there.
    """
    if np.shape(source_lps) != np.shape(target_lps) or not len(source_lps):
        cause = f"their arrays have the shapes {np.shape(source_lps)} and {np.shape(target_lps)}"
        raise InputError("the knots", cause, "Give one target for each of one or more sources")
    if (outside := np.flatnonzero(~(ball.contains(source_lps) & ball.contains(target_lps)))).size:
        raise InputError("the knots", f"point {outside[0] + 1} is not inside the ball", "Give a larger ball")
    pairs = np.hstack([ball.to_unit(source_lps), ball.to_unit(target_lps)])
    _, first, group = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    kept, columns = np.unique(first[group.ravel()], return_inverse=True)
    return pairs[kept, :3].T.copy(), pairs[kept, 3:].T.copy(), columns


def ridge_for_miss(kind: int, source: np.ndarray, target: np.ndarray, miss: float) -> float:
    """Find the ridge at which a clamped plate misses the targets by `miss`, a root mean square in the unit ball."""
    values, vectors = np.linalg.eigh((gram(kind, source, source) + gram(kind, target, target)) / 2)
    values, power = np.maximum(values, 0), np.sum(((target - source) @ vectors) ** 2, axis=0)

    def excess(log_ridge: float) -> float:
        return float(np.mean(power / (1 + values * np.exp(-log_ridge)) ** 2) - miss**2)

    low, high = -25.0, 15.0
    return float(np.exp(low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high)))
