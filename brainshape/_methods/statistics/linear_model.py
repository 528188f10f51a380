"""Ordinary least squares of many measures on one design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

LEAST_FREEDOM = 2


@dataclass(frozen=True, eq=False)
class Design:
    """A design as two [scan, column] matrices: the columns to test, and those to adjust for.

    The `adjusted` one begins with the constant.
    """

    tested: np.ndarray
    adjusted: np.ndarray

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom."""
        return len(self.tested) - self.tested.shape[1] - self.adjusted.shape[1]

    def among(self, scans: np.ndarray) -> Design | None:
        """The design of these scans alone, or None if they cannot tell the tested effects from the others."""
        if scans.all() or not scans.any():
            return self if scans.all() else None
        adjusted = self.adjusted[scans]
        # A column is of no use once its group has no scan left.
        ranks = [np.linalg.matrix_rank(adjusted[:, : n + 1]) for n in range(adjusted.shape[1])]
        adjusted = adjusted[:, np.diff(ranks, prepend=0) > 0]
        part = Design(self.tested[scans], adjusted)
        matrix = np.hstack([part.tested, adjusted])
        return part if part.freedom >= LEAST_FREEDOM and np.linalg.matrix_rank(matrix) == matrix.shape[1] else None

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Regress the adjusted columns out of [..., scan, measure] values."""
        basis = np.linalg.qr(self.adjusted)[0]
        return values - basis @ (basis.T @ values)


@dataclass(frozen=True, eq=False)
class Fit:
    """Each `effect`, its 95% interval from `low` to `high`, and its two-sided `p`, as [tested column, measure].

    Attributes:
        z: [scan, measure]: each scan's departure from a model that was fitted without it, in that model's deviations.
        adjusted: [scan, measure]: the values as they would be if every scan had the mean of the adjusted columns.
    """

    effect: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: np.ndarray
    z: np.ndarray
    adjusted: np.ndarray


def fit_linear(design: Design, values: np.ndarray) -> Fit:
    """Fit the design to each measure of [scan, measure] values by least squares, without the scans that have NaN.

    No measure may be constant, and each must have a design `among` its other scans.
    """
    effects, scans = np.empty((4, design.tested.shape[1], values.shape[1])), np.full((2, *values.shape), np.nan)
    patterns, pattern_of = np.unique(~np.isnan(values.T), axis=0, return_inverse=True)
    for n, known in enumerate(patterns):
        measures, part = np.flatnonzero(pattern_of.ravel() == n), design.among(known)
        assert part is not None
        fit = _fit_whole(part, values[known][:, measures])
        effects[..., measures] = fit.effect, fit.low, fit.high, fit.p
        scans[:, np.flatnonzero(known)[:, None], measures] = fit.z, fit.adjusted
    return Fit(*effects, *scans)


def _fit_whole(design: Design, values: np.ndarray) -> Fit:
    count, matrix = design.tested.shape[1], np.hstack([design.tested, design.adjusted])
    basis, triangle = np.linalg.qr(matrix)
    inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    factors = inverse @ (basis.T @ values)
    misses, least = values - matrix @ factors, 1e-20 * np.square(values).sum(axis=0)
    squares = np.square(misses).sum(axis=0) + least
    error = np.sqrt(np.outer(np.square(inverse[:count]).sum(axis=1), squares / design.freedom))
    effect, reach = factors[:count], error * stats.t.ppf(0.975, design.freedom)
    # A scan that alone decides a column, as the only one of its site does, has no departure.
    room = 1 - np.square(basis).sum(axis=1, keepdims=True)
    room[room < 1e-9] = np.nan
    without = np.maximum(squares - np.square(misses) / room, least) / (design.freedom - 1)
    return Fit(
        effect,
        effect - reach,
        effect + reach,
        2 * stats.t.sf(np.abs(effect / error), design.freedom),
        misses / np.sqrt(without * room),
        values - (design.adjusted - design.adjusted.mean(axis=0)) @ factors[count:],
    )


def false_discovery(p: np.ndarray) -> np.ndarray:
    """Turn p values into Benjamini and Hochberg's q, over all of the tests."""
    return stats.false_discovery_control(p.ravel()).reshape(p.shape)
