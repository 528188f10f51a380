"""Maps of the world onto itself, in one direction: chains of matrices and displacement fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .errors import BrainShapeError, InputError
from .grid import Grid, apply_matrix
from .itk import to_itk
from .lazy import sitk

_SOLVED_MM = 1e-4


@dataclass(frozen=True, eq=False)
class DisplacementField:
    """The map x -> x + d(x), with d [k, j, i, 3] in LPS millimetres.

    As in ITK, d is linear between voxels and 0 outside the grid.
    """

    vectors_lps: np.ndarray
    grid: Grid

    def move(self, points_lps: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates  # slow to import, and the panels never need it

        index = apply_matrix(self.grid.lps_to_index, points_lps).T[::-1]
        shifts = [map_coordinates(self.vectors_lps[..., c], index, float, order=1, mode="nearest") for c in range(3)]
        return points_lps + np.stack(shifts, axis=1) * self.grid.contains(points_lps)[:, None]

    def move_back(self, points_lps: np.ndarray) -> np.ndarray:
        return _inverted(self.move, points_lps, min(float(self.grid.spacing_mm.min()), 1.0))


@dataclass(frozen=True, eq=False)
class Spline:
    """Another program's smooth map, such as a B-spline. `itk` is None for a kind that SimpleITK lacks."""

    move: Callable[[np.ndarray], np.ndarray]
    itk: sitk.Transform | None = None

    def move_back(self, points_lps: np.ndarray) -> np.ndarray:
        return _inverted(self.move, points_lps, 0.1)


Step = np.ndarray | DisplacementField | Spline


def _inverted(move: Callable[[np.ndarray], np.ndarray], points_lps: np.ndarray, unit_mm: float) -> np.ndarray:
    """Find the (n, 3) points that `move` takes to these, by Newton's method with a step that halves when it fails.

    The finite differences and the tolerance are fractions of `unit_mm`. It raises BrainShapeError where there is no
    inverse.
    """
    step = 0.05 * unit_mm
    found, damping = points_lps.copy(), np.ones(len(points_lps))
    miss = move(found) - points_lps
    for _ in range(200):
        todo = np.flatnonzero(np.linalg.norm(miss, axis=1) > _SOLVED_MM * unit_mm)
        if not todo.size:
            return found
        here = found[todo]
        jacobian = np.stack([move(here + h) - move(here - h) for h in step * np.eye(3)], axis=2) / (2 * step)
        trial = here - damping[todo, None] * np.einsum("nij,nj->ni", np.linalg.pinv(jacobian), miss[todo])
        trial_miss = move(trial) - points_lps[todo]
        # A step that has shrunk without gain is taken all the same, to get off a kink between voxels.
        take = (np.linalg.norm(trial_miss, axis=1) < np.linalg.norm(miss[todo], axis=1)) | (damping[todo] < 0.1)
        found[todo[take]], miss[todo[take]] = trial[take], trial_miss[take]
        damping[todo] = np.where(take, 1.0, damping[todo] / 2)
    raise BrainShapeError(f"The transform has no inverse at {len(todo)} of the points: it folds or tears there.")


@dataclass(frozen=True, eq=False)
class PointMap:
    """Steps that a point takes in order. Each is a 4 x 4 matrix in LPS, a displacement field or a spline."""

    steps: tuple[Step, ...]

    def move(self, points_lps: np.ndarray) -> np.ndarray:
        """Take (n, 3) points through all the steps."""
        for step in self.steps:
            points_lps = apply_matrix(step, points_lps) if isinstance(step, np.ndarray) else step.move(points_lps)
        return points_lps

    def move_back(self, points_lps: np.ndarray) -> np.ndarray:
        """Take (n, 3) points back through all the steps. Fields and splines are inverted numerically."""
        for step in self.steps[::-1]:
            if isinstance(step, np.ndarray):
                points_lps = apply_matrix(np.linalg.inv(step), points_lps)
            else:
                points_lps = step.move_back(points_lps)
        return points_lps

    @cached_property
    def itk(self) -> sitk.Transform:
        """This map as a SimpleITK transform, which is made once and shared."""
        return self.new_itk()

    def itk_on(self, grid: Grid) -> sitk.Transform:
        """Return a SimpleITK transform that agrees with this map at least at the grid's voxels.

        A map with a spline that SimpleITK lacks is sampled there, as a displacement field.
        """
        if not any(isinstance(step, Spline) and step.itk is None for step in self.steps):
            return self.itk
        points_lps = apply_matrix(grid.index_to_lps, np.indices(grid.shape).reshape(3, -1).T[:, ::-1])
        return PointMap((DisplacementField((self.move(points_lps) - points_lps).reshape(*grid.shape, 3), grid),)).itk

    def new_itk(self) -> sitk.Transform:
        """Build a SimpleITK transform of this map, which the caller is free to change."""
        composite = sitk.CompositeTransform(3)
        for step in self.steps[::-1]:  # ITK applies the last one added first
            if isinstance(step, np.ndarray):
                composite.AddTransform(sitk.AffineTransform(step[:3, :3].ravel().tolist(), step[:3, 3].tolist()))
            elif isinstance(step, Spline):
                if step.itk is None:
                    raise InputError(
                        "the transform", "SimpleITK has no class for its spline", "Move images with `apply`"
                    )
                composite.AddTransform(step.itk)
            else:
                vectors = to_itk(step.vectors_lps.astype(np.float64), step.grid)
                composite.AddTransform(sitk.DisplacementFieldTransform(vectors))
        return composite


IDENTITY = PointMap((np.eye(4),))
