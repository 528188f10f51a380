"""Least squares of many measures on one design, with intervals that allow for unequal spreads and repeated people."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.lazy import sparse, special, stats

LEAST_FREEDOM = 2


@dataclass(frozen=True, eq=False)
class Design:
    """A design as two [scan, column] matrices: the columns to test, and those to adjust for.

    The `adjusted` one begins with the constant. `people` gives each scan its person's number.
    """

    tested: np.ndarray
    adjusted: np.ndarray
    people: np.ndarray

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom."""
        return len(self.tested) - self.tested.shape[1] - self.adjusted.shape[1]

    @property
    def has_repeats(self) -> bool:
        return len(np.unique(self.people)) < len(self.people)

    def among(self, scans: np.ndarray) -> Design | None:
        """The design of these scans alone, or None if they cannot tell the tested effects from the others."""
        if scans.all() or not scans.any():
            return self if scans.all() else None
        adjusted = self.adjusted[scans]
        # A column is of no use once its group has no scan left.
        ranks = [np.linalg.matrix_rank(adjusted[:, : n + 1]) for n in range(adjusted.shape[1])]
        adjusted = adjusted[:, np.diff(ranks, prepend=0) > 0]
        part = Design(self.tested[scans], adjusted, self.people[scans])
        matrix = np.hstack([part.tested, adjusted])
        enough = part.freedom >= LEAST_FREEDOM and len(np.unique(part.people)) > LEAST_FREEDOM
        return part if enough and np.linalg.matrix_rank(matrix) == matrix.shape[1] else None

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Regress the adjusted columns out of [..., scan, measure] values."""
        basis = np.linalg.qr(self.adjusted)[0]
        return values - basis @ (basis.T @ values)


@dataclass(frozen=True, eq=False)
class Fit:
    """Each `effect`, its 95% interval from `low` to `high`, and its two-sided `p`, as [tested column, measure].

    Attributes:
        z: [scan, measure]: each scan's departure from a model that was fitted without it, in that model's deviations.
            A measure that is more nearly normal as a logarithm is taken as one.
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
    """Of two estimates of each effect's error, the more cautious counts.

    The usual one is too small where a small group varies more. The sandwich is, where a small group is skewed.
    """
    count, matrix = design.tested.shape[1], np.hstack([design.tested, design.adjusted])
    basis, triangle = np.linalg.qr(matrix)
    weights = np.linalg.solve(triangle, basis.T)
    factors = weights @ values
    effect, misses, least = factors[:count], values - matrix @ factors, 1e-20 * np.square(values).mean(axis=0)
    by_person = sparse.csr_array((np.ones(len(values)), (_numbered(design.people), np.arange(len(values)))))
    sandwich, freedom = _sandwich(basis, weights[:count], misses, by_person)
    usual = _usual_variance(basis, weights[:count], misses, by_person)
    reach, p = np.zeros((2, *effect.shape))
    for variance, degrees in ((sandwich, freedom), (usual, freedom if design.has_repeats else design.freedom)):
        error = np.sqrt(variance + least)
        reach = np.maximum(reach, error * stats.t.ppf(0.975, degrees))
        p = np.maximum(p, 2 * stats.t.sf(np.abs(effect / error), degrees))
    adjusted = values - (design.adjusted - design.adjusted.mean(axis=0)) @ factors[count:]
    return Fit(effect, effect - reach, effect + reach, p, _z_scores(basis, values), adjusted)


def _numbered(people: np.ndarray) -> np.ndarray:
    return np.unique(people, return_inverse=True)[1]


