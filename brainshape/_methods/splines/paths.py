"""The knots' paths as polynomials in time, and the search for those of least energy (Twining's equation 3).

A path is an array [term, 3, knot] in the unit ball: the start, the whole displacement, and then bends, which vanish at
both ends. The bends' velocities are orthonormal Legendre polynomials, so a smooth path needs few, and the energy's
Hessian is close to G^-1 for each bend alone. That makes G the preconditioner.
"""

from __future__ import annotations

from collections import deque
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..._core.progress import Progress
from ..._kernels.splines import gram_gradient
from .plate import Metric

_DEGREES = (3, 6, 12, 24, 48)
_SAME_ENERGY = 5e-4  # between two degrees; the finer one is then far closer than this
_SETTLED = 1e-8  # the share of the energy that a further step may still promise
_ROUGH_DEGREE, _ROUGHLY_SETTLED = 6, 1e-4  # with fewer bends, knots are chosen for a flow unlike the final one
_ITERATIONS, _MEMORY = 1500, 12


def basis(degree: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the [time, term] weights that turn a path's terms into positions, and those that give velocities."""
    values, order = legendre.legvander(2 * times - 1, degree), np.arange(1, degree)
    norm = np.sqrt(2 * order + 1)
    position = np.column_stack([np.ones_like(times), times, (values[:, 2:] - values[:, :-2]) / (2 * norm)])
    return position, np.column_stack([np.zeros_like(times), np.ones_like(times), values[:, 1:-1] * norm])


def states(path: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots' positions and velocities at these times, each as [time, 3, knot]."""
    position, velocity = basis(len(path) - 1, times)
    return _blend(position, path), _blend(velocity, path)


def _blend(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Multiply an array of terms along its first axis by [n, term] weights, giving [n, 3, knot]."""
    return (weights @ terms.reshape(len(terms), -1)).reshape(len(weights), *terms.shape[1:])


@cache
def _quadrature(degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Gauss-Legendre weights for integrating a path of this degree over time, and `basis` at those times."""
    nodes, weights = legendre.leggauss(degree + degree // 3 + 1)
    return weights / 2, *basis(degree, (nodes + 1) / 2)


def energy(metric: Metric, path: np.ndarray) -> tuple[float, np.ndarray]:
    """Return a path's energy, the time integral of v' G^-1 v (equation 3), and its gradient for the bends.

    Outside the ball it is infinite.
    """
    weights, position, velocity = _quadrature(len(path) - 1)
    knots, velocities = _blend(position, path), _blend(velocity, path)
    if not np.einsum("tcn,tcn->tn", knots, knots).max() < 1:
        return np.inf, np.zeros_like(path[2:])
    momenta = np.array([metric.momenta(x, v) for x, v in zip(knots, velocities, strict=True)])
    forces = np.array([gram_gradient(metric.kind, x, a) for x, a in zip(knots, momenta, strict=True)])
    gradient = _blend(2 * velocity.T[2:] * weights, momenta) - _blend(position.T[2:] * weights, forces)
    return float(np.einsum("t,tcn,tcn", weights, momenta, velocities)), gradient


def flow_length(metric: Metric, path: np.ndarray) -> float:
    """Return the root of the warp's own energy, which leaves out what the knots slip."""
    weights, position, velocity = _quadrature(len(path) - 1)
    total = 0.0
    for weight, knots, velocities in zip(weights, _blend(position, path), _blend(velocity, path), strict=True):
        momenta = metric.momenta(knots, velocities)
        total += weight * np.vdot(momenta, velocities - metric.ridge * momenta)
    return float(np.sqrt(max(total, 0.0)))


def nearly_straight(source: np.ndarray, target: np.ndarray, dimensions: int) -> np.ndarray:
    """Return a path to start from between (3, n) knots, on which they all bow a little to one side.

    Knots that swap places in a straight line would collide.
    """
    shift = target - source
    # The sign gives the reversed problem the same paths, and so the same local minimum.
    side = np.sign(shift.flat[np.abs(shift).argmax()])
    axis = np.array([0.0, 0.0, 1.0]) if dimensions == 2 else np.array([0.23, 0.34, 0.91])
    margin = 1 - np.linalg.norm([source, target], axis=1).max()
    return np.array([source, shift, side * min(0.03, margin / 2) * np.cross(axis, shift.T).T])


def shortest_path(metric: Metric, path: np.ndarray, progress: Progress) -> tuple[np.ndarray, bool]:
    """Descend from `path` at ever higher degrees until two agree in energy, and also say whether they did."""
    before = np.inf
    degrees = [degree for degree in _DEGREES if 2 * degree >= len(path) - 1]
    for degree, part in progress.each(degrees):
        path, least, settled = _descend(metric, _with_degree(metric, path, degree), _SETTLED, part)
        if settled and abs(least - before) <= _SAME_ENERGY * least:
            return path, True
        before = least
    return path, False


def short_path(metric: Metric, path: np.ndarray, progress: Progress) -> tuple[np.ndarray, bool]:
    """Descend from `path` roughly, at one degree, and also say whether it settled.

    That is near enough to the shortest to show where the flow takes other points, and many times as quick to find.
    """
    path, _, settled = _descend(metric, _with_degree(metric, path, _ROUGH_DEGREE), _ROUGHLY_SETTLED, progress)
    return path, settled


def _with_degree(metric: Metric, path: np.ndarray, degree: int) -> np.ndarray:
    """Pad or cut a path's bends to this degree, and shrink them until the path stays within the ball."""
    path = np.concatenate([path, np.zeros((max(degree + 1 - len(path), 0), *path.shape[1:]))])[: degree + 1]
    while not np.isfinite(energy(metric, path)[0]):  # it left the ball between the coarser times
        path[2:] *= 0.8
    return path


def _preconditioner(metric: Metric, path: np.ndarray) -> np.ndarray:
    """Estimate the inverse Hessian of the energy, [knot, knot], as half the mean of G at three times on the path."""
    knots = states(path, np.array([0.1, 0.5, 0.9]))[0]
    return np.mean([metric.matrix(x) for x in knots], axis=0) / 2


def _descend(metric: Metric, path: np.ndarray, tolerance: float, progress: Progress) -> tuple[np.ndarray, float, bool]:
    """Minimise the energy over a path's bends by L-BFGS, and return the path, its energy and whether it settled.

    SciPy's takes no preconditioner, and its line search cannot back away from an infinite energy.
    """
    value, gradient = energy(metric, path)
    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    for iteration in range(_ITERATIONS):
        if iteration % 20 == 0:
            progress.report(iteration / _ITERATIONS)
            inverse_hessian = _preconditioner(metric, path)
        if np.vdot(gradient, gradient @ inverse_hessian) <= tolerance * value:
            return path, value, True
        direction = -_newton_step(gradient, history, inverse_hessian)
        slope = np.vdot(gradient, direction)
        for length in 0.4 ** np.arange(25):
            trial = np.concatenate([path[:2], path[2:] + length * direction])
            trial_value, trial_gradient = energy(metric, trial)
            if trial_value < value + 1e-4 * length * slope:
                break
        else:
            if not history:  # rounding hides any further gain
                return path, value, bool(-slope <= _SAME_ENERGY * value)
            history.clear()
            continue
        step, change = length * direction, trial_gradient - gradient
        if (curvature := float(np.vdot(step, change))) > 0:
            history.append((step, change, curvature))
        path, value, gradient = trial, trial_value, trial_gradient
    return path, value, False


def _newton_step(
    gradient: np.ndarray, history: deque[tuple[np.ndarray, np.ndarray, float]], inverse_hessian: np.ndarray
) -> np.ndarray:
    """Apply L-BFGS's inverse Hessian to a gradient, by the two-loop recursion.

    `history` holds each recent step, the change of gradient over it, and their dot product.
    """
    shares = []
    for step, change, curvature in reversed(history):
        shares.append(np.vdot(step, gradient) / curvature)
        gradient = gradient - shares[-1] * change
    result = gradient @ inverse_hessian
    if history:
        _, change, curvature = history[-1]
        result *= curvature / np.vdot(change, change @ inverse_hessian)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        result += (share - np.vdot(change, result) / curvature) * step
    return result
