"""The affine stage: Gauss-Newton on locally normalised intensities, from several starts, with both scans as points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.grid import Grid, affine_matrix, apply_matrix, index_map, subgrid
from ..._kernels.filters import gaussian
from ..._kernels.moments import affine_moments
from ..._kernels.sampling import sample_affine
from ..._kernels.threads import at_once
from ..preparation.work_grid import BACKGROUND, PreparedScan

_COARSE_VOXELS = 20  # along a side, at the level where starts compete
_MAX_POINTS, _TRIAL_POINTS = 12_000, 2_000
_TILT = np.radians(40)
# A tilted start must beat the upright one by this much correlation, so that noise does not turn a crop.
_CLEAR_GAIN = 0.08
_GOOD_FIT = 0.75
_STIFFNESS = 0.3


@dataclass(frozen=True)
class _Features:
    """One scan at one level of its pyramid, both as a volume to sample and as points.

    `volume` is [z, y, x, 5]: the locally normalised intensity, its gradient (x, y, z) and a weight. `points` are (n, 3)
    millimetres from the scan's centre, `centred_to_index` takes those into the volume, and `values` are their
    intensities.
    """

    volume: np.ndarray
    centred_to_index: np.ndarray
    points: np.ndarray
    values: np.ndarray


def fit_affine(first: PreparedScan, second: PreparedScan, guess: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Fit the 4 x 4 matrix from LPS in the first scan to LPS in the second, and return it with its correlation."""
    extent_mm = min(first.extent_mm, second.extent_mm)
    coarse, fine = zip(*at_once(partial(features_of, extent_mm=extent_mm), (first, second)), strict=True)
    to_centred, from_centred = affine_matrix(1.0, -second.centre_lps), affine_matrix(1.0, first.centre_lps)
    usual = start_by_anatomy(first, second)
    matrix, score = _descend(coarse, usual if guess is None else to_centred @ guess @ from_centred, extent_mm, 20)
    if score < _GOOD_FIT:
        by_headers = affine_matrix(1.0, first.centre_lps - second.centre_lps)
        starts = [by_headers, *([usual @ one for one in _other_starts(extent_mm)] if guess is None else [usual])]
        few = _thinned(coarse[0]), _thinned(coarse[1])
        trials = [_descend(few, start, extent_mm, 10) for start in starts]
        other, other_score = _descend(coarse, max(trials, key=lambda trial: trial[1])[0], extent_mm, 20)
        if other_score > score + _CLEAR_GAIN:
            matrix = other
    matrix, score = _descend(fine, matrix, extent_mm, 15)
    return affine_matrix(1.0, second.centre_lps) @ matrix @ affine_matrix(1.0, -first.centre_lps), score


def fit_rigid(first: PreparedScan, second: PreparedScan, first_to_second: np.ndarray) -> np.ndarray:
    """Fit the rotation and shift between two scans of one head, as 4 x 4 in LPS, from the affine stage's matrix."""
    extent_mm = min(first.extent_mm, second.extent_mm)
    to_centred, from_centred = affine_matrix(1.0, -second.centre_lps), affine_matrix(1.0, first.centre_lps)
    matrix = _nearest_rigid(to_centred @ first_to_second @ from_centred)
    for finer in (2, 4):
        pair = at_once(partial(_features, spacing_mm=extent_mm / _COARSE_VOXELS / finer), (first, second))
        matrix = _descend((pair[0], pair[1]), matrix, extent_mm, 20, rigid=True)[0]
    return np.linalg.inv(to_centred) @ matrix @ np.linalg.inv(from_centred)


def start_by_anatomy(first: PreparedScan, second: PreparedScan) -> np.ndarray:
    """The 4 x 4 matrix between two scans' centred millimetres that gives human brains one size, and one way up."""
    if not (first.anatomy and second.anatomy):
        return np.eye(4)
    size = 1.0 if first.anatomy.is_cut or second.anatomy.is_cut else second.anatomy.brain_ml / first.anatomy.brain_ml
    return affine_matrix(np.cbrt(size) * second.anatomy.turn @ np.linalg.inv(first.anatomy.turn))


def _nearest_rigid(matrix: np.ndarray) -> np.ndarray:
    """Replace a 4 x 4 matrix's linear part by the nearest rotation, and keep its shift."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return affine_matrix(left @ right, matrix[:3, 3])


def _thinned(features: _Features) -> _Features:
    """Keep only some of the points, at least _TRIAL_POINTS if there are so many, to try other starts quickly."""
    step = len(features.points) // _TRIAL_POINTS | 1  # odd, so that it does not keep whole rows or columns
    return replace(features, points=features.points[::step].copy(), values=features.values[::step].copy())


def _other_starts(extent_mm: float) -> list[np.ndarray]:
    """List twelve 4 x 4 matrices to start from: a tilt about each axis and a shift along it, in both senses."""
    starts = []
    for axis in np.vstack([np.eye(3), -np.eye(3)]):
        cross = np.cross(axis, np.eye(3))
        starts.append(affine_matrix(np.eye(3) + np.sin(_TILT) * cross + (1 - np.cos(_TILT)) * cross @ cross))
        starts.append(affine_matrix(1.0, 0.12 * extent_mm * axis))  # a partial view has its centre elsewhere
    return starts


def features_of(scan: PreparedScan, extent_mm: float) -> tuple[_Features, _Features]:
    """Return a scan's features at the affine stage's two levels, for a pair of this size."""
    return _features(scan, extent_mm / _COARSE_VOXELS), _features(scan, extent_mm / _COARSE_VOXELS / 2)


def _features(scan: PreparedScan, spacing_mm: float) -> _Features:
    """Return a scan's features at the level nearest to this spacing. They are made once, and stay with the scan."""
    voxels, grid = scan.level(spacing_mm)
    return scan.derived(("affine features", grid.size), lambda: _make_features(scan, voxels, grid))


