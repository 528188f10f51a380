"""Voxel grids and the 4 x 4 matrices that place them in the world."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

SAME_PLACE_MM = 1e-3


def apply_matrix(matrix: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Move (..., 3) points by a 4 x 4 matrix."""
    return np.einsum("ij,...j->...i", matrix[:3, :3], np.asarray(points, dtype=float)) + matrix[:3, 3]


def affine_matrix(linear: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> np.ndarray:
    """Return the 4 x 4 matrix of x -> linear x + offset, where `linear` is 3 x 3, a diagonal or a number."""
    linear = np.asarray(linear, dtype=float)
    matrix = np.eye(4)
    matrix[:3, :3] = linear if linear.ndim == 2 else np.eye(3) * linear
    matrix[:3, 3] = offset
    return matrix


@dataclass(frozen=True, eq=False)
class Grid:
    """Where voxels lie.

    Attributes:
        size: Voxels along the index axes (i, j, k). Arrays on the grid are indexed [k, j, i].
        index_to_lps: 4 x 4 matrix from a voxel's index to its centre in LPS millimetres.
        space_code: NIfTI's code for that space: 1 for the scanner's, 2 aligned, 3 Talairach, 4 MNI, 5 another template.
        nifti_forms: Where a file's qform and sform disagreed, each one's 4 x 4 matrix to RAS and its code. They are
            written again, so that every viewer lays a result on its scan.
    """

    size: tuple[int, ...]
    index_to_lps: np.ndarray
    space_code: int = field(default=1, kw_only=True)
    nifti_forms: tuple[tuple[np.ndarray, int], ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", tuple(int(n) for n in self.size))
        object.__setattr__(self, "index_to_lps", np.array(self.index_to_lps, dtype=float))
        if len(self.size) != 3 or self.index_to_lps.shape != (4, 4):
            raise ValueError(f"A grid needs 3 sizes and a 4 x 4 matrix, not {self.size} and {self.index_to_lps.shape}")

    def __repr__(self) -> str:
        return f"<Grid of {describe_grid(self)}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array on this grid."""
        return self.size[::-1]

    @property
    def lps_to_index(self) -> np.ndarray:
        return np.linalg.inv(self.index_to_lps)

    @property
    def origin_lps(self) -> np.ndarray:
        return self.index_to_lps[:3, 3]

    @property
    def spacing_mm(self) -> np.ndarray:
        return np.linalg.norm(self.index_to_lps[:3, :3], axis=0)

    @property
    def direction(self) -> np.ndarray:
        """The 3 x 3 matrix whose columns are the index axes, as unit vectors in LPS."""
        return self.index_to_lps[:3, :3] / self.spacing_mm

    @property
    def voxel_volume_mm3(self) -> float:
        return float(abs(np.linalg.det(self.index_to_lps[:3, :3])))

    @property
    def corners_lps(self) -> np.ndarray:
        """The centres of the eight corner voxels."""
        return apply_matrix(self.index_to_lps, list(itertools.product(*((0, n - 1) for n in self.size))))

    def matches(self, other: Grid) -> bool:
        """Whether both put the same voxels in the same places, up to the rounding of file headers."""
        tolerance_mm = min(SAME_PLACE_MM, 0.02 * self.spacing_mm.min())
        return self.size == other.size and bool(np.abs(self.corners_lps - other.corners_lps).max() < tolerance_mm)

    def contains(self, points_lps: ArrayLike) -> np.ndarray:
        """Whether each of the (..., 3) points lies in the field of view, which ends half a voxel out."""
        index = apply_matrix(self.lps_to_index, points_lps)
        return np.all((index >= -0.5) & (index <= np.array(self.size) - 0.5), axis=-1)


def describe_grid(grid: Grid, times: str = " x ") -> str:
    """Put a grid into words, such as "182 x 218 x 182 voxels of 1 x 1 x 1 mm"."""
    return f"{times.join(map(str, grid.size))} voxels of {times.join(f'{mm:.3g}' for mm in grid.spacing_mm)} mm"


def anatomy_scale(grid: Grid) -> float:
    """Return the factor that fits lengths chosen in mm on human brains to this grid.

    It is 1 for those brains, and for crops of them.
    """
    spacing_mm = grid.voxel_volume_mm3 ** (1 / 3)
    extent_mm = spacing_mm * math.prod(grid.size) ** (1 / 3)
    scale = max(min(1.0, max(spacing_mm, extent_mm / 150)), spacing_mm / 5)
    return 1.0 if abs(scale - 1) < 1e-3 else scale


def subgrid(grid: Grid, start: ArrayLike, size: ArrayLike, step: ArrayLike = 1.0) -> Grid:
    """Return the grid of `size` that begins at index `start` (i, j, k) of `grid` and takes steps of `step` voxels."""
    return Grid(tuple(np.asarray(size)), grid.index_to_lps @ affine_matrix(step, start))


def cropped(grid: Grid, box: tuple[slice, ...]) -> Grid:
    """Return the grid of `array[box]`, for an array on `grid`."""
    return subgrid(grid, [s.start for s in box[::-1]], [s.stop - s.start for s in box[::-1]])


def index_map(source: Grid, target: Grid) -> np.ndarray:
    """Return the 4 x 4 matrix from indices (i, j, k) of `source` to those of the same place in `target`."""
    return target.lps_to_index @ source.index_to_lps


def nearest_places(index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat index of the voxel nearest to each of [3, ...] continuous indices (i, j, k), within a volume."""
    return np.ravel_multi_index(tuple(np.rint(index).astype(np.intp)[::-1]), shape, mode="clip")


def bounding_box(mask: np.ndarray, margin: ArrayLike = 0) -> tuple[slice, ...]:
    """Return the slices around a mask's non-zero voxels, widened by `margin` voxels within the array.

    An empty mask gives the whole array.
    """
    plane = np.asarray(mask.any(axis=0))
    profiles = map(np.asarray, (mask.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)))
    return tuple(
        slice(max(int(p.argmax()) - int(m), 0), min(len(p) - int(p[::-1].argmax()) + int(m), len(p)))
        for p, m in zip(profiles, np.broadcast_to(margin, 3), strict=True)
    )
