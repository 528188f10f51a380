"""A population's mean outline, and the mesh that is carried from it to each member."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..._core.grid import Grid, index_map, subgrid
from ..._core.lazy import cached_property, ndimage
from ..._core.progress import Progress
from ..registration import register_pair
from .mesh import Mesh, boundary
from .surface import Surface

_LEAST_FACES, _MOST_FACES = 2500, 20_000


def without_strays(surfaces: Sequence[Surface]) -> list[Surface]:
    """Leave each surface no more parts than most have. So a large island goes, but the twin of a paired label stays."""
    usual = sorted(surface.parts for surface in surfaces)[len(surfaces) // 2]
    return [surface.largest(usual) for surface in surfaces]


class Template:
    """An outline that is registered to each member, and its mesh."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self._scan = surface, surface.as_scan()

    @cached_property
    def mesh(self) -> Mesh:
        return _even_mesh(self._surface)

    @property
    def reach_mm(self) -> float:
        """How far a place on a member's surface may lie from the nearest vertex, if the mesh fits it well."""
        return 2 * float(np.sqrt(self.mesh.areas_mm2.mean()))

    def laid_over(self, member: Surface, progress: Progress) -> np.ndarray:
        """The member's blurred mask on the template's grid, after an affine alignment."""
        to_member = register_pair(self._scan, member.as_scan(), "affine", progress).first_to_second
        to_index = member.grid.lps_to_index @ to_member @ self._surface.grid.index_to_lps
        return _resampled(member.blurred(), to_index, self._surface.grid)

    def mean_of(self, overlays: Iterable[np.ndarray]) -> Template:
        """The template of the voxels that most of the members cover, once they are `laid_over` this one."""
        shares = sum(overlays, np.zeros(self._surface.grid.shape))
        return Template(Surface(_highest(shares, int(self._surface.inside.sum())), self._surface.grid))

    def carried_to(self, member: Surface, progress: Progress) -> np.ndarray:
        """The (n, 3) LPS places of the mesh's vertices on the member's surface."""
        found = register_pair(self._scan, member.as_scan(), "fast", progress)
        return member.settled(self.mesh, found.move(self.mesh.vertices_lps))


def _even_mesh(surface: Surface) -> Mesh:
    """A mesh of cubic voxels' faces, which is smooth for a small structure and of a bounded size for a large one."""
    spacing_mm, faces = surface.grid.spacing_mm, surface.faces
    area_mm2 = faces @ (spacing_mm.prod() / spacing_mm)
    step = max(np.sqrt(area_mm2 / np.clip(faces.sum(), _LEAST_FACES, _MOST_FACES)), spacing_mm.min() / 4) / spacing_mm
    grid = subgrid(surface.grid, -step, np.ceil(surface.grid.size / step) + 2, step)
    depths_mm = _resampled(-surface.heights_mm(), index_map(grid, surface.grid), grid)
    even = Surface(_highest(depths_mm, round(surface.volume_mm3 / grid.voxel_volume_mm3)), grid)
    mesh = boundary(even.inside, even.grid)
    return Mesh(surface.settled(mesh, mesh.vertices_lps), mesh.triangles)


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    """The mask of so many voxels. A fixed threshold would lose the thin parts of a structure."""
    return values >= np.partition(values, -count, axis=None)[-count]


def _resampled(values: np.ndarray, to_index: np.ndarray, grid: Grid) -> np.ndarray:
    """The values on a grid, whose indices this 4 x 4 matrix takes to theirs."""
    return ndimage.affine_transform(values.T, to_index, output_shape=grid.size, order=1, mode="nearest").T
