"""Few knots that stand for many corresponding points."""

from __future__ import annotations

import numpy as np

from ..._core.progress import SILENT, Progress
from .ball import Ball
from .geodesic import Geodesic, solve_geodesic

_APART = 1e-4  # of the radius; a second knot in the same place could only tear the warp


def choose_knots(
    source_lps: np.ndarray,
    target_lps: np.ndarray,
    count: int,
    ball: Ball,
    kernel: str | None = None,
    progress: Progress = SILENT,
) -> tuple[np.ndarray, np.ndarray, Geodesic]:
    """Add the point that the warp so far misses most, up to `count` times.

    Returns:
        The points' indices in the order chosen, and the mean squared error in mm^2 after each, and the geodesic through
        all of them. As in the paper, the error is over the points that are not knots.
    """
    chosen: list[int] = []
    errors, geodesic = [], None
    squares = np.sum((target_lps - source_lps) ** 2, axis=1)
    free = np.ones(len(squares), bool)
    for n, part in progress.each(range(count := min(count, len(free)))):
        chosen.append(int(np.where(free, squares, -1).argmax()))
        for points in (source_lps, target_lps):
            free &= np.linalg.norm(points - points[chosen[-1]], axis=1) > _APART * ball.radius_mm
        more = n + 1 < count and bool(free.any())
        ends = source_lps[chosen], target_lps[chosen]
        geodesic = solve_geodesic(*ends, ball, kernel, start=geodesic, rough=more, progress=part)
        squares = np.sum((target_lps - geodesic.move(source_lps)) ** 2, axis=1)
        errors.append(np.delete(squares, chosen).sum() / max(len(squares) - len(chosen), 1))
        if not more:
            break
    assert geodesic is not None
    return np.array(chosen), np.array(errors), geodesic
