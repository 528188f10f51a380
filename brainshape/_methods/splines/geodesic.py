"""The flow of least energy that carries knots to their targets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._core.progress import SILENT, Progress
from ..._kernels.splines import carry, gram
from .ball import Ball
from .paths import flow_length, nearly_straight, short_path, shortest_path, states
from .plate import Metric, kind_of, ridge_for_miss, unit_knots

_STEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_STEP_ERROR = 1e-4  # of the radius
_RIDGE_TRIALS = 6
_PATH_TIMES = np.linspace(0, 1, 21)


@dataclass(frozen=True, eq=False)
class Flow:
    """A stretch of a geodesic, cut into time steps and ready to carry many points.

    `knots` and `pushes` are [half step, 3, knot] in the unit ball. A push is a momentum times the length of a step.
    """

    ball: Ball
    kind: int
    knots: np.ndarray
    pushes: np.ndarray

    def move(self, points_lps: np.ndarray) -> np.ndarray:
        """Carry (n, 2) or (n, 3) points along the flow. Those outside the ball stay where they are."""
        moved = np.array(points_lps, dtype=float)
        unit = self.ball.to_unit(moved)
        inside = np.einsum("nc,nc->n", unit, unit) < 1
        moved[inside] = self.ball.from_unit(carry(self.kind, self.knots, self.pushes, unit[inside]), moved.shape[1])
        return moved

    def reversed(self) -> Flow:
        return Flow(self.ball, self.kind, self.knots[::-1].copy(), -self.pushes[::-1])

    def split(self, count: int) -> list[Flow]:
        """Cut the flow into up to `count` stretches, one after the other."""
        ends = 2 * np.unique(np.linspace(0, len(self.knots) // 2, count + 1).astype(int))
        return [Flow(self.ball, self.kind, self.knots[a : b + 1], self.pushes[a : b + 1]) for a, b in pairwise(ends)]


@dataclass(frozen=True, eq=False)
class Geodesic:
    """The result of `solve_geodesic`. Time runs from 0 at the source to 1 at the target."""

    source_lps: np.ndarray
    ball: Ball
    _metric: Metric
    _path: np.ndarray
    _columns: np.ndarray
    _settled: bool

    @cached_property
    def distance(self) -> float:
        """The geodesic distance between source and target. It is measured in the unit ball, so has no unit."""
        return flow_length(self._metric, self._path)

    @property
    def converged(self) -> bool:
        """Whether the paths settled, and the flow along them can be followed accurately."""
        return self._settled and self._steps < _STEPS[-1]

    @cached_property
    def paths_lps(self) -> np.ndarray:
        """The knots' positions at equal steps of time, as [time, knot, dimension]."""
        return np.array([self.knots_at(time) for time in _PATH_TIMES])

    def knots_at(self, time: float) -> np.ndarray:
        """Return where the knots are at `time`, as [knot, dimension] in LPS."""
        if self._metric.ridge:
            return self.move(self.source_lps, time)
        unit = states(self._path, np.array([float(time)]))[0][0].T[self._columns]
        return self.ball.from_unit(unit, self.source_lps.shape[1])

    def move(self, points_lps: np.ndarray, time: float = 1.0) -> np.ndarray:
        """Return where points of the source are at `time`."""
        return self.flow(time).move(points_lps)

    def move_back(self, points_lps: np.ndarray, time: float = 1.0) -> np.ndarray:
        """Return where in the source the points came from that are here at `time`."""
        return self.flow(time).reversed().move(points_lps)

    def flow(self, time: float = 1.0) -> Flow:
        """Return the flow from the source up to `time`, in enough steps to be accurate."""
        return self._flow(time, max(int(np.ceil(time * self._steps)), 1))

    def _flow(self, time: float, steps: int) -> Flow:
        """Return the flow from the source up to `time`, in so many Runge-Kutta steps."""
        # Momenta are solved anew at every time, so the knots keep to their paths even if those are not the best.
        knots, velocities = states(self._path, np.linspace(0, time, 2 * steps + 1))
        momenta = np.array([self._metric.momenta(x, v) for x, v in zip(knots, velocities, strict=True)])
        return Flow(self.ball, self._metric.kind, knots, momenta * (time / steps))

    @cached_property
    def _steps(self) -> int:
        """The fewest time steps of _STEPS whose flow agrees with that of the next count.

        The two are compared at the knots, and at points between the knots and the centre.
        """
        centre = self.ball.centre_lps[: self.source_lps.shape[1]]
        probes = np.concatenate([self.source_lps, centre + 0.8 * (self.source_lps - centre)])
        before = self._flow(1.0, 1).move(probes)
        for n, steps in enumerate(_STEPS[1:]):
            moved = self._flow(1.0, steps).move(probes)
            if np.linalg.norm(moved - before, axis=1).max() < _STEP_ERROR * self.ball.radius_mm:
                return _STEPS[n]
            before = moved
        return _STEPS[-1]


def solve_geodesic(
    source_lps: np.ndarray,
    target_lps: np.ndarray,
    ball: Ball,
    kernel: str | None = None,
    *,
    inexact_mm: float = 0.0,
    start: Geodesic | None = None,
    rough: bool = False,
    progress: Progress = SILENT,
) -> Geodesic:
    """Find the geodesic between corresponding (n, 3) or (n, 2) points.

    Args:
        kernel: "triharmonic", the default in 3-D, or "biharmonic", the default in 2-D.
        inexact_mm: The root mean square by which the knots may miss their targets.
        start: A similar geodesic to begin from. Its knots may differ in number.
        rough: Stop long before the distance is accurate. The knots still reach their targets.
    """
    source, target, columns = unit_knots(source_lps, target_lps, ball)
    dimensions = np.shape(source_lps)[1]
    kind = kind_of(kernel, dimensions)
    path, aim_mm = nearly_straight(source, target, dimensions), inexact_mm
    if start is not None and start._settled and start._path[2:].any():
        path = np.concatenate([path[:2], _bends_at(start, source)])
    for _, part in progress.each(range(_RIDGE_TRIALS if inexact_mm else 1)):
        metric = Metric(kind, ridge_for_miss(kind, source, target, aim_mm / ball.radius_mm) if inexact_mm else 0.0)
        path, settled = (short_path if rough else shortest_path)(metric, path, part)
        geodesic = Geodesic(np.array(source_lps, dtype=float), ball, metric, path, columns, settled)
        if not inexact_mm:
            break
        # The ridge was chosen for a clamped plate, and the flow may miss by twice as much.
        miss_mm = np.sqrt(np.sum((geodesic.knots_at(1.0) - target_lps) ** 2, axis=1).mean())
        if abs(miss_mm - inexact_mm) < 0.05 * inexact_mm:
            break
        aim_mm *= inexact_mm / max(miss_mm, inexact_mm / 4)
    return geodesic


def _bends_at(geodesic: Geodesic, source: np.ndarray) -> np.ndarray:
    """Interpolate the bends of a geodesic's paths to other (3, n) knots, as [bend, 3, n], to start a search from."""
    knots, bends, metric = geodesic._path[0], geodesic._path[2:], geodesic._metric
    if knots.shape == source.shape:
        return bends
    return np.array([metric.momenta(knots, bend) for bend in bends]) @ gram(metric.kind, knots, source)
