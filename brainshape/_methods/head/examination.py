"""One look at a scan: whether it shows a human brain, and if so its cranium, tissues, contrast and bias field."""

from __future__ import annotations

import itertools

import numpy as np

from ..._core.background import faces
from ..._core.grid import Grid, affine_matrix, bounding_box, cropped, subgrid
from ..._core.image import Image
from ..._core.resample import finite_voxels
from ..._kernels.threads import at_once
from ..preparation.anatomy import Anatomy, volume_ml
from ..preparation.foreground import sample_step, shrunk
from ..preparation.morphology import dilated, largest_part, on_grid
from ..preparation.stored_values import in_hounsfield_units, readable
from ..preparation.work_grid import PreparedScan, filled_in, prepare, upright
from . import network
from .intensities import bias_field, contrast_of, is_enhanced, tissue_level
from .network import CELL, SPACING_MM

_SMALLEST_CRANIUM_ML, _LARGEST_VIEW_ML = 300, 60_000
_COARSEST_MM = 4.5  # it was trained on thick slices, but not on voxels that are large along two axes
_MARGIN_VOXELS = 3
_UPRIGHT, _TURNED, _OTHER = range(len(network.KINDS))


def examined_scan(image: Image, excluded: np.ndarray | None = None) -> PreparedScan:
    """Prepare a scan as it is, a head as a head, with all that is found of its anatomy."""
    return prepare(image, None, excluded, find_anatomy(image, excluded))


def find_anatomy(image: Image, excluded: np.ndarray | None = None) -> Anatomy | None:
    """Find a human brain's anatomy, or return None for anything else, such as a mouse, a small crop or a phantom.

    What the `excluded` voxels hold makes no difference.
    """
    usable = image.voxels.size - (0 if excluded is None else np.count_nonzero(excluded))
    if usable * image.grid.voxel_volume_mm3 / 1000 < _SMALLEST_CRANIUM_ML:
        return None
    if np.median(image.grid.spacing_mm) > _COARSEST_MM or (resampled := _resampled(image, excluded)) is None:
        return None
    voxels, seen, grid, zero = resampled
    features = network.encode(network.inputs(voxels))
    kinds = network.kinds(features)
    if _weighted(kinds, voxels > voxels.mean())[_OTHER] > 0.9:  # not even a head's face and neck could explain that
        return None
    shares, missing = network.shares(features)
    kind = _weighted(kinds, shares[1:].sum(axis=0))
    if kind[_OTHER] > 0.5:
        return None
    if turned := bool(kind[_UPRIGHT] < 0.5):
        if (turn := _upright_turn(voxels, shares[1:].sum(axis=0))) is None:
            return None
        (voxels, within), (seen, _) = _turned(voxels, turn), _turned(seen, turn)
        grid = Grid(within.size, grid.index_to_lps @ affine_matrix(turn.T) @ within.index_to_lps)
        turned, features = bool(turn.trace() < 3), network.encode(network.inputs(voxels))
        shares, missing = network.shares(features)
        if _weighted(network.kinds(features), shares[1:].sum(axis=0))[_UPRIGHT] < 0.9:  # it was the best by chance
            return None
    if volume_ml(inside := largest_part(shares[0] * seen > 0.5), grid) < _SMALLEST_CRANIUM_ML:
        return None
    near = dilated(inside, 2)
    shares *= near & seen
    # What is missing hangs on the rest of the brain. Far from that, the network was not taught.
    whole = largest_part(near | (missing > 0.5))
    missing, box = missing * whole, bounding_box(near | whole)
    known = True if excluded is None else on_grid(excluded, image.grid, cropped(grid, box)) == 0
    tissues = shares[:, *box] * known
    gain = bias_field(voxels[box], tissues)
    even = voxels[box] / gain
    contrast = "unknown" if in_hounsfield_units(image.voxels) else contrast_of(even, tissues)
    cranium, white = shares[0][box], tissue_level(even, tissues, "white")
    surface_mm2 = (36 * np.pi * (1000 * volume_ml(cranium, grid)) ** 2) ** (1 / 3)
    return Anatomy(
        grid=cropped(grid, box),
        shares=np.rint(255 * shares[:, *box]).astype(np.uint8),
        missing=np.rint(255 * missing[box]).astype(np.uint8),
        gain=gain[::4, ::4, ::4].copy(),
        zero=zero,
        grey=tissue_level(even, tissues, "cortex"),
        white=white,
        contrast=contrast,
        outside_ml=volume_ml((voxels > 0.2 * white) & ~near, grid),
        motion=float(_weighted(network.motion(features)[..., None], shares[1:].sum(axis=0))[0]),
        turned=turned,
        enhanced=contrast == "T1" and is_enhanced(even, tissues),
        doubt_mm=1000 * volume_ml(4 * cranium * (1 - cranium), grid) / surface_mm2,
    )


