"""Following a half-way field from one image to the other."""

from __future__ import annotations

import numpy as np

from .lanes import (
    Lanes,
    absolute,
    bits,
    floats,
    get,
    ints,
    lane,
    maximum,
    minimum,
    of_width,
    prefetch,
    put,
    store,
    store_some,
    transposed,
)
from .threads import inline, kernel, over_planes

WIDTH = 8  # two nodes' vectors fill the lanes
arange, load, load_some = of_width(WIDTH)
_SOLVED_NODES = 0.0025  # the last step, along any axis
_MOST_STEPS = 60


def cross_halfway(
    field: np.ndarray,
    unit: float,
    to_field: np.ndarray,
    from_field: np.ndarray,
    shape: tuple[int, ...],
    spans: np.ndarray | None = None,
    starts: np.ndarray | None = None,
) -> np.ndarray:
    """Map each voxel of a grid in one image to the other image, through a half-way field u, as [3, *shape] positions.

    u is `unit` times the int16 [3, z, y, x] `field`, in its own nodes. For each voxel v this solves x - u(x) = to_field
    v, and gives from_field (x + u(x)); both matrices are 4 x 4. Negate u to go the other way. Beyond any `spans` of the
    rows, the positions may be 0. With [3, *shape] `starts`, v is not the voxel's index but its entry there.
    """
    if min(field.shape) < 2:
        raise ValueError(f"A field of shape {field.shape} has no cell")
    nodes = np.empty((*field.shape[1:], 4), np.int16)
    over_planes(_interleave, len(nodes), np.ascontiguousarray(field, np.int16), nodes)
    matrices = np.array([to_field[:3], from_field[:3]], np.float32)
    out = np.empty((3, *shape), np.float32) if spans is None else np.zeros((3, *shape), np.float32)
    spans = np.tile(np.array([0, shape[2]], np.int32), (*shape[:2], 1)) if spans is None else spans
    starts = np.empty((3, 0, 0, 0), np.float32) if starts is None else np.ascontiguousarray(starts, np.float32)
    over_planes(_cross, shape[0], nodes, np.float32(unit), matrices, spans, starts, out)
    return out


