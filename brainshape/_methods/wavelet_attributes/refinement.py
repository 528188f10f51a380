"""Matches that take deformable registration as their prior, and refine it by patches and attributes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

from ..._core.grid import apply_matrix, subgrid
from ..._core.progress import Progress
from ..._kernels.sampling import sample, sample_affine
from ..preparation.work_grid import PreparedScan
from ..registration import Correspondence
from ..registration.deformable import Level, fit_deformable
from .matching import Matcher
from .opinions import spread_mm

# A stiffer and a looser registration than the usual one. Where the three part, the anatomy does not decide the match.
_SECOND_OPINIONS = (
    (Level(4, 40, 0.2, 1.6, 0.45), Level(2, 30, 0.2, 1.5, 0.45), Level(1, 12, 0.25, 1.3, 0.7)),
    (Level(4, 80, 0.2, 1.0, 0.22), Level(2, 70, 0.2, 0.9, 0.2), Level(1, 20, 0.25, 0.8, 0.35)),
)
_REACH, _PATCH_RADIUS, _PATCH_SIGMA, _PRIOR_SIGMA = 3, 6, 3.0, 1.5  # in voxels of the frame
_PATCH_WEIGHT = 6.0
_BEST_CORRELATION = 1.01  # above 1, so that a perfect patch is not infinitely likely
_NOISE_VARIANCE = 4.0
_DOUBTFUL_CORRELATION = 0.4

_COARSE = np.arange(-_REACH, _REACH + 1.0)
_FINE = np.linspace(-_REACH, _REACH, 8 * _REACH + 1)
_TO_FINE = CubicSpline(_COARSE, np.eye(len(_COARSE)))(_FINE)
_FINE_SHIFTS = np.stack(np.meshgrid(_FINE, _FINE, _FINE, indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def refine(
    matcher: Matcher,
    scans: tuple[PreparedScan, PreparedScan],
    found: Correspondence,
    points_lps: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Match (n, 3) points by three registrations, and shift each to where its patch and its attributes agree best.

    It returns the points in the second scan, the registrations' spread in mm, and the patches' misfit, where 1 is poor.
    """
    opinions_lps = [found.move(points_lps)]
    for schedule, part in progress.part(0, 0.9).each(_SECOND_OPINIONS):
        opinions_lps.append(fit_deformable(*scans, found.first_to_second, part, schedule).move(points_lps))
    terms = list(_evidence(matcher, scans, found, points_lps, progress.part(0.9, 1)))
    shifts_lps = np.array([_mean_shift(*one) for one in terms]) @ matcher.frame.grid.index_to_lps[:3, :3].T
    moved_lps = np.mean(opinions_lps, axis=0) + found.move(points_lps + shifts_lps) - opinions_lps[0]

    spread = spread_mm(np.array(opinions_lps), np.mean(opinions_lps, axis=0))
    # Registrations also agree where there is nothing to see, which the patches then show.
    misfit = 1 - np.array([correlation[_REACH, _REACH, _REACH] for correlation, _ in terms])
    return moved_lps, spread, misfit / (1 - _DOUBTFUL_CORRELATION)


def _evidence(
    matcher: Matcher,
    scans: tuple[PreparedScan, PreparedScan],
    found: Correspondence,
    points_lps: np.ndarray,
    progress: Progress,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each point, the patches' correlation and the attributes' energy at each whole shift of its match.

    Both are [z, y, x] over shifts of up to _REACH voxels.
    """
    frame, half = matcher.frame, _REACH + _PATCH_RADIUS
    own, other = (frame.contrast(scan) for scan in scans)
    for (n, start), _ in progress.each(list(enumerate(frame.index(points_lps)))):
        block = subgrid(frame.grid, start - half, [2 * half + 1] * 3)
        there = found.positions(block, scans[1].grid)
        patch = sample_affine(own, scans[0].grid.lps_to_index @ block.index_to_lps, block.shape)
        correlation = _correlation(patch[(slice(_REACH, -_REACH),) * 3], sample(other, there))
        centres = np.moveaxis(there, 0, -1)[(slice(_PATCH_RADIUS, -_PATCH_RADIUS),) * 3]
        energy = matcher.model_energy(n) if matcher.model else matcher.direct_energy(start)
        yield correlation, energy(matcher.subject_index(apply_matrix(scans[1].grid.index_to_lps, centres)))


def _correlation(patch: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Correlate a patch with each place that it can take in a larger block, under a Gaussian window, as [z, y, x]."""
    taps = np.exp(-0.5 * (np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1) / _PATCH_SIGMA) ** 2)
    window = np.einsum("i,j,k->ijk", taps, taps, taps).ravel() / taps.sum() ** 3
    centred = patch.ravel() - patch.ravel() @ window
    places = sliding_window_view(block.astype(float), patch.shape).reshape(-1, window.size)
    variances = np.square(places) @ window - np.square(places @ window)
    scale = np.sqrt((variances + _NOISE_VARIANCE) * (np.square(centred) @ window + _NOISE_VARIANCE))
    return (places @ (window * centred) / scale).reshape((len(_COARSE),) * 3)


def _mean_shift(correlation: np.ndarray, attribute_energy: np.ndarray) -> np.ndarray:
    """Return a match's posterior mean shift (x, y, z) in voxels, from its `_evidence` and a Gaussian prior."""
    # The logarithm is the likelihood under noise of unknown size: the better the patches agree, the more they count.
    energy = _PATCH_WEIGHT * np.log(_BEST_CORRELATION - np.minimum(_at_fine_shifts(correlation), 1))
    energy += _at_fine_shifts(attribute_energy) + np.square(_FINE_SHIFTS / _PRIOR_SIGMA).sum(axis=1)
    return np.average(_FINE_SHIFTS, axis=0, weights=np.exp((energy.min() - energy) / 2))


def _at_fine_shifts(values: np.ndarray) -> np.ndarray:
    """Interpolate [z, y, x] values at whole shifts to quarters of a voxel, flattened in the order of _FINE_SHIFTS."""
    for _ in range(3):
        values = np.tensordot(values, _TO_FINE, (0, 1))
    return values.ravel()
