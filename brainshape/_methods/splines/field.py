"""A flow as displacement fields, which is what ITK and Slicer can apply."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._core.grid import Grid, affine_matrix, apply_matrix, subgrid
from ..._core.pointmap import DisplacementField, PointMap
from ..._core.progress import SILENT, Progress
from ..._core.thread_budget import thread_limit
from ..._kernels.splines import least_jacobian
from .ball import Ball
from .geodesic import Flow

KNOT_MM = 0.05
"""How closely a field should follow the flow at the knots."""
_SLAB_MM = 1e4  # a 2-D field is two equal planes this far apart, so that it moves every slice alike

# Cells across the ball, and fields in a row. A shear too strong for any one field is shared among several.
_ATTEMPTS = {
    3: ((64, 1), (96, 1), (128, 1), (192, 1), (128, 2), (128, 4), (128, 8)),
    2: ((256, 1), (512, 1), (1024, 1), (1024, 2), (1024, 4), (1024, 8)),
}
_FINE_ENOUGH = {3: 128, 2: 512}  # beyond this, only a fold or a missed knot is worth the larger file
_PREVIEW_CELLS = {3: 24, 2: 64}
_INTERPOLATION_MM = 0.01
_FEW_NODES = 20_000
_PROBED = 4
_CHUNK = 50_000


class Export(NamedTuple):
    """The fields that apply a flow one after another, whether any folds, and their worst miss at a knot."""

    fields: list[DisplacementField]
    folds: bool
    miss_mm: float


def preview_field(flow: Flow, dimensions: int) -> DisplacementField:
    """Sample a flow as one coarse field, without checking it for folds or at the knots."""
    return _field(flow, _ball_grid(flow.ball, dimensions, _PREVIEW_CELLS[dimensions]), dimensions, SILENT)


def export_fields(flow: Flow, knots_lps: np.ndarray, spacing_mm: float | None, progress: Progress) -> Export:
    """Sample a flow as the coarsest fields that hold the knots and do not fold.

    `knots_lps` are where the knots are as the flow begins.
    """
    dimensions = knots_lps.shape[1]
    attempts = _ATTEMPTS[dimensions]
    if spacing_mm:
        attempts = tuple((int(np.ceil(2 * flow.ball.radius_mm / spacing_mm)), count) for count in (1, 2, 4))
    for (cells, count), part in progress.each(attempts):
        grid = _ball_grid(flow.ball, dimensions, cells, spacing_mm)
        if dimensions == 3 and (cells, count) != attempts[-1] and _folds_at_knots(flow.split(count), knots_lps, grid):
            continue
        fields, exact, reached, nudge_mm = [], knots_lps, _in_3d(knots_lps), 0.0
        for piece, piece_part in part.each(flow.split(count)):
            field, exact = _field(piece, grid, dimensions, piece_part), piece.move(exact)
            nudge_mm = max(nudge_mm, _pin(field, reached, _in_3d(exact)))
            fields.append(field)
            reached = field.move(reached)
        spacing = np.float32(grid.spacing_mm[0])
        folds = any(least_jacobian(field.vectors_lps / spacing) <= 0 for field in fields)
        miss_mm = float(np.linalg.norm(reached[:, :dimensions] - exact, axis=1).max())
        faithful = spacing_mm or nudge_mm <= 2 * KNOT_MM * flow.ball.scale or cells >= _FINE_ENOUGH[dimensions]
        if faithful and not folds and miss_mm <= KNOT_MM * flow.ball.scale:
            break
    return Export(fields, folds, miss_mm)


def _folds_at_knots(pieces: list[Flow], knots_lps: np.ndarray, grid: Grid) -> bool:
    """Say whether any piece of a flow would fold beside a knot, were it sampled on this grid.

    Most fields that fold do so there, where a few nodes show it before the whole field is made.
    """
    block = np.indices((_PROBED,) * 3).reshape(3, -1)[::-1].T - (_PROBED // 2 - 1)
    for piece in pieces:
        cells = np.floor(apply_matrix(grid.lps_to_index, knots_lps))
        nodes_lps = apply_matrix(grid.index_to_lps, (cells[:, None] + block).reshape(-1, 3))
        shifts = ((piece.move(nodes_lps) - nodes_lps) / grid.spacing_mm[0]).astype(np.float32)
        with thread_limit(1):
            if any(least_jacobian(one) <= 0 for one in shifts.reshape(-1, _PROBED, _PROBED, _PROBED, 3)):
                return True
        knots_lps = piece.move(knots_lps)
    return False


def is_planar(point_map: PointMap) -> bool:
    """Say whether a map holds a 2-D warp, which is stored as a field of two planes _SLAB_MM apart."""
    grids = [step.grid for step in point_map.steps if isinstance(step, DisplacementField)]
    return any(grid.size[2] == 2 and np.isclose(grid.spacing_mm[2], _SLAB_MM) for grid in grids)


def sample_flow(flow: Flow, grid: Grid, dimensions: int = 3, progress: Progress = SILENT) -> np.ndarray:
    """Return a flow's displacements on a grid, as [k, j, i, 3] in LPS millimetres.

    They are interpolated from a grid half as fine where that is accurate, and else computed.
    """
    if math.prod(grid.size) <= _FEW_NODES:
        shifts, rough = np.zeros((*grid.shape, 3), np.float32), np.ones(grid.shape, bool)
    else:
        halved = np.array(grid.size) > 1
        coarse_grid = subgrid(grid, -2 * halved, np.where(halved, (np.array(grid.size) + 1) // 2 + 3, 1), 1 + halved)
        shifts = sample_flow(flow, coarse_grid, dimensions, progress.part(0, 0.5))
        rough = _needs_exact(shifts / np.float32(flow.ball.scale))
        # A small feature between the coarse nodes would pass unseen, but there is none away from the knots.
        ends = flow.ball.from_unit(np.hstack([flow.knots[0], flow.knots[-1]]).T, dimensions)
        for node in np.rint(apply_matrix(coarse_grid.lps_to_index, _in_3d(ends))).astype(int):
            rough[tuple(slice(max(n - 1, 0), max(n + 2, 0)) for n in node[::-1])] = True
        for axis in np.flatnonzero(halved[::-1])[::-1]:
            shifts = _doubled(shifts, axis, grid.shape[axis])
            rough = _doubled_mask(rough, axis, grid.shape[axis])
    nodes = np.flatnonzero(rough)
    for first, _ in progress.part(0.5, 1).each(range(0, len(nodes), _CHUNK)):
        index = np.unravel_index(nodes[first : first + _CHUNK], grid.shape)
        points = apply_matrix(grid.index_to_lps, np.column_stack(index[::-1]))[:, :dimensions]
        shifts[index] = _in_3d(flow.move(points) - points)
    return shifts


def _in_3d(points: np.ndarray) -> np.ndarray:
    """Return (n, 2) or (n, 3) points as (n, 3), with z = 0 for those in the plane."""
    return points if points.shape[1] == 3 else np.column_stack([points, np.zeros(len(points))])


def _ball_grid(ball: Ball, dimensions: int, cells: int, spacing_mm: float | None = None) -> Grid:
    """Return a grid centred on the ball with `cells` cells along each axis, which span it unless a spacing is given.

    In 2-D it has one plane.
    """
    spacing_mm = spacing_mm or 2 * ball.radius_mm / cells
    corner = _in_3d(ball.centre_lps[None, :dimensions] - spacing_mm * cells / 2)[0]
    return Grid((cells + 1, cells + 1, cells + 1 if dimensions == 3 else 1), affine_matrix(spacing_mm, corner))


def _field(flow: Flow, grid: Grid, dimensions: int, progress: Progress) -> DisplacementField:
    """Sample a flow as a displacement field that is 0 on the grid's border. A 2-D one becomes two equal planes."""
    shifts = sample_flow(flow, grid, dimensions, progress)
    # The outermost nodes are not inside the ball, whatever interpolation made of them.
    shifts[:, [0, -1]] = shifts[:, :, [0, -1]] = 0
    if dimensions == 3:
        shifts[[0, -1]] = 0
        return DisplacementField(shifts, grid)
    thick = _SLAB_MM / grid.spacing_mm[2]
    slab = subgrid(grid, (0, 0, -thick / 2), (*grid.size[:2], 2), (1, 1, thick))
    return DisplacementField(shifts.repeat(2, axis=0), slab)