def _sandwich(
    basis: np.ndarray, weights: np.ndarray, misses: np.ndarray, by_person: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """The [effect, measure] variances by CR2, and their [effect, 1] degrees of freedom (Bell and McCaffrey 2002).

    It assumes only that people are independent. With one scan each it is HC2, and for two groups Welch's.
    """
    scaled = weights.T.copy()
    for rows in np.split(by_person.indices, by_person.indptr[1:-1]):
        room, axes = np.linalg.eigh(np.eye(len(rows)) - basis[rows] @ basis[rows].T)
        scaled[rows] = axes * np.where(room > 1e-9, np.maximum(room, 1e-9) ** -0.5, 0) @ (axes.T @ scaled[rows])
    variances, freedom = [], []
    for one in scaled.T:
        variances.append(np.square(by_person @ (one[:, None] * misses)).sum(axis=0))
        # The people's sums have the covariance diag(own) - shared @ shared.T, whose eigenvalues give the freedom.
        own, shared = by_person @ one**2, by_person @ (one[:, None] * basis)
        lost = np.square(shared).sum(axis=1)
        square = own @ own - 2 * own @ lost + np.square(shared.T @ shared).sum()
        freedom.append(max((own - lost).sum() ** 2 / square, 1) if square > 1e-12 * (own @ own) else 1)
    return np.array(variances), np.array(freedom)[:, None]


def _usual_variance(
    basis: np.ndarray, weights: np.ndarray, misses: np.ndarray, by_person: sparse.csr_array
) -> np.ndarray:
    """The [effect, measure] variances if all scans have one spread, of which a person's scans share a part."""
    scans, people = by_person.shape[::-1]
    total = np.square(misses).sum(axis=0) / (scans - basis.shape[1])
    if people == scans:
        return np.outer(np.square(weights).sum(axis=1), total)
    within = np.square(misses).sum(axis=0) - np.square(by_person @ misses).T @ (1 / by_person.sum(axis=1))
    within = np.clip(within / (scans - people), 0, total)
    shared = np.square(by_person @ weights.T).sum(axis=0)
    return np.outer(np.square(weights).sum(axis=1), within) + np.outer(shared, total - within)


def _as_normal(basis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each measure or its logarithm, whichever is likelier to be normal about the model, and which are logarithms."""
    logs = np.log(np.where((values > 0).all(axis=0), values, 1))
    misses, log_misses = (one - basis @ (basis.T @ one) for one in (values, logs))
    skewed = (log_misses.std(axis=0) * np.exp(logs.mean(axis=0)) < misses.std(axis=0)) & logs.any(axis=0)
    return np.where(skewed, logs, values), skewed


_USUAL_GROWTH = 0.1  # the deviation of a prior, which keeps a small cohort from finding one by chance


class Prediction:
    """Where a new scan's measure is expected, by the model that gives the z-scores: Student's t about its fit.

    It is fitted to one measure's [scan] values, on a [scan, term] matrix of full rank. `rows` are such terms too.
    If it `widens`, the second term is age in decades, and the spread may grow or shrink with it, as ventricles' does.
    """

    def __init__(self, matrix: np.ndarray, values: np.ndarray, widens: bool = False) -> None:
        self._decades = matrix[:, 1] if widens else np.zeros(len(matrix))
        self._growth, self._is_log = _likeliest_spread(matrix, values, self._decades)
        widths = self._width(matrix)
        normal = np.log(values) if self._is_log else values
        basis, triangle = np.linalg.qr(matrix / widths[:, None])
        self._inverse, self._freedom = np.linalg.inv(triangle), len(matrix) - matrix.shape[1]
        self._factors = self._inverse @ basis.T @ (normal / widths)
        self._misses = (normal - matrix @ self._factors) / widths

    def _width(self, rows: np.ndarray) -> np.ndarray:
        """The spread at these rows' ages over that at the mean age. Beyond the scans' ages it changes no more."""
        decades = np.clip(rows[..., min(1, rows.shape[-1] - 1)], self._decades.min(), self._decades.max())
        return np.exp(self._growth * (decades - self._decades.mean()))

    def _spread(self, rows: np.ndarray) -> np.ndarray:
        variances = np.square(self._width(rows)) + np.square(rows @ self._inverse).sum(axis=-1)
        return np.sqrt(self._misses @ self._misses / self._freedom * variances)

    def _as_measure(self, normal: np.ndarray) -> np.ndarray:
        return np.exp(normal) if self._is_log else normal

    def percentile(self, row: np.ndarray, value: float) -> float:
        normal = np.log(max(value, 1e-30)) if self._is_log else value
        return float(100 * special.stdtr(self._freedom, (normal - row @ self._factors) / (self._spread(row) + 1e-30)))

    def curve(self, rows: np.ndarray, percentile: float) -> np.ndarray:
        return self._as_measure(
            rows @ self._factors + special.stdtrit(self._freedom, percentile / 100) * self._spread(rows)
        )

    def adjusted(self, rows: np.ndarray) -> np.ndarray:
        """Each scan's value as it would be if its terms were these."""
        return self._as_measure(rows @ self._factors + self._misses * self._width(rows))


def _likeliest_spread(matrix: np.ndarray, values: np.ndarray, decades: np.ndarray) -> tuple[float, bool]:
    """How fast the logarithm of the spread grows in a decade, and whether the measure's logarithm is the normal one."""
    growths = np.linspace(-4, 4, 33) * _USUAL_GROWTH
    weights = np.exp(-growths[:, None] * (decades - decades.mean()))[..., None]
    # Times the geometric mean, the logarithms' misses compare with the values' own.
    scales = [values, np.log(values) * np.exp(np.log(values).mean())] if (values > 0).all() else [values]
    bases, weighted = np.linalg.qr(weights * matrix)[0], weights * np.column_stack(scales)
    squares = np.square(weighted - bases @ (bases.swapaxes(1, 2) @ weighted)).sum(axis=1)
    costs = len(values) * np.log(squares + 1e-300) + np.square(growths / _USUAL_GROWTH)[:, None]
    best, scale = np.unravel_index(costs.argmin(), costs.shape)
    return float(growths[best]), bool(scale)


def _z_scores(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Externally studentised residuals, of each measure `_as_normal`."""
    values = _as_normal(basis, values)[0]
    misses, least = values - basis @ (basis.T @ values), 1e-20 * np.square(values).sum(axis=0)
    # A scan that alone decides a column, as the only one of its site does, has no departure.
    room = 1 - np.square(basis).sum(axis=1, keepdims=True)
    room[room < 1e-9] = np.nan
    without = np.maximum(np.square(misses).sum(axis=0) - np.square(misses) / room, least)
    return misses / np.sqrt(without * room / (len(basis) - basis.shape[1] - 1))


def false_discovery(p: np.ndarray) -> np.ndarray:
    """Turn p values into Benjamini and Hochberg's q, over all of the tests."""
    return stats.false_discovery_control(p.ravel()).reshape(p.shape)
