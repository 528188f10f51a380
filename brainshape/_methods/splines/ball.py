"""The ball, or in 2-D the disc, outside which nothing moves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_ROOM = 1.5  # motion costs ever more towards the boundary, so the points keep clear of it
_LEAST_RADIUS_MM, _FEW_POINTS = 10.0, 6


@dataclass(frozen=True, eq=False)
class Ball:
    """Distances compare only under one ball."""

    centre_lps: np.ndarray
    radius_mm: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre_lps", np.array(self.centre_lps, dtype=float))
        object.__setattr__(self, "radius_mm", float(self.radius_mm))

    def contains(self, points_lps: ArrayLike) -> np.ndarray:
        return np.linalg.norm(self.to_unit(points_lps), axis=-1) < 1

    @property
    def scale(self) -> float:
        """The factor for tolerances in millimetres, which must shrink with a small ball."""
        return min(self.radius_mm / _LEAST_RADIUS_MM, 1.0)

    def to_unit(self, points_lps: ArrayLike) -> np.ndarray:
        """Convert (n, 2) or (n, 3) LPS points into (n, 3) points of the unit ball."""
        points_lps = np.asarray(points_lps, dtype=float)
        dimensions = points_lps.shape[-1]
        unit = np.zeros((*points_lps.shape[:-1], 3))
        unit[..., :dimensions] = (points_lps - self.centre_lps[:dimensions]) / self.radius_mm
        return unit

    def from_unit(self, unit: np.ndarray, dimensions: int) -> np.ndarray:
        """Convert (n, 3) points of the unit ball back into (n, dimensions) LPS points."""
        return unit[..., :dimensions] * self.radius_mm + self.centre_lps[:dimensions]


def enclosing_ball(*point_sets: ArrayLike) -> Ball:
    """Return a ball with room to spare around all the points, whatever the order of the sets."""
    points = np.concatenate([np.reshape(points, (-1, np.shape(points)[-1])) for points in point_sets])
    centre = points.mean(axis=0)
    reach_mm = np.linalg.norm(points - centre, axis=1).max()
    # A few points say nothing of the anatomy's size, but a whole shape does.
    least_mm = 0.0 if len(np.unique(points, axis=0)) > _FEW_POINTS else min(_LEAST_RADIUS_MM, 100 * reach_mm)
    return Ball(centre, max(_ROOM * reach_mm, least_mm) or _LEAST_RADIUS_MM)
