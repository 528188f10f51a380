"""The size and shape of a labelled structure in scans that have no labels.

The index's blocks and warps are too coarse for a hippocampus. So a patch round the structure is cut from each scan, at
the structure's own scale, and a template of a few atlases is registered to it. That carries the same points into all.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.grid import Grid, affine_matrix, index_map, subgrid
from ..._core.progress import SILENT
from ..._kernels.sampling import affine_positions, sample, sample_affine, sample_labels
from ..fusion.labels import PreparedLabels
from ..preparation.work_grid import BACKGROUND, FOREGROUND, PreparedScan
from ..registration.comparable import comparable
from ..registration.deformable import Level, fit_deformable
from ..shapes.procrustes import rotation

STRUCTURES = 1
"""Raise it with any change to a shape, so that cached ones are measured again."""
_LABEL_VOXELS, _MOST_VOXELS, _MARGIN_VOXELS = 3000, 200_000, 8
_ROUGH_STEP = 4  # voxels between the places at which the stiff warp is read
_SCHEDULE = (Level(4, 15, 0.2, 1.3, 0.3, 1.2), Level(2, 20, 0.2, 1.0, 0.33, 0.9), Level(1, 12, 0.25, 0.8, 0.45, 0.9))
_TEMPLATE_ROUNDS = 2
_LEAST_FIT = 0.5  # real scans reach 0.8, even when repainted; so supple a map fits noise at about 0.3
_LEAST_POINTS = 8
_ENOUGH_SHOWN = 0.95
_SIZE_WEIGHT = 2.0  # size is one way to differ among many; at this weight the others still count for more


class Patch(NamedTuple):
    """A part of a `scan` that was resampled onto a structure's grid, and where its voxels lay: [3, z, y, x]."""

    scan: PreparedScan
    places_lps: np.ndarray


class Shape(NamedTuple):
    """Where the template's points lie in a scan, the volume that each has there, and whether the scan shows it."""

    points_lps: np.ndarray
    volumes_mm3: np.ndarray
    shown: np.ndarray


def structure_grid(points_lps: np.ndarray, label_mm3: float, voxel_mm: float) -> Grid:
    """Lay a grid round (n, 3) points, as fine as suits a label of this volume in scans with voxels of this size."""
    low, high = points_lps.min(axis=0), points_lps.max(axis=0)
    spacing_mm = max(np.cbrt(label_mm3 / _LABEL_VOXELS), voxel_mm / 2)
    while (size := np.ceil((high - low) / spacing_mm) + 2 * _MARGIN_VOXELS + 1).prod() > _MOST_VOXELS:
        spacing_mm *= 1.05
    return Grid(tuple(size), affine_matrix(spacing_mm, (low + high - (size - 1) * spacing_mm) / 2))