@kernel
def _interleave(first: int, last: int, field: np.ndarray, nodes: np.ndarray) -> None:
    """Copy a [3, z, y, x] field into [z, y, x, 4] `nodes`, so that one load brings two neighbours' whole vectors."""
    count = field.size // 3
    for i in range(first * (count // len(nodes)), last * (count // len(nodes))):
        for c in range(4):
            put(nodes, 4 * i + c, get(field, c * count + i) if c < 3 else 0)


@inline
def _affine_row(matrices: np.ndarray, at: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """Compute one coordinate of eight transformed points, by the row of four that begins at flat index `at`."""
    return get(matrices, at + 3) + get(matrices, at + 2) * z + get(matrices, at + 1) * y + get(matrices, at) * x


@inline
def _two_nodes(nodes: np.ndarray, cells: np.ndarray, places: np.ndarray, x: int, room: int) -> Lanes:
    """Interpolate the field along y and z, at both ends along x of the cell in which a row's voxel `x` has landed.

    The lanes hold (x, y, z, 0) for each end. `cells` are addresses in `nodes`, and `places` are the fractions within
    the cells, with `room` entries for each axis.
    """
    at, dy, dz = np.int64(get(cells, x)), 4 * nodes.shape[2], 4 * nodes.shape[1] * nodes.shape[2]
    v00, v10, fy = floats(load(nodes, at)), floats(load(nodes, at + dz)), get(places, room + x)
    low = v00 + fy * (floats(load(nodes, at + dy)) - v00)
    high = v10 + fy * (floats(load(nodes, at + dz + dy)) - v10)
    return low + get(places, 2 * room + x) * (high - low)


@kernel
def _cross(
    first: int,
    last: int,
    nodes: np.ndarray,
    unit: float,
    matrices: np.ndarray,
    spans: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Compute `cross_halfway` for the planes from `first` to `last`, by a fixed-point iteration on each row."""
    (_, nz, ny, nx), (mz, my, mx, _) = out.shape, nodes.shape
    room, zero = (nx + WIDTH) & -WIDTH, floats(0 * arange())
    # For each axis, a row's goals, shifts, shifts in the row before, and places within their cells.
    goals, shifts = np.zeros(3 * room, np.float32), np.zeros(3 * room, np.float32)
    before, places = np.zeros(3 * room, np.float32), np.zeros(3 * room, np.float32)
    cells, todo, moving = np.zeros(room, np.int32), np.zeros(room, np.int32), np.zeros(room, np.int32)
    for z in range(first, last):
        for at in range(0, 3 * room, WIDTH):
            store(shifts, at, zero)
            store(before, at, zero)
        for y in range(ny):
            row, left = z * ny + y, 0
            start, end = get(spans, 2 * row) & -WIDTH, get(spans, 2 * row + 1)
            for x in range(start, end, WIDTH):
                px, py, pz = floats(arange() + x), zero + y, zero + z
                if starts.size:
                    at, size = row * nx + x, nz * ny * nx
                    px, py = load_some(starts, at, nx - x), load_some(starts, size + at, nx - x)
                    pz = load_some(starts, 2 * size + at, nx - x)
                for c in range(3):  # the last two rows predict this one
                    at = c * room + x
                    shift = load(shifts, at)
                    store(goals, at, _affine_row(matrices, 4 * c, px, py, pz))
                    store(shifts, at, 2 * shift - load(before, at))
                    store(before, at, shift)
                put(todo, left, x)
                left += 1
            # The fixed-point iteration contracts, as the gradient of u is under 1. Short passes over a whole row let
            # the processor overlap voxels, where one voxel's steps would have to wait for each other.
            for _ in range(_MOST_STEPS):
                for n in range(left):
                    x, address = get(todo, n), ints(zero)
                    for c, size in ((2, mz), (1, my), (0, mx)):
                        point = minimum(maximum(load(goals, c * room + x) + load(shifts, c * room + x), 0), size - 1)
                        cell = minimum(ints(point), size - 2)
                        store(places, c * room + x, point - floats(cell))
                        address = address * size + cell
                    store(cells, x, address << 2)
                    prefetch(nodes, 4 * (lane(address, 0) + (my + 2) * mx))
                for n in range(left):
                    x = get(todo, n)
                    ends = transposed(
                        (
                            _two_nodes(nodes, cells, places, x, room),
                            _two_nodes(nodes, cells, places, x + 1, room),
                            _two_nodes(nodes, cells, places, x + 2, room),
                            _two_nodes(nodes, cells, places, x + 3, room),
                            _two_nodes(nodes, cells, places, x + 4, room),
                            _two_nodes(nodes, cells, places, x + 5, room),
                            _two_nodes(nodes, cells, places, x + 6, room),
                            _two_nodes(nodes, cells, places, x + 7, room),
                        )
                    )
                    step = zero
                    for c in range(3):
                        found = unit * (ends[c] + load(places, x) * (ends[c + 4] - ends[c]))
                        step = maximum(step, absolute(found - load(shifts, c * room + x)))
                        store(shifts, c * room + x, found)
                    put(moving, n, bits(step > _SOLVED_NODES))
                count, left = left, 0
                for n in range(count):
                    put(todo, left, get(todo, n))
                    left += get(moving, n) != 0
                if left == 0:
                    break
            for x in range(start, end, WIDTH):
                px = load(goals, x) + 2 * load(shifts, x)
                py = load(goals, room + x) + 2 * load(shifts, room + x)
                pz = load(goals, 2 * room + x) + 2 * load(shifts, 2 * room + x)
                for c in range(3):
                    store_some(out, (c * nz * ny + row) * nx + x, _affine_row(matrices, 12 + 4 * c, px, py, pz), nx - x)
