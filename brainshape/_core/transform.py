"""A map between two named spaces that moves images, labels and landmarks both ways."""

from __future__ import annotations

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from .errors import InputError
from .grid import Grid
from .image import Image, LabelMap, label_dtype, looks_like_labels
from .landmarks import Landmarks
from .nibabel_sitk import (
    Foreign,
    check_volume_layout,
    foreign_grid,
    foreign_layout,
    foreign_name,
    foreign_step,
    foreign_voxels,
)
from .pointmap import PointMap
from .progress import Progress, ProgressCallback
from .resample import fill_for, resample

Movable = TypeVar("Movable", Image, LabelMap, Landmarks, Any)


@dataclass(frozen=True, eq=False)
class Space:
    """One end of a transform: a name for messages, and the grid that images take there, if known."""

    name: str
    grid: Grid | None = None


@dataclass(frozen=True, eq=False)
class Transform:
    """The correspondence between a fixed and a moving space. Get one from `register` or `read_transform`.

    Examples:
        >>> transform = brainshape.register("cohort/target.nii.gz", "cohort/atlas1.nii.gz", method="affine").transform
        >>> labels_on_target = transform.to_fixed(brainshape.read_labels("cohort/atlas1_labels.nii.gz"))
        >>> points_on_atlas = transform.to_moving(brainshape.read_landmarks("cohort/target.mrk.json"))
        >>> transform.to_sitk().GetDimension()
        3
    """

    fixed: Space
    moving: Space
    # A file holds one direction. The other is then None, and is solved for where it is needed.
    _fixed_to_moving: PointMap | None
    _moving_to_fixed: PointMap | None

    def __repr__(self) -> str:
        return f"<Transform: fixed {self.fixed.name!r}, moving {self.moving.name!r}>"

    def to_sitk(self) -> Any:
        """A copy as the `SimpleITK.Transform` that `Resample` takes. So it maps fixed points to moving ones."""
        return fixed_to_moving(self).new_itk()

    def inverse(self) -> Transform:
        """The same correspondence with the two spaces swapped."""
        return Transform(self.moving, self.fixed, self._moving_to_fixed, self._fixed_to_moving)

    def to_fixed(self, item: Movable, *, grid: Grid | None = None, progress: ProgressCallback | None = None) -> Movable:
        """Bring something from the moving space into the fixed one. To move a file, use `apply`.

        Args:
            item: An `Image`, a `LabelMap` or `Landmarks`. A nibabel or SimpleITK image becomes a `LabelMap` if it has
                whole numbers in patches of one value, and otherwise an `Image`.
            grid: The result's. The default is that of the fixed scan.
            progress: Called with the fraction done and the current step.

        Returns:
            The moved item. Images are interpolated linearly, and labels keep their values. It is filled as by `apply`.

        Raises:
            InputError: If the transform records no grid and none is given, or holds only the other direction.
        """
        item = _own_type(item)
        if isinstance(item, Landmarks):
            points_lps = item.points_lps.copy()
            points_lps[item.placed] = self._points_to_fixed(points_lps[item.placed])
            return replace(item, points_lps=points_lps)  # type: ignore[return-value]
        if (grid := grid or self.fixed.grid) is None:
            raise InputError(self.fixed.name, "the transform records no grid for it", "Give a reference image")
        return resample(item, grid, fixed_to_moving(self), Progress(progress, step="Resampling"), fill_for(item))

    def to_moving(
        self, item: Movable, *, grid: Grid | None = None, progress: ProgressCallback | None = None
    ) -> Movable:
        """Bring something from the fixed space into the moving one. It is the reverse of `to_fixed`."""
        return self.inverse().to_fixed(item, grid=grid, progress=progress)

    def _points_to_fixed(self, points_lps: np.ndarray) -> np.ndarray:
        if self._moving_to_fixed is not None:
            return self._moving_to_fixed.move(points_lps)
        return fixed_to_moving(self).move_back(points_lps)


def fixed_to_moving(transform: Transform) -> PointMap:
    """Return the map that resamples moving images on the fixed grid, which is what a transform file holds."""
    if transform._fixed_to_moving is not None:
        return transform._fixed_to_moving
    assert transform._moving_to_fixed is not None
    matrices = [step for step in transform._moving_to_fixed.steps if isinstance(step, np.ndarray)]
    if len(matrices) < len(transform._moving_to_fixed.steps):
        raise InputError(
            transform.fixed.name,
            "this deformable transform was read in the other direction only",
            "Give the inverse's own file, such as inverse.h5 or 1InverseWarp.nii.gz",
        )
    return PointMap(tuple(np.linalg.inv(matrix) for matrix in matrices[::-1]))


def _own_type(item: object) -> Any:
    """Return an item as an `Image`, a `LabelMap` or `Landmarks`, or raise InputError if it can be none of them.

    A nibabel or SimpleITK image is converted, to a `LabelMap` if its voxels look like labels.
    """
    if isinstance(item, Image | LabelMap | Landmarks):
        return item
    if not isinstance(item, Foreign):
        remedy = "Move a file with `brainshape.apply`, and make points into `brainshape.Landmarks`"
        raise InputError(item if isinstance(item, str | PathLike) else "item", "it is no image or landmarks", remedy)
    check_volume_layout(source := foreign_name(item), *foreign_layout(item))
    if not looks_like_labels(voxels := foreign_voxels(item), foreign_step(item)):
        return Image(voxels, foreign_grid(item), source=source)
    values = voxels if voxels.dtype.kind in "iu" else np.rint(voxels).astype(np.int64)
    return LabelMap(values.astype(label_dtype(values.min(), values.max())), foreign_grid(item), source=source)