def cut_patch(scan: PreparedScan, grid: Grid, to_scan: Callable[[np.ndarray], np.ndarray]) -> Patch:
    """Resample a scan onto a structure's grid. `to_scan` is a smooth map of [..., 3] points from there into it."""
    rough = subgrid(grid, [0] * 3, np.array(grid.size) // _ROUGH_STEP + 2, _ROUGH_STEP)
    nodes_lps = to_scan(np.moveaxis(affine_positions(rough.index_to_lps, rough.shape), 0, -1)).astype(np.float32)
    places = np.stack([sample_affine(nodes_lps[..., n].copy(), index_map(grid, rough), grid.shape) for n in range(3)])
    level, level_grid = scan.level(float(grid.spacing_mm[0]))
    voxels = (sample(level, _indices(places, level_grid)) + np.float32(0.5)).astype(np.uint8)
    coverage = sample(scan.coverage[0], _indices(places, scan.coverage[1]))
    mask, unknown = coverage > (BACKGROUND + FOREGROUND) / 2, coverage < BACKGROUND - 1
    return Patch(PreparedScan(voxels, mask, grid, "", unknown, scan.whole_head), places)


class Template:
    """The mean of some atlases' patches, and the points of each of the label `values` in it.

    Each atlas is its patch, its labels, and the grid that those lie on.
    """

    def __init__(self, atlases: Sequence[tuple[Patch, PreparedLabels, Grid]], values: Sequence[int]) -> None:
        scans = [patch.scan for patch, _, _ in atlases]
        maps = [affine_positions(np.eye(4), scans[0].grid.shape)] * len(scans)
        for _ in range(_TEMPLATE_ROUNDS):
            self.scan = _mean_scan(scans, maps)
            maps = [self._registered(scan)[0] for scan in scans]
        self.scan = _mean_scan(scans, maps)
        votes = np.array(
            [
                labels.values[sample_labels(labels.indices, _indices(_places(patch, positions), grid))].ravel()
                for (patch, labels, grid), positions in zip(atlases, maps, strict=True)
            ]
        )
        inner = np.pad(np.ones(np.subtract(self.scan.grid.shape, 2), bool), 1).ravel()
        self._points = np.flatnonzero(np.isin(votes, values).any(axis=0) & inner)
        self._labels = []  # of each, which points any atlas gives it, and the share that do
        for value in values:
            given = votes[:, self._points] == value
            if len(own := np.flatnonzero(given.any(axis=0))) >= _LEAST_POINTS:
                self._labels.append((own, given[:, own].sum(axis=0) / given.any(axis=1).sum()))

    @property
    def digest(self) -> str:
        """It names all of the template that a scan's `shape` depends on."""
        scan = self.scan
        arrays = scan.voxels, scan.mask, _unknown(scan), scan.grid.index_to_lps, self._points
        content = f"{STRUCTURES} {scan.grid.size} {scan.whole_head}".encode() + b"".join(a.tobytes() for a in arrays)
        return hashlib.sha256(content).hexdigest()

    def shape(self, patch: Patch) -> Shape | None:
        """The structure in a scan's patch, or None if the template does not fit that."""
        positions, fit = self._registered(patch.scan)
        if fit <= _LEAST_FIT:
            return None
        places, at, (nx, ny, _) = _places(patch, positions).reshape(3, -1).T, self._points, self.scan.grid.size
        slopes = np.stack([places[at + step] - places[at - step] for step in (1, nx, nx * ny)], axis=1) / 2
        shown = sample(_unknown(patch.scan), positions).ravel()[at] < 0.5
        return Shape(places[at], np.abs(np.linalg.det(slopes)), shown)

    def likeness(self, query: Shape, other: Shape) -> float:
        """From 0 to 1, by the difference of each label's size and shape, where both scans show it.

        A larger label counts for more. A scan loses by as much as it shows less of the structure than the query.
        """
        squares, both, in_query = 0.0, 0.0, 0.0
        for points, shares in self._labels:
            in_query += shares[query.shown[points]].sum()
            if (shown := query.shown[points] & other.shown[points]).sum() >= _LEAST_POINTS:
                squares += shares[shown].sum() * _squared_distance(query, other, points[shown], shares[shown])
                both += shares[shown].sum()
        if not both:
            return 0.0
        distance = round(np.sqrt(squares / both), 9)  # so that a scan scores exactly 1 with itself
        return float(np.exp(-distance) * min(both / in_query / _ENOUGH_SHOWN, 1))

    def _registered(self, scan: PreparedScan) -> tuple[np.ndarray, float]:
        """The index in a patch of each of the template's voxels, as [3, z, y, x], and how well the two then agree."""
        found = fit_deformable(*comparable(self.scan, scan, peel=False), np.eye(4), SILENT, _SCHEDULE)
        return found.positions(scan.grid, scan.grid), found.fit


def _squared_distance(first: Shape, second: Shape, points: np.ndarray, weights: np.ndarray) -> float:
    """The sum of two squares: the Procrustes distance of these points, and the weighted log ratio of their sizes."""
    forms, log_sizes = [], []
    for shape in (first, second):
        own = shape.points_lps[points]
        form = (own - np.average(own, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
        forms.append(form / np.linalg.norm(form))
        log_sizes.append(np.log(shape.volumes_mm3[points] @ weights) / 3)
    misfit = np.square(forms[1] @ rotation(forms[1], forms[0]) - forms[0]).sum()
    return float(misfit + (_SIZE_WEIGHT * (log_sizes[0] - log_sizes[1])) ** 2)


def _mean_scan(scans: Sequence[PreparedScan], maps: Sequence[np.ndarray]) -> PreparedScan:
    """The mean of patches, each sampled at its own [3, z, y, x] indices, and only where it is known."""
    known = [1 - sample(_unknown(scan), at) for scan, at in zip(scans, maps, strict=True)]
    weights = np.array(known) + np.float32(1e-3)

    def mean(volumes: Sequence[np.ndarray]) -> np.ndarray:
        return np.average([sample(one, at) for one, at in zip(volumes, maps, strict=True)], axis=0, weights=weights)

    voxels = (mean([scan.voxels for scan in scans]) + 0.5).astype(np.uint8)
    mask, head = mean([scan.mask.view(np.uint8) for scan in scans]) >= 0.5, all(scan.whole_head for scan in scans)
    return PreparedScan(voxels, mask, scans[0].grid, "", weights.max(axis=0) < 0.5, head)


def _unknown(patch: PreparedScan) -> np.ndarray:
    assert patch.ignored is not None
    return patch.ignored.view(np.uint8)


def _places(patch: Patch, positions: np.ndarray) -> np.ndarray:
    """Where [3, z, y, x] indices of a patch lie in its scan, in LPS."""
    return np.stack([sample(axis, positions) for axis in patch.places_lps])


def _indices(places_lps: np.ndarray, grid: Grid) -> np.ndarray:
    matrix = grid.lps_to_index.astype(np.float32)
    return np.tensordot(matrix[:3, :3], places_lps, 1) + matrix[:3, 3, None, None, None]
