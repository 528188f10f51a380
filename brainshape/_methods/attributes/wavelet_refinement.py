"""Matches that take the deformable registration as their prior, and the reliability of any match."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.grid import apply_matrix, subgrid
from ..._core.progress import Progress
from ..._kernels.sampling import affine_positions, sample
from ..prepare import PreparedScan
from ..registration import Correspondence
from .wavelet_matching import Matcher

_REACH, _PATCH_RADIUS, _PATCH_SIGMA, _PRIOR_SIGMA = 3, 6, 3.0, 1.5  # in voxels of the frame
_PATCH_WEIGHT, _ATTRIBUTE_WEIGHT = 6.0, 0.3
_BEST_CORRELATION = 1.01  # above 1, so that a perfect patch is not infinitely likely
_NOISE_VARIANCE = 4.0
_HALF_RELIABLE_MM = 4.0
FLAG_BELOW = 0.5

_COARSE = np.arange(-_REACH, _REACH + 1.0)
_FINE = np.linspace(-_REACH, _REACH, 8 * _REACH + 1)


def refine(
    matcher: Matcher,
    scans: tuple[PreparedScan, PreparedScan],
    found: Correspondence,
    points_lps: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Each point's posterior mean in the second scan, over small shifts of the registration around it."""
    shifts = [_mean_shift(*terms) for terms in evidence(matcher, scans, found, points_lps, progress)]
    return found.move(points_lps + np.array(shifts) @ matcher.frame.grid.index_to_lps[:3, :3].T)


def evidence(
    matcher: Matcher,
    scans: tuple[PreparedScan, PreparedScan],
    found: Correspondence,
    points_lps: np.ndarray,
    progress: Progress,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each point and each whole shift [z, y, x]: the patches' correlation, and the attributes' energy."""
    frame, half, terms = matcher.frame, _REACH + _PATCH_RADIUS, []
    own, other = (frame.contrast(scan) for scan in scans)
    for (n, start), _ in progress.each(list(enumerate(frame.index(points_lps)))):
        block = subgrid(frame.grid, start - half, [2 * half + 1] * 3)
        there = found.positions(block, scans[1].grid)
        patch = sample(own, affine_positions(scans[0].grid.lps_to_index @ block.index_to_lps, block.shape))
        correlation = _correlation(patch[(slice(_REACH, -_REACH),) * 3], sample(other, there))
        centres = np.moveaxis(there, 0, -1)[(slice(_PATCH_RADIUS, -_PATCH_RADIUS),) * 3]
        energy = matcher.model_energy(n) if matcher.model else matcher.direct_energy(start)
        terms.append((correlation, energy(matcher.subject_index(apply_matrix(scans[1].grid.index_to_lps, centres)))))
    return terms


def reliability(backward_mm: np.ndarray) -> np.ndarray:
    return 0.5 ** np.square(backward_mm / _HALF_RELIABLE_MM)


def _correlation(patch: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Under a Gaussian window, for each place of the patch within the block."""
    taps = np.exp(-0.5 * (np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1) / _PATCH_SIGMA) ** 2)
    window = np.einsum("i,j,k->ijk", taps, taps, taps).ravel() / taps.sum() ** 3
    centred = patch.ravel() - patch.ravel() @ window
    places = sliding_window_view(block.astype(float), patch.shape).reshape(-1, window.size)
    variances = np.square(places) @ window - np.square(places @ window)
    scale = np.sqrt((variances + _NOISE_VARIANCE) * (np.square(centred) @ window + _NOISE_VARIANCE))
    return (places @ (window * centred) / scale).reshape((len(_COARSE),) * 3)


def _mean_shift(correlation: np.ndarray, attribute_energy: np.ndarray) -> np.ndarray:
    # The logarithm is the likelihood under noise of unknown size: the better the patches agree, the more they count.
    energy = _PATCH_WEIGHT * np.log(_BEST_CORRELATION - np.minimum(_finer(correlation), 1))
    shifts = np.stack(np.meshgrid(_FINE, _FINE, _FINE, indexing="ij")[::-1], axis=-1)
    energy += _ATTRIBUTE_WEIGHT * _finer(attribute_energy) + np.square(shifts / _PRIOR_SIGMA).sum(axis=-1)
    return np.average(shifts.reshape(-1, 3), axis=0, weights=np.exp((energy.min() - energy.ravel()) / 2))


def _finer(values: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline  # slow to import, and only this method needs it

    matrix = CubicSpline(_COARSE, np.eye(len(_COARSE)))(_FINE)
    for _ in range(3):
        values = np.tensordot(values, matrix, (0, 1))
    return values