def _needs_exact(shifts: np.ndarray) -> np.ndarray:
    """Mark the nodes of [k, j, i, 3] shifts about which cubic interpolation would err too much.

    Its error is 3/128 of the fourth difference, and may be _INTERPOLATION_MM.
    """
    squares = np.zeros(shifts.shape[:3], np.float32)
    for axis in range(3):
        if shifts.shape[axis] > 4:
            fourth = np.diff(shifts, 4, axis=axis)
            squares[(slice(None),) * axis + (slice(2, -2),)] += np.einsum("...c,...c", fourth, fourth)
    return squares > (_INTERPOLATION_MM * 128 / 3) ** 2


def _doubled(coarse: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Interpolate an array cubically to half its spacing along an axis, where it then has `size` nodes.

    The coarse array has one node more before, and two after.
    """
    fine = np.empty((*coarse.shape[:axis], size, *coarse.shape[axis + 1 :]), coarse.dtype)
    old, new, odd = np.moveaxis(coarse, axis, 0), np.moveaxis(fine, axis, 0), size // 2
    new[::2] = old[1:-2]
    between = old[1 : odd + 1] + old[2 : odd + 2]
    between *= 9
    between -= old[:odd]
    between -= old[3 : odd + 3]
    np.multiply(between, 1 / 16, out=new[1::2])
    return fine


def _doubled_mask(coarse: np.ndarray, axis: int, size: int) -> np.ndarray:
    """Refine a mask as `_doubled` does an array. A new node is marked if a coarse one beside it is."""
    nodes = np.arange(size)
    return coarse.take(nodes // 2 + 1, axis) | coarse.take((nodes + 1) // 2 + 1, axis)


def _pin(field: DisplacementField, starts_lps: np.ndarray, ends_lps: np.ndarray) -> float:
    """Nudge the field's nodes around each knot, in place, so that interpolation takes the knot to its end.

    It returns the worst miss before, in millimetres.
    """
    misses = ends_lps - field.move(starts_lps)
    index = apply_matrix(field.grid.lps_to_index, starts_lps)
    base = np.clip(index.astype(int), 0, np.array(field.grid.size) - 2)
    corners = np.array(list(itertools.product((0, 1), repeat=3)))[:, None]
    weights = np.where(corners, index - base, 1 - (index - base)).prod(axis=2)
    touched = np.ravel_multi_index(tuple(np.moveaxis(base + corners, 2, 0)[::-1]), field.grid.shape)
    nodes, columns = np.unique(touched.ravel(), return_inverse=True)
    blend = csr_array((weights.ravel(), (np.tile(np.arange(len(index)), 8), columns)))
    # The ridge keeps knots that share a cell from tearing it.
    overlap = (blend @ blend.T).toarray() + 1e-3 * np.eye(len(index))
    field.vectors_lps[np.unravel_index(nodes, field.grid.shape)] += blend.T @ np.linalg.solve(overlap, misses)
    return float(np.linalg.norm(misses, axis=1).max())
