"""The surface of one label in one scan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..._core.grid import Grid, apply_matrix, bounding_box, subgrid
from ..._core.image import Image
from ..._core.lazy import cached_property, ndimage
from ..preparation.work_grid import PreparedScan, prepare
from .mesh import Mesh

_MARGIN_VOXELS = 8
_ISLAND = 0.05  # of the largest part
_TOUCHING = np.ones((3, 3, 3), bool)
_BLUR_VOXELS = 0.7
_STEPS, _ROUNDS = 6, 8


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Pick the indices of at most `count` distinct points, each the farthest from those before it."""
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())]
    gaps = np.linalg.norm(points - points[chosen[0]], axis=1)
    while len(chosen) < count and gaps.max() > 1e-6:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)


class Surface:
    """The outer boundary of a mask that is not empty. It leaves out islands, and closes cavities and narrow holes."""

    def __init__(self, inside: np.ndarray, grid: Grid) -> None:
        box = bounding_box(inside, np.zeros(3))
        parts = ndimage.label(inside[box], _TOUCHING)[0]
        sizes = np.bincount(parts[parts > 0])
        kept = np.zeros_like(inside)
        kept[box] = (sizes >= _ISLAND * sizes.max())[parts]
        box = bounding_box(kept, np.zeros(3))
        self.inside = ndimage.binary_fill_holes(ndimage.binary_closing(np.pad(kept[box], _MARGIN_VOXELS)))
        self.grid = subgrid(grid, [part.start - _MARGIN_VOXELS for part in box[::-1]], self.inside.shape[::-1])
        self.volume_mm3 = np.count_nonzero(self.inside) * grid.voxel_volume_mm3

    @property
    def faces(self) -> np.ndarray:
        """How many outer faces its voxels have across each of the grid's axes."""
        return np.array([np.count_nonzero(np.diff(self.inside, axis=axis)) for axis in (2, 1, 0)])

    @cached_property
    def parts(self) -> int:
        """How many parts it has that are far from each other."""
        return self._groups()[1]

    def largest(self, count: int) -> Surface:
        """The surface of only so many of those parts."""
        if self.parts <= count:
            return self
        groups = self._groups()[0] * self.inside
        return Surface(np.isin(groups, np.argsort(-np.bincount(groups[self.inside]), kind="stable")[:count]), self.grid)

    def _groups(self) -> tuple[np.ndarray, int]:
        return ndimage.label(ndimage.binary_dilation(self.inside, _TOUCHING), _TOUCHING)

    def blurred(self) -> np.ndarray:
        return ndimage.gaussian_filter(self.inside.astype(np.float32), 1.0, truncate=2)

    def as_scan(self) -> PreparedScan:
        """Return the blurred mask as a scan, so that it can be registered."""
        return replace(prepare(Image(self.blurred(), self.grid)), contrast="same")

    def heights_mm(self) -> np.ndarray:
        """How far each voxel lies outside the surface."""
        spacing = self.grid.spacing_mm[::-1]
        outer, inner = (ndimage.distance_transform_edt(part, spacing) for part in (~self.inside, self.inside))
        # Those distances run between voxels' centres, and the surface lies half-way.
        once = ndimage.gaussian_filter(outer - inner + np.where(self.inside, 0.5, -0.5) * spacing.min(), _BLUR_VOXELS)
        # A blur shrinks a curved surface, and a second one shows by how much.
        return 2 * once - ndimage.gaussian_filter(once, _BLUR_VOXELS)

    def settled(self, mesh: Mesh, points_lps: np.ndarray) -> np.ndarray:
        """Move a mesh's vertices from these (n, 3) places nearby onto the surface.

        Neighbours move together, so that they keep their order, and do not follow a thin spur or hole.
        """
        heights_mm, to_index, start_lps = self.heights_mm(), self.grid.lps_to_index, points_lps
        slopes = np.gradient(heights_mm)[::-1]
        for _ in range(_STEPS):
            at = apply_matrix(to_index, points_lps).T[::-1]
            height, *slope = (ndimage.map_coordinates(v, at, order=1, mode="nearest") for v in (heights_mm, *slopes))
            uphill = np.transpose(slope) @ to_index[:3, :3]
            shifts = -uphill * (height / np.maximum(np.sum(uphill**2, axis=1), 1))[:, None]
            points_lps = start_lps + mesh.smoothed(points_lps + shifts - start_lps, _ROUNDS)
        return points_lps

    def missed(self, vertices_lps: np.ndarray, reach_mm: float) -> float:
        """The share of the surface that lies beyond this reach of all (n, 3) vertices."""
        rim = np.argwhere(self.inside & ~ndimage.binary_erosion(self.inside))
        gaps_mm = KDTree(vertices_lps).query(apply_matrix(self.grid.index_to_lps, rim[:, ::-1]))[0]
        return float(np.mean(gaps_mm > reach_mm + self.grid.spacing_mm.max()))