def _resampled(image: Image, excluded: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, Grid, float] | None:
    """Return a scan as the network takes it, with no signal at 0; its field of view; their grid; and the old zero.

    It is None if what the scan shows is far larger than a head.
    """
    voxels, own = upright(finite_voxels(image), image.grid)
    voxels = readable(np.ascontiguousarray(voxels))
    hole = None if excluded is None or not excluded.any() else upright(excluded, image.grid)[0]
    step = sample_step(voxels)
    some = voxels[::step, ::step, ::step]
    zero, high = (
        float(one) for one in np.percentile(some if hole is None else some[~hole[::step, ::step, ::step]], [2, 98])
    )
    if hole is not None:
        voxels = np.where(hole, np.float32(zero), voxels)
    values, counts = np.unique(faces(voxels), return_counts=True)
    if counts.max() > 0.3 * counts.sum():  # a background need not be the darkest value, as after a z-score
        voxels = np.where(voxels == values[counts.argmax()], np.float32(zero), voxels)
    bright = voxels[::step, ::step, ::step] > zero + 0.1 * (high - zero)
    box = bounding_box(shrunk(bright), 2)
    if bright[box].size * step**3 * own.voxel_volume_mm3 / 1000 > _LARGEST_VIEW_ML:
        return None
    grid, weights = _grid_around(box, step, own)

    def averaged(volume: np.ndarray) -> np.ndarray:
        for one in weights:  # each product takes the first axis, and makes it the last
            volume = np.tensordot(volume.astype(np.float32, copy=False), one, (0, 1))
        return volume

    z, y, x = (one.sum(axis=1) > 0 for one in weights)
    seen = z[:, None, None] & y[:, None] & x
    voxels = np.maximum(averaged(voxels - np.float32(zero)), 0)
    if hole is not None:
        hole = averaged(hole) > 0
        voxels = filled_in(voxels, hole, seen & ~hole) if (seen & ~hole).any() else voxels
    return voxels, seen, grid, zero


def _grid_around(box: tuple[slice, ...], stride: int, own: Grid) -> tuple[Grid, list[np.ndarray]]:
    """Lay the network's grid around a box in every `stride`-th voxel of a scan, along that scan's `own` axes.

    It comes with the [new, old] weights of z, y and x, which average small voxels and interpolate between large ones.
    """
    step = SPACING_MM / own.spacing_mm
    low, high = stride * np.array([(part.start, part.stop) for part in box[::-1]]).T
    size = CELL * np.ceil(((high - low) / step + 2 * _MARGIN_VOXELS) / CELL).astype(int)
    start = np.rint((low + high - size * step) / 2)  # whole, so that a scan of this spacing is not interpolated
    weights = []
    for first, spacing, count, old in zip(start, step, size, own.size, strict=True):
        places = first + spacing * np.arange(count)[:, None]
        shares = np.clip((max(spacing, 1) + 1) / 2 - np.abs(places - np.arange(old)), 0, 1)
        shares *= (places >= -0.5) & (places <= old - 0.5)
        weights.append((shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-6)).astype(np.float32))
    return subgrid(own, start, size, step), weights[::-1]


def _weighted(kinds: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average the kinds of the network's cells by how much weight their voxels have."""
    z, y, x, _ = kinds.shape
    cells = weights.reshape(z, CELL, -1).mean(axis=1).reshape(z, y, CELL, x, CELL).mean(axis=(2, 4))
    return np.tensordot(cells, kinds, 3) / max(cells.sum(), 1e-6)


def _upright_turn(voxels: np.ndarray, brain: np.ndarray) -> np.ndarray | None:
    """Find which of a cube's 24 rotations makes it an upright human brain, if any does. A mirror image looks alike."""
    z, y, x = (
        slice(part.start, part.stop - (part.stop - part.start) % CELL) for part in bounding_box(brain > 0.5, CELL)
    )
    voxels, brain = voxels[z, y, x], brain[z, y, x]
    signs, orders = itertools.product((1, -1), repeat=3), itertools.permutations(range(3))
    turns = [np.eye(3)[list(order)] * sign for sign, order in itertools.product(signs, orders)]
    turns = [turn for turn in turns if np.linalg.det(turn) > 0]

    def uprightness(turn: np.ndarray) -> float:
        features = network.encode(network.inputs(_turned(voxels, turn)[0]))
        return _weighted(network.kinds(features), _turned(brain, turn)[0])[_UPRIGHT]

    found = at_once(uprightness, turns)
    return turns[np.argmax(found)] if max(found) > 0.25 else None


def _turned(volume: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, Grid]:
    """Turn a volume. The grid takes its new indices to its old ones, turned."""
    view, grid = upright(volume, Grid(volume.shape[::-1], affine_matrix(turn)))
    return np.ascontiguousarray(view), grid
