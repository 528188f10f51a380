"""Rigid alignment of two images of one head, whatever they show, and the evidence that it has succeeded.

It maximises their mutual information, counted in each region of the head by itself. So a bias field does no harm, and
a tone may mean one thing in the scalp and another in the brain. The result is then judged by the images' edges, which
had no part in finding it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.grid import affine_matrix, apply_matrix
from ..._core.image import Image
from ..._core.progress import SILENT, Progress
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample
from ..._kernels.threads import at_once
from .tones import Level, Tones

_VOXELS_ACROSS = 80  # the anatomy, at the finest level
_PRIOR_COUNT = 4  # a tone that a region hardly has tells nothing
_LEAST_OVERLAP = 0.05
_PROBE_VOXELS = 3.3  # about 5 mm in a head
_CONFIRMED = 0.7
_AXES = np.vstack([np.eye(3), -np.eye(3)])


class RigidFit(NamedTuple):
    """A 4 x 4 matrix from LPS in the first image to LPS in the second.

    `agreement` is the share of the head whose edges match better there than a few millimetres off in any direction.
    """

    first_to_second: np.ndarray
    agreement: float

    @property
    def is_confirmed(self) -> bool:
        return self.agreement >= _CONFIRMED


def align_rigidly(first: Image, second: Image, progress: Progress = SILENT) -> RigidFit:
    """Find the turn and the shift between two images of one head. NaN is unknown, and neither may be constant."""
    tones = at_once(Tones, (first, second))
    # The finer image is the one to interpolate. Of two alike it is the larger, so that no point leaves it.
    ranks = [(round(np.log2(one.grid.voxel_volume_mm3)), -one.size_mm) for one in tones]
    if ranks[0] >= ranks[1]:
        return _aligned(tones, progress)
    matrix, agreement = _aligned(tones[::-1], progress)
    return RigidFit(np.linalg.inv(matrix), agreement)


def _aligned(tones: Sequence[Tones], progress: Progress) -> RigidFit:
    """Align points of the first image with the second."""
    spacing_mm = max(one.size_mm for one in tones) / _VOXELS_ACROSS
    fine, middle, coarse = zip(*at_once(lambda one: one.levels(spacing_mm), tones), strict=True)
    rough = _Information(coarse, count=3_000, parts=1, bins=16)
    closer = _Information(middle, count=12_000, parts=2, bins=16)
    exact = _Information(fine, count=80_000, parts=3, bins=32)
    edges = _Edges(fine, max(_PROBE_VOXELS * spacing_mm, 1.5 * float(np.median(tones[0].grid.spacing_mm))))

    def best_from(starts: list[np.ndarray], finalists: int, bar: Progress) -> RigidFit:
        trials = [rough.climb(start, 25, 2e-3) for start, _ in bar.each(starts)]
        trials = [closer.climb(one, 25, 1e-3) for _, one in sorted(trials, key=lambda trial: -trial[0])[:finalists]]
        matrix = exact.climb(max(trials, key=lambda trial: trial[0])[1], 20, 2e-4)[1]
        return RigidFit(matrix, edges.agreement(matrix))

    by_centres = affine_matrix(1.0, tones[1].centre_lps - tones[0].centre_lps)
    found = best_from([np.eye(4), by_centres], 1, progress.part(0, 0.4))
    if found.is_confirmed:
        return found
    other = best_from([by_centres @ one for one in _other_starts(tones[0])], 4, progress.part(0.4, 1))
    return other if other.agreement > found.agreement else found


def _other_starts(tones: Tones) -> list[np.ndarray]:
    """Motions about an image's centre: tilts, the quarter turns of a wrong header, and shifts for a partial view."""
    orders, signs = itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    quarters = [np.eye(3)[list(order)] * sign for order, sign in itertools.product(orders, signs)]
    turns = [*(one for one in quarters if np.linalg.det(one) > 0), *(_rotation(0.7 * axis) for axis in _AXES)]
    shifts = [affine_matrix(1.0, share * tones.size_mm * axis) for axis in _AXES for share in (0.15, 0.3, 0.5)]
    return [*(affine_matrix(turn, tones.centre_lps - turn @ tones.centre_lps) for turn in turns), *shifts]


