"""A map between two named spaces that moves images, labels and landmarks both ways."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .errors import InputError
from .grid import Grid
from .image import Image, LabelMap
from .landmarks import Landmarks
from .pointmap import PointMap
from .progress import Progress, ProgressCallback
from .resample import resample

Movable = TypeVar("Movable", Image, LabelMap, Landmarks)


@dataclass(frozen=True, eq=False)
class Space:
    """One end of a transform: a name for messages, and the grid that images take there, if known."""

    name: str
    grid: Grid | None = None


@dataclass(frozen=True, eq=False)
class Transform:
    """The correspondence between a fixed and a moving space. Get one from `register` or `read_transform`.

    Example:
        >>> labels_on_fixed = transform.to_fixed(moving_labels)
        >>> points_on_moving = transform.to_moving(fixed_landmarks)
    """

    fixed: Space
    moving: Space
    # A file holds one direction. The other is then None, and is solved for where it is needed.
    _fixed_to_moving: PointMap | None
    _moving_to_fixed: PointMap | None

    def inverse(self) -> Transform:
        """The same correspondence with the two spaces swapped."""
        return Transform(self.moving, self.fixed, self._moving_to_fixed, self._fixed_to_moving)

    def to_fixed(self, item: Movable, *, grid: Grid | None = None, progress: ProgressCallback | None = None) -> Movable:
        """Bring something from the moving space into the fixed one; volumes land on `grid` or the fixed grid."""
        if isinstance(item, Landmarks):
            points_lps = item.points_lps.copy()
            points_lps[item.placed] = self._points_to_fixed(points_lps[item.placed])
            return replace(item, points_lps=points_lps)  # type: ignore[call-arg]
        grid = grid or self.fixed.grid
        if grid is None:
            raise InputError(self.fixed.name, "the transform records no grid for it", "Give a reference image")
        return resample(item, grid, fixed_to_moving(self), Progress(progress, step="Resampling"))

    def to_moving(
        self, item: Movable, *, grid: Grid | None = None, progress: ProgressCallback | None = None
    ) -> Movable:
        """Bring something from the fixed space into the moving one."""
        return self.inverse().to_fixed(item, grid=grid, progress=progress)

    def _points_to_fixed(self, points_lps: np.ndarray) -> np.ndarray:
        if self._moving_to_fixed is not None:
            return self._moving_to_fixed.move(points_lps)
        return fixed_to_moving(self).move_back(points_lps)


def fixed_to_moving(transform: Transform) -> PointMap:
    """The map that resamples moving images on the fixed grid, which is what a transform file holds."""
    if transform._fixed_to_moving is not None:
        return transform._fixed_to_moving
    assert transform._moving_to_fixed is not None
    matrices = [step for step in transform._moving_to_fixed.steps if isinstance(step, np.ndarray)]
    if len(matrices) < len(transform._moving_to_fixed.steps):
        raise InputError(
            transform.fixed.name,
            "this deformable transform was read in the other direction only",
            "Read inverse.h5 to move images this way",
        )
    return PointMap(tuple(np.linalg.inv(matrix) for matrix in matrices[::-1]))
