"""A population of surfaces whose vertices correspond, and how far each lies outside their mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.lazy import cached_property
from .mesh import Mesh
from .procrustes import rotation, size_mm

_BLUR = 0.04  # of the root of the surface's area: 1.6 mm for a hippocampus


@dataclass(frozen=True, eq=False)
class Meshes:
    """[shape, vertex, axis] vertices under one set of triangles. `points` are the indices of an even sample of them."""

    vertices_lps: np.ndarray
    triangles: np.ndarray
    points: np.ndarray

    def aligned(self, points_lps: np.ndarray) -> Meshes:
        """Each surface moved, turned and scaled as its points were, to reach these [shape, point, axis] places."""
        moved = []
        for vertices, target in zip(self.vertices_lps, points_lps, strict=True):
            centred, centre = vertices - vertices[self.points].mean(axis=0), target.mean(axis=0)
            own = centred[self.points]
            moved.append(centred @ rotation(own, target - centre) * size_mm(target) / size_mm(own) + centre)
        return replace(self, vertices_lps=np.array(moved))

    @cached_property
    def mean(self) -> Mesh:
        return Mesh(self.vertices_lps.mean(axis=0), self.triangles)

    @cached_property
    def blur_mm(self) -> float:
        """The standard deviation of the smoothing of `outward_mm`."""
        return _BLUR * float(np.sqrt(self.mean.areas_mm2.sum()))

    def outward_mm(self, shapes_lps: np.ndarray) -> np.ndarray:
        """How far [shape, vertex, axis] vertices lie outside the mean, as [shape, vertex], smoothed over the surface.

        How they slide along it is left out: that says more of the registration than of the shape.
        """
        heights_mm = np.sum((shapes_lps - self.mean.vertices_lps) * self.mean.normals, axis=-1)
        return self.mean.blurred(heights_mm.T, self.blur_mm).T

    def unstretched_lps(self) -> np.ndarray:
        """The vertices without each shape's overall stretch and shear, whose spread would hide a local change."""
        mean_lps = self.mean.vertices_lps
        basis = np.linalg.qr(np.column_stack([np.ones(len(mean_lps)), mean_lps - mean_lps.mean(axis=0)]))[0]
        return self.vertices_lps - basis @ (basis.T @ (self.vertices_lps - mean_lps))
