"""The result of registering a pair: one affine matrix and one half-way field, which serve both directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix, subgrid
from ..._core.pointmap import DisplacementField, PointMap
from ..._kernels.crossing import cross_halfway
from ..._kernels.fields import map_vectors, unfold
from ..._kernels.sampling import affine_positions, sample

FIELD_STEPS = 256
"""Fields are held as 16-bit multiples of this part of a node, so a cached one is the computed one exactly."""
_LEAST_JACOBIAN = 0.01


@dataclass(frozen=True, eq=False)
class Correspondence:
    """The map between two scans, in which node x - u(x) in the first matches node x + u(x) in the second.

    Attributes:
        nodes_to_first: 4 x 4, from a node's index to LPS in the first scan.
        nodes_to_second: Likewise. The two differ by the affine stage's matrix.
        field: u, as int16 [3, z, y, x] in 1 / FIELD_STEPS of a node; None after the affine stage alone.
        fit: How well the registered scans agree, as a mean local correlation; 1 is perfect.
        repainted: -1 or 1 if the first or the second scan was given the other's contrast, and else 0.
    """

    nodes_to_first: np.ndarray
    nodes_to_second: np.ndarray
    field: np.ndarray | None
    fit: float
    repainted: int = 0

    @property
    def first_to_second(self) -> np.ndarray:
        """The affine part of the map, as a 4 x 4 matrix in LPS."""
        return self.nodes_to_second @ np.linalg.inv(self.nodes_to_first)

    def reversed(self) -> Correspondence:
        """Return the same map, from the second scan to the first."""
        field = None if self.field is None else -self.field
        return Correspondence(self.nodes_to_second, self.nodes_to_first, field, self.fit, -self.repainted)

    def positions(self, first_grid: Grid, second_grid: Grid, spans: np.ndarray | None = None) -> np.ndarray:
        """Map each voxel of a grid in the first scan to its continuous index in a grid in the second: [3, z, y, x].

        With `spans`, only those parts of the rows need be right.
        """
        to_nodes = np.linalg.inv(self.nodes_to_first) @ first_grid.index_to_lps
        return self._cross(to_nodes, second_grid.lps_to_index @ self.nodes_to_second, first_grid.shape, spans)

    def onward(self, first_lps: np.ndarray, second_grid: Grid, spans: np.ndarray | None = None) -> np.ndarray:
        """Map a [3, z, y, x] volume of points in the first scan to their continuous indices in a grid in the second."""
        assert self.field is not None
        matrices = np.linalg.inv(self.nodes_to_first), second_grid.lps_to_index @ self.nodes_to_second
        return cross_halfway(self.field, 1 / FIELD_STEPS, *matrices, first_lps.shape[1:], spans, first_lps)

    def move(self, first_lps: np.ndarray) -> np.ndarray:
        """Move (n, 3) LPS points of the first scan into the second."""
        start = apply_matrix(np.linalg.inv(self.nodes_to_first), first_lps)
        shift = np.zeros_like(start)
        if self.field is not None:
            field = self.field * np.float32(1 / FIELD_STEPS)
            for _ in range(40):  # it contracts, as the gradient of u is under 1
                shift = np.stack([sample(part, (start + shift).T[:, None, None])[0, 0] for part in field], axis=1)
        return apply_matrix(self.nodes_to_second, start + 2 * shift)

    def point_map(self, first_grid: Grid) -> PointMap:
        """Export the map from the first scan to the second, as a field with the axes and spacing of `first_grid`."""
        if self.field is None:
            return PointMap((self.first_to_second,))
        # The field covers all that moves, so it ends at 0 and leaves no tear where ITK stops applying it.
        corners = apply_matrix(first_grid.lps_to_index, Grid(self.field.shape[:0:-1], self.nodes_to_first).corners_lps)
        start = np.floor(corners.min(axis=0))
        grid = subgrid(first_grid, start, np.ceil(corners.max(axis=0)) - start + 1)
        to_nodes = np.linalg.inv(self.nodes_to_first) @ grid.index_to_lps
        shifts = self._cross(to_nodes, np.linalg.inv(to_nodes), grid.shape)
        for axis, n in enumerate(grid.size):
            shifts[axis] -= np.arange(n, dtype=np.float32).reshape(n, *(1,) * axis)
        unfold(shifts, _LEAST_JACOBIAN)
        vectors_lps = map_vectors(grid.index_to_lps, shifts, to_last=True)
        return PointMap((DisplacementField(vectors_lps, grid), self.first_to_second))

    def _cross(
        self, to_nodes: np.ndarray, from_nodes: np.ndarray, shape: tuple[int, ...], spans: np.ndarray | None = None
    ) -> np.ndarray:
        """Take the voxels of a grid of this shape through the map, as [3, z, y, x] positions.

        `to_nodes` takes its indices to nodes in the first scan, and `from_nodes` takes nodes in the second to the
        result.
        """
        if self.field is None:
            return affine_positions(from_nodes @ to_nodes, shape)
        return cross_halfway(self.field, 1 / FIELD_STEPS, to_nodes, from_nodes, shape, spans)


def affine_correspondence(first_to_second: np.ndarray, fit: float) -> Correspondence:
    return Correspondence(np.eye(4), first_to_second, None, fit)