def _make_features(scan: PreparedScan, voxels: np.ndarray, grid: Grid) -> _Features:
    """Normalise one level of a scan locally, and pick up to _MAX_POINTS points in and around its foreground."""
    # Two voxels around the grid give the outline room, and tell the kernel what lies beyond.
    grid = subgrid(grid, [-2] * 3, np.array(grid.size) + 4)
    coverage = sample_affine(scan.coverage[0], index_map(grid, scan.coverage[1]), grid.shape)
    detail = gaussian(np.pad(voxels, 2, mode="edge"), 0.5)
    detail -= gaussian(detail, 3.0)
    variance = gaussian(detail * detail, 3.0)
    value = detail / np.sqrt(variance + 0.2 * variance[coverage > BACKGROUND].mean() + 1e-3)
    weight = (coverage > BACKGROUND / 2).astype(np.float32)
    volume = np.stack([value, *np.gradient(value)[::-1], weight], axis=-1).astype(np.float32)

    index = np.argwhere((gaussian(coverage > BACKGROUND, 1.0) > 0.05) & (weight > 0))
    if len(index) > _MAX_POINTS:
        index = index[np.sort(np.random.default_rng(0).permutation(len(index))[:_MAX_POINTS])]
    index_to_centred = affine_matrix(1.0, -scan.centre_lps) @ grid.index_to_lps
    points = np.ascontiguousarray(apply_matrix(index_to_centred, index[:, ::-1]), np.float32)
    return _Features(volume, np.linalg.inv(index_to_centred), points, value[tuple(index.T)])


def _descend(
    pair: tuple[_Features, _Features], matrix: np.ndarray, extent_mm: float, steps: int, rigid: bool = False
) -> tuple[np.ndarray, float]:
    """Improve a 4 x 4 matrix between two scans' centred millimetres by Gauss-Newton steps.

    It returns the matrix and its score.
    """
    score, step = _score_and_step(pair, matrix, rigid)
    # Unmatched detail inflates the Gauss-Newton curvature, so its steps are short; lengthen them while that pays.
    length = 1.5
    for _ in range(steps):
        change = np.abs(step[:3, :3]).max() + np.abs(step[:3, 3]).max() * 2 / extent_mm
        if length * change < (1e-4 if rigid else 1e-3):
            break
        trial = _nearest_rigid(matrix + length * step) if rigid else matrix + length * step
        trial_score, trial_step = _score_and_step(pair, trial, rigid)
        if trial_score > score:
            matrix, score, step, length = trial, trial_score, trial_step, min(1.3 * length, 4.0)
        else:
            length /= 3
    return matrix, score


def _score_and_step(pair: tuple[_Features, _Features], matrix: np.ndarray, rigid: bool) -> tuple[float, np.ndarray]:
    """Score a matrix, and return with the score the 4 x 4 Gauss-Newton change that raises it.

    The score is the mean correlation of the two directions, less a penalty on uneven stretch. It is -1 for a matrix
    that mirrors, stretches too far or leaves no overlap.
    """
    step = np.zeros((4, 4))
    left, stretches, right = np.linalg.svd(matrix[:3, :3])
    if np.linalg.det(matrix) <= 0 or stretches[0] > 3 or stretches[2] < 1 / 3:
        return -1.0, step
    inverse = np.linalg.inv(matrix)
    score, gradient, curvature, overlap = 0.0, np.zeros(12), np.zeros((12, 12)), 0.0
    for source, target, forward in ((*pair, True), (*pair[::-1], False)):
        to_volume = target.centred_to_index @ (matrix if forward else inverse)
        moments = affine_moments(source.points, source.values, to_volume.astype(np.float32), target.volume)
        overlap = max(overlap, moments[14, 14] / len(source.points))
        if moments[14, 14] < 20:
            return -1.0, step
        moments = moments / moments[14, 14]
        covariance = moments - np.outer(moments[14], moments[14])
        sampled, own = np.sqrt(np.maximum(covariance[[12, 13], [12, 13]], 1e-6))
        correlation = covariance[12, 13] / (sampled * own)
        linear = target.centred_to_index[:3, :3]
        chain = np.kron(linear, np.eye(4)) if forward else -np.kron(linear @ inverse[:3, :3], inverse.T)
        score += correlation / 2
        gradient += chain.T @ (covariance[:12, 13] / own - correlation * covariance[:12, 12] / sampled) / sampled / 2
        curvature += chain.T @ covariance[:12, :12] @ chain / sampled**2 / 2
    # Heads differ in size more than in proportions, and a crop holds too little to fix its own.
    strain = np.zeros((3, 4))
    strain[:, :3] = matrix[:3, :3] - stretches.mean() * left @ right
    gradient -= 2 * _STIFFNESS * strain.ravel()
    curvature += np.diag(np.tile([2 * _STIFFNESS] * 3 + [1e-6], 3))
    if rigid:
        turns = [np.pad(np.cross(axis, np.eye(3)) @ matrix[:3, :3], ((0, 0), (0, 1))).ravel() for axis in np.eye(3)]
        moves = np.array([*turns, *np.eye(12)[3::4]])
        step[:3] = (np.linalg.solve(moves @ curvature @ moves.T, moves @ gradient) @ moves).reshape(3, 4)
    else:
        step[:3] = np.linalg.solve(curvature, gradient).reshape(3, 4)
    # A sliver of overlap can correlate well by chance.
    return score * min(1.0, overlap / 0.7) - _STIFFNESS * float((strain**2).sum()), step
