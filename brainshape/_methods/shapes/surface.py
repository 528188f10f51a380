"""Points on the surface of one label."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..._core.grid import apply_matrix, bounding_box, subgrid
from ..._core.image import Image, LabelMap
from ..._core.lazy import ndimage
from ..preparation.work_grid import PreparedScan, prepare

_MARGIN_VOXELS = 8
_ISLAND = 0.05  # of the largest part
_SHARED_STEPS, _OWN_STEPS = 6, 10
_NEIGHBOURS = 7
_LEAST_GAP = 0.6  # of the usual one


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Pick the indices of at most `count` distinct points, each the farthest from those before it."""
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())]
    gaps = np.linalg.norm(points - points[chosen[0]], axis=1)
    while len(chosen) < count and gaps.max() > 1e-6:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)


class Surface:
    """The boundary of a label that the map holds, without its small islands."""

    def __init__(self, labels: LabelMap, value: int) -> None:
        inside = labels.voxels == value
        box = bounding_box(inside, np.zeros(3))
        parts = ndimage.label(inside[box], np.ones((3, 3, 3)))[0]
        sizes = np.bincount(parts[parts > 0])
        inside[box] = (sizes >= _ISLAND * sizes.max())[parts]
        box = bounding_box(inside, np.zeros(3))
        self._inside = np.pad(inside[box], _MARGIN_VOXELS)
        self._grid = subgrid(labels.grid, [part.start - _MARGIN_VOXELS for part in box[::-1]], self._inside.shape[::-1])
        self.volume_mm3 = np.count_nonzero(self._inside) * labels.grid.voxel_volume_mm3

    def as_scan(self) -> PreparedScan:
        """Return the label's blurred mask as a scan, so that it can be registered."""
        return prepare(Image(ndimage.gaussian_filter(self._inside.astype(np.float32), 1.0, truncate=2), self._grid))

    def points_lps(self, count: int) -> np.ndarray:
        """Pick (count, 3) evenly spread centres of the voxels' outer faces, or fewer if there are no more."""
        faces = [np.argwhere(np.diff(self._inside, axis=axis)) + np.eye(3)[axis] / 2 for axis in range(3)]
        points = apply_matrix(self._grid.index_to_lps, np.concatenate(faces)[:, ::-1])
        return points[spread_out(points, count)]

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the smoothed voxel faces: vertices in LPS, and [face, 4] corners, anticlockwise from outside."""
        faces = []
        for axis in range(3):
            steps, (u, v) = np.diff(self._inside.view(np.int8), axis=axis), np.eye(3, dtype=int)[[axis - 2, axis - 1]]
            corners = np.argwhere(steps)[:, None] + np.eye(3, dtype=int)[axis] + np.array([0 * u, u, u + v, v])
            turned = (steps[steps != 0] > 0) == (np.linalg.det(self._grid.direction) < 0)
            faces.append(np.where(turned[:, None, None], corners[:, ::-1], corners))
        vertices, index = np.unique(np.concatenate(faces).reshape(-1, 3), axis=0, return_inverse=True)
        quads, points = index.reshape(-1, 4), apply_matrix(self._grid.index_to_lps, vertices[:, ::-1] - 0.5)
        for pull in (0.6, -0.63) * 15:  # Taubin's smoothing, which does not shrink
            around = _at_vertices(quads, points[quads].mean(axis=1)) / np.bincount(quads.ravel())[:, None]
            points += pull * (around - points)
        return points, quads

    def settled(self, points_lps: np.ndarray) -> np.ndarray:
        """Move (n, 3) nearby points onto the surface.

        Neighbours move together at first, so that they keep their order.
        """
        spacing = self._grid.spacing_mm[::-1]
        outer, inner = (ndimage.distance_transform_edt(part, spacing) for part in (~self._inside, self._inside))
        # Those distances run between voxels' centres, and the surface lies half-way.
        height_mm = ndimage.gaussian_filter(outer - inner + np.where(self._inside, 0.5, -0.5) * spacing.min(), 0.6)
        slopes = np.gradient(height_mm)[::-1]
        to_index = self._grid.lps_to_index
        gaps_mm, near = KDTree(points_lps).query(points_lps, min(_NEIGHBOURS, len(points_lps)))
        least_mm = _LEAST_GAP * float(np.median(gaps_mm[:, 1]))
        for step in range(_SHARED_STEPS + _OWN_STEPS):
            points_lps = _pushed_apart(points_lps, least_mm)
            at = apply_matrix(to_index, points_lps).T[::-1]
            height, *slope = (ndimage.map_coordinates(v, at, order=1, mode="nearest") for v in (height_mm, *slopes))
            uphill = np.transpose(slope) @ to_index[:3, :3]
            shifts = -uphill * (height / np.maximum(np.sum(uphill**2, axis=1), 1))[:, None]
            points_lps = points_lps + (shifts[near].mean(axis=1) if step < _SHARED_STEPS else shifts)
        return points_lps


def normals(points_lps: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Return the outward unit normals at a mesh's vertices, as (n, 3)."""
    a, b, c, d = points_lps[quads.T]
    summed = _at_vertices(quads, np.cross(c - a, d - b))
    return summed / np.linalg.norm(summed, axis=1, keepdims=True).clip(1e-12)


def _at_vertices(quads: np.ndarray, of_faces: np.ndarray) -> np.ndarray:
    """Sum [face, 3] vectors over the faces that meet at each vertex, as [vertex, 3]."""
    return np.transpose([np.bincount(quads.ravel(), part.repeat(4)) for part in of_faces.T])


def _pushed_apart(points_lps: np.ndarray, least_mm: float) -> np.ndarray:
    """Push apart each pair of (n, 3) points that lie within `least_mm`.

    Two that settled in one place would make an ordinary shape seem pinched.
    """
    first, second = KDTree(points_lps).query_pairs(least_mm, output_type="ndarray").T
    between = points_lps[second] - points_lps[first]
    pushes = between * (least_mm / np.linalg.norm(between, axis=1, keepdims=True).clip(1e-9) - 1) / 2
    parted = points_lps.copy()
    np.add.at(parted, second, pushes)
    np.subtract.at(parted, first, pushes)
    return parted
