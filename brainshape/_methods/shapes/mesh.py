"""A surface of triangles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix
from ..._core.lazy import cached_property, sparse


@dataclass(frozen=True, eq=False)
class Mesh:
    """(n, 3) vertices, and [triangle, 3] corners that run anticlockwise as seen from outside."""

    vertices_lps: np.ndarray
    triangles: np.ndarray

    @cached_property
    def normals(self) -> np.ndarray:
        """The outward unit vector at each vertex."""
        summed = np.transpose([self._at_vertices(part) for part in self.facings.T])
        return summed / np.linalg.norm(summed, axis=1, keepdims=True).clip(1e-12)

    @cached_property
    def areas_mm2(self) -> np.ndarray:
        """Each vertex's share of the surface."""
        return self._at_vertices(np.linalg.norm(self.facings, axis=1) / 3)

    @cached_property
    def facings(self) -> np.ndarray:
        """For each triangle, the outward vector whose length is its area."""
        a, b, c = self.vertices_lps[self.triangles.T]
        return np.cross(b - a, c - a) / 2

    @cached_property
    def edges(self) -> sparse.csr_array:
        """[vertex, vertex]: 1 where two are joined."""
        ends = self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel()
        return sparse.csr_array((np.ones(self.triangles.size), ends), (len(self.vertices_lps),) * 2).sign()

    def smoothed(self, values: np.ndarray, rounds: int) -> np.ndarray:
        """Smooth [vertex, n] values over the surface by Taubin's method, under which vertices do not shrink."""
        return self._pulled(values, (0.6, -0.63) * rounds)

    def blurred(self, values: np.ndarray, deviation_mm: float) -> np.ndarray:
        """Let [vertex, n] values diffuse over the surface, about as far as a Gaussian of this deviation."""
        a, b = self.vertices_lps[self.triangles.T[:2]]
        # Half a pull spreads a value by a quarter of an edge's square along each axis.
        return self._pulled(values, (0.5,) * round(4 * deviation_mm**2 / np.sum((a - b) ** 2, axis=1).mean()))

    def _pulled(self, values: np.ndarray, pulls: tuple[float, ...]) -> np.ndarray:
        """Move each vertex's values by each of these shares of the way to its neighbours' mean."""
        counts = self.edges.sum(axis=1)[:, None]
        for pull in pulls:
            values = values + pull * (self.edges @ values / counts - values)
        return values

    def _at_vertices(self, of_triangles: np.ndarray) -> np.ndarray:
        return np.bincount(self.triangles.ravel(), of_triangles.repeat(3), len(self.vertices_lps))


def boundary(inside: np.ndarray, grid: Grid) -> Mesh:
    """The smoothed outer faces of a mask's voxels. The mask must not touch its grid's edge."""
    faces = []
    for axis in range(3):
        steps, (u, v) = np.diff(inside.view(np.int8), axis=axis), np.eye(3, dtype=int)[[axis - 2, axis - 1]]
        corners = np.argwhere(steps)[:, None] + np.eye(3, dtype=int)[axis] + np.array([0 * u, u, u + v, v])
        turned = (steps[steps != 0] > 0) == (np.linalg.det(grid.direction) < 0)
        faces.append(np.where(turned[:, None, None], corners[:, ::-1], corners))
    vertices, index = np.unique(np.concatenate(faces).reshape(-1, 3), axis=0, return_inverse=True)
    triangles = index.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    rough = Mesh(apply_matrix(grid.index_to_lps, vertices[:, ::-1] - 0.5), triangles)
    return Mesh(rough.smoothed(rough.vertices_lps, 25), triangles)