def _rotation(vector: np.ndarray) -> np.ndarray:
    """The 3 x 3 rotation about a vector, by its length in radians. To import scipy's takes longer than to align."""
    angle = float(np.linalg.norm(vector))
    cross = np.cross(np.eye(3), vector / max(angle, 1e-12))
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


class _Points:
    """Up to `count` points in the anatomy of a `source` image, in `parts` cubed regions that hold equally many.

    Attributes:
        index: [3, 1, 1, n]: where they lie in the source's voxels.
        offsets_mm: [3, n]: where they lie from their `centre_lps`.
    """

    def __init__(self, source: Level, target: Level, count: int, parts: int) -> None:
        voxels = np.argwhere(source.anatomy)[:, ::-1]
        voxels = voxels[np.linspace(0, len(voxels) - 1, min(count, 2 * len(voxels))).astype(int)]
        # Points at the voxels' centres would favour the places where the two grids coincide.
        jitter = np.random.default_rng(0).uniform(-0.5, 0.5, voxels.shape)
        index = np.clip(voxels + jitter, 0, np.array(source.grid.size) - 1)
        points_lps = apply_matrix(source.grid.index_to_lps, index)
        self.index, self.centre_lps = index.T[:, None, None], points_lps.mean(axis=0)
        self.offsets_mm = np.ascontiguousarray((points_lps - self.centre_lps).T, np.float32)
        self.regions, self.region = parts**3, np.zeros(len(index), int)
        for n, along_mm in enumerate(self.offsets_mm, 1):
            self.region[np.lexsort((along_mm, self.region))] = np.arange(len(index)) * parts**n // len(index)
        self._target, self._known = target, np.pad(target.known, 1)

    def in_target(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where a matrix takes them in the target's voxels, how far each is known there, and the 3 x 3 mm to voxels."""
        to_index = (self._target.grid.lps_to_index @ matrix @ affine_matrix(1.0, self.centre_lps)).astype(np.float32)
        index = (to_index[:3, :3] @ self.offsets_mm + to_index[:3, 3:])[:, None, None]
        return index, np.maximum(2 * sample(self._known, index, offset=1).ravel() - 1, 0), to_index[:3, :3]


def _gradient(slopes: list[np.ndarray], index: np.ndarray, to_index: np.ndarray) -> np.ndarray:
    """The [3, n] gradient for each millimetre at these points, from a volume's slopes along z, y and x."""
    return to_index.T @ np.stack([sample(slope, index).ravel() for slope in slopes[::-1]])


class _Information:
    """The mutual information of two levels, given the region, as a function of the rigid map between them."""

    def __init__(self, levels: Sequence[Level], count: int, parts: int, bins: int) -> None:
        source, target = levels
        self._points = points = _Points(source, target, count, parts)
        self._radius_mm = float(np.sqrt(points.offsets_mm.var(axis=1).sum())) + 1e-6
        own_bins = np.minimum(sample(source.tones, points.index).ravel() * bins, bins - 1).astype(int)
        self._rows, self._bins = (points.region * bins + own_bins) * bins, bins
        self._tones, self._slopes = target.tones, list(np.gradient(target.tones))
        window = 2 * np.eye(bins) + np.eye(bins, k=1) + np.eye(bins, k=-1)
        self._window = window / window.sum(axis=1, keepdims=True)

    def climb(self, matrix: np.ndarray, steps: int, tolerance: float) -> tuple[float, np.ndarray]:
        """Improve a matrix until a step is under this share of the anatomy's radius. Returns its merit, and it.

        The merit grows with the overlap, since a sliver can share much information by chance.
        """
        (information, overlap, step), length = self._measure(matrix), 2.0
        for _ in range(steps):
            if length * np.linalg.norm(step) < tolerance * self._radius_mm:
                break
            turn, centre_lps = _rotation(length * step[:3] / self._radius_mm), self._points.centre_lps
            trial = matrix @ affine_matrix(turn, centre_lps - turn @ centre_lps + length * step[3:])
            if (measured := self._measure(trial))[0] > information:
                matrix, (information, overlap, step), length = trial, measured, 1.6 * length
            else:
                length /= 3
        return information * overlap, matrix

    def _measure(self, matrix: np.ndarray) -> tuple[float, float, np.ndarray]:
        """The information for each point, the share of them that overlap, and a step by Fisher's scoring.

        The step is a turn, in millimetres at the anatomy's radius, and then a shift.
        """
        index, weights, to_index = self._points.in_target(matrix)
        if weights.mean() < _LEAST_OVERLAP:
            return -1.0, 0.0, np.zeros(6)
        information, by_tone = self._pointwise(sample(self._tones, index).ravel(), weights)
        gx, gy, gz = _gradient(self._slopes, index, to_index) * by_tone
        x, y, z = self._points.offsets_mm / np.float32(self._radius_mm)
        scores = np.stack([y * gz - z * gy, z * gx - x * gz, x * gy - y * gx, gx, gy, gz])
        fisher = ((scores * weights) @ scores.T).astype(float)
        step = np.linalg.solve(fisher + np.eye(6) * (2e-4 * np.trace(fisher) + 1e-12), scores @ weights)
        return float(information @ weights / weights.sum()), float(weights.mean()), step

    def _pointwise(self, tones: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point, log p(a, b) / (p(a) p(b)) within its region, and the derivative of that by its tone b."""
        bins, size = self._bins, self._points.regions * self._bins**2
        upper, lower = np.modf(tones * np.float32(bins - 1.001))
        cells = self._rows + lower.astype(int)
        counts = np.bincount(cells, weights * (1 - upper), size) + np.bincount(cells + 1, weights * upper, size)
        joint = counts.reshape(-1, bins, bins) @ self._window
        chances = (joint.sum(axis=1, keepdims=True) + 0.1) / (joint.sum(axis=(1, 2), keepdims=True) + 0.1 * bins)
        ratios = (joint / chances + _PRIOR_COUNT) / (joint.sum(axis=2, keepdims=True) + _PRIOR_COUNT)
        table = np.log(ratios).ravel().astype(np.float32)
        slope = table[cells + 1] - table[cells]
        return table[cells] + upper * slope, slope * np.float32(bins - 1)


class _Edges:
    """Whether two levels' edges run alike, whichever side of them is bright (Haber and Modersitzki 2006)."""

    def __init__(self, levels: Sequence[Level], probe_mm: float) -> None:
        source, target = levels
        self._points, self._probe_mm = _Points(source, target, 20_000, 3), probe_mm
        own, self._slopes = (list(np.gradient(gaussian(one.tones, 0.6))) for one in (source, target))
        self._normals = _softly_unit(_gradient(own, self._points.index, source.grid.lps_to_index[:3, :3]))

    def agreement(self, matrix: np.ndarray) -> float:
        """The share of the edges that lie in regions where no shift by the probe's length matches them better."""
        weights = self._points.in_target(matrix)[1]
        matches, strength = self._matches(matrix, weights)
        rivals = [self._matches(matrix @ affine_matrix(1.0, self._probe_mm * axis), weights)[0] for axis in _AXES]
        return float((matches > np.max(rivals, axis=0)) @ strength / max(strength.sum(), 1e-6))

    def _matches(self, matrix: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each region, the mean squared cosine between the two images' gradients, and how much edge both have."""
        index, _, to_index = self._points.in_target(matrix)
        own, seen = self._normals, _softly_unit(_gradient(self._slopes, index, to_index))
        parallel, strength = (
            np.bincount(self._points.region, weights * one, self._points.regions)
            for one in (np.square((own * seen).sum(axis=0)), np.square(own).sum(axis=0) * np.square(seen).sum(axis=0))
        )
        return parallel / (strength + 1e-6), strength


def _softly_unit(gradients: np.ndarray) -> np.ndarray:
    """Scale [3, n] gradients to nearly unit length, except the faint ones, which are noise."""
    squares = np.square(gradients).sum(axis=0)
    return gradients / np.sqrt(squares + 0.1 * squares.mean() + 1e-12)
