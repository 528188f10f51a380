"""Ordinary least squares of many measures on one design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats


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
    """Fit the design to each measure of [scan, measure] values, by least squares. No measure may be constant."""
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
