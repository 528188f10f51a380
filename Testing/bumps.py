"""Bumps of a known size, planted at one anatomical site in the masks of elongated structures."""

import numpy as np
import vtk
from scipy import ndimage
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from vtk.util.numpy_support import vtk_to_numpy

import brainshape
from brainshape import LabelMap
from brainshape._core.grid import apply_matrix, subgrid
from brainshape._files.tables.delimited import write_table
from brainshape._methods.shapes.mesh import boundary


class Ground:
    """A mask that bumps can be planted on. Sites are found from its own principal axes, without any registration."""

    def __init__(self, inside, grid):
        self.inside, self.grid = inside, grid
        self.mesh = boundary(np.pad(inside, 1), subgrid(grid, -np.ones(3), np.add(grid.size, 2)))
        self._tree = KDTree(self.mesh.vertices_lps)
        self._near = np.argwhere(~inside & (ndimage.distance_transform_edt(~inside) < 4))
        self._gaps_mm, self._feet = self._tree.query(apply_matrix(grid.index_to_lps, self._near[:, ::-1]))

    def patch(self, along, angle, share=0.1):
        """How far each vertex is from a site along the surface, in radii of the patch that has this share of the area.

        The site lies so many standard deviations along the long axis, at an angle in radians around it.
        """
        points = self.mesh.vertices_lps - self.mesh.vertices_lps.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(points.T))
        long, wide = axes[:, 2] * np.sign(axes[1, 2]), axes[:, 1] * np.sign(axes[0, 1])
        ring = np.flatnonzero(np.abs(points @ long - along * np.sqrt(variances[2])) < 1)
        around = (points[ring] - points[ring].mean(axis=0)) @ (wide + 1j * np.cross(long, wide))
        site = ring[np.abs(np.angle(around * np.exp(-1j * angle))).argmin()]
        edges = (self.mesh.edges @ self.mesh.edges).tocoo()  # second neighbours make the patch rounder
        edges.data = np.linalg.norm(points[edges.row] - points[edges.col], axis=1)
        far_mm = dijkstra(edges.tocsr(), indices=site)
        order = np.argsort(far_mm)
        areas = np.cumsum(self.mesh.areas_mm2[order])
        return far_mm / far_mm[order[np.searchsorted(areas, share * areas[-1])]]

    def raised(self, heights_mm):
        """The mask with its surface moved outwards by so much at each vertex. It gains the volume that this implies."""
        count = round(heights_mm @ self.mesh.areas_mm2 / self.grid.voxel_volume_mm3)
        order = np.argsort(self._gaps_mm / heights_mm[self._feet].clip(1e-9))
        inside = self.inside.copy()
        inside[tuple(self._near[order[:count]].T)] = True
        return inside

    def covers(self, patch, point_lps):
        """Whether a point near the surface lies over the patch."""
        return patch[self._tree.query(point_lps)[1]] <= 1


def write_cohort(folder, masks, groups, name="Hippocampus"):
    """A labelled cohort's folder, from each scan's mask and grid. The scans are s0, s1 and so on."""
    for n, (inside, grid) in enumerate(masks):
        brainshape.write(LabelMap(inside.astype(np.uint8), grid), folder / f"s{n}" / "labels.nii.gz")
    table = [(f"s{n}", group, inside.sum()) for n, ((inside, _), group) in enumerate(zip(masks, groups, strict=True))]
    write_table(folder / "volumes.csv", ("id", "group", f"{name} [1] mm3"), table)
    return folder


def read_surface(path):
    """A model as VTK reads it: the polydata, its vertices, and its point arrays by name."""
    reader = vtk.vtkPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    model, data = reader.GetOutput(), reader.GetOutput().GetPointData()
    arrays = {data.GetArrayName(n): vtk_to_numpy(data.GetArray(n)) for n in range(data.GetNumberOfArrays())}
    return model, vtk_to_numpy(model.GetPoints().GetData()), arrays
