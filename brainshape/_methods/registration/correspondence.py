"""The result of registering a pair: one affine matrix and one half-way field, which serve both directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, affine_matrix, apply_matrix, subgrid
from ..._core.pointmap import DisplacementField, PointMap
from ..._kernels.sampling import affine_positions, cross_halfway

FIELD_STEPS = 256
"""Fields are held as 16-bit multiples of this part of a node, so a cached one is the computed one exactly."""


@dataclass(frozen=True, eq=False)
class Correspondence:
    """Node x - u(x) in the first scan matches node x + u(x) in the second.

    Attributes:
        nodes_to_first: 4 x 4, from a node's index to LPS in the first scan.
        nodes_to_second: Likewise. The two differ by the affine stage's matrix.
        field: u, as int16 [3, z, y, x] in 1 / FIELD_STEPS of a node; None after the affine stage alone.
        fit: How well the registered scans agree, as a mean local correlation; 1 is perfect.
    """

    nodes_to_first: np.ndarray
    nodes_to_second: np.ndarray
    field: np.ndarray | None
    fit: float

    @property
    def first_to_second(self) -> np.ndarray:
        """The affine part, in LPS."""
        return self.nodes_to_second @ np.linalg.inv(self.nodes_to_first)

    def reversed(self) -> Correspondence:
        field = None if self.field is None else -self.field
        return Correspondence(self.nodes_to_second, self.nodes_to_first, field, self.fit)

    def positions(self, first_grid: Grid, second_grid: Grid) -> np.ndarray:
        """For each voxel of a grid in the first scan, its continuous index in a grid in the second: [3, z, y, x]."""
        to_nodes = np.linalg.inv(self.nodes_to_first) @ first_grid.index_to_lps
        return self._cross(to_nodes, second_grid.lps_to_index @ self.nodes_to_second, first_grid.shape)

    def point_map(self, first_grid: Grid) -> PointMap:
        """From the first scan to the second, with a field that has the axes and the spacing of `first_grid`."""
        if self.field is None:
            return PointMap((self.first_to_second,))
        # The field covers all that moves, so it ends at 0 and leaves no tear where ITK stops applying it.
        corners = apply_matrix(first_grid.lps_to_index, Grid(self.field.shape[:0:-1], self.nodes_to_first).corners_lps)
        start = np.floor(corners.min(axis=0))
        grid = subgrid(first_grid, start, np.ceil(corners.max(axis=0)) - start + 1)
        to_nodes = np.linalg.inv(self.nodes_to_first) @ grid.index_to_lps
        # Places relative to the grid's origin keep float32's precision where the origin is far away.
        to_origin = affine_matrix(1.0, -grid.origin_lps)
        shifts = self._cross(to_nodes, to_origin @ self.nodes_to_first, grid.shape)
        shifts -= affine_positions(to_origin @ grid.index_to_lps, grid.shape)
        return PointMap((DisplacementField(np.stack(list(shifts), axis=-1), grid), self.first_to_second))

    def _cross(self, to_nodes: np.ndarray, from_nodes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if self.field is None:
            return affine_positions(from_nodes @ to_nodes, shape)
        return cross_halfway(self.field * np.float32(1 / FIELD_STEPS), to_nodes, from_nodes, shape)


def affine_correspondence(first_to_second: np.ndarray, fit: float) -> Correspondence:
    return Correspondence(np.eye(4), first_to_second, None, fit)
