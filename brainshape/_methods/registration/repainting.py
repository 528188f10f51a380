"""Giving one scan the contrast of another, by a table that is counted where the two are registered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.grid import affine_matrix, subgrid
from ..._core.lazy import ndimage
from ..._kernels.filters import gaussian
from ..._kernels.sampling import affine_positions, sample
from ..preparation.foreground import sample_step
from ..preparation.morphology import on_grid
from ..preparation.work_grid import BACKGROUND, FOREGROUND, PreparedScan
from .correspondence import Correspondence

_SAMPLES, _FEWEST_SAMPLES = 400_000, 100
_DETAIL_VOXELS, _DETAIL_GAIN = 1.5, 0.75
_BINS, _BIN_LEVELS = 64, 4
_NARROW_BINS, _WIDE_BINS = (1.25, 2.5), (2.5, 15)  # of intensity and of detail
_STEADY_VARIANCE, _GREATEST_GAIN = 30.0, 1.3
_FLUID_TONE, _TONES = 30, {"cortex": 130, "deep": 170, "hindbrain": 160, "white": 220, "lesion": 220}
_MISMATCH = 40  # in 8-bit intensities


def edges_of(scan: PreparedScan) -> PreparedScan:
    """Return a scan of the gradient's length, which is much the same in any contrast.

    A root evens out strong and faint edges.
    """
    slopes = np.gradient(gaussian(scan.voxels, float(np.clip(np.cbrt(scan.voxels.size) / 200, 0.5, 1))))
    length = np.sqrt(np.sqrt(sum(slope * slope for slope in slopes)))
    strong = np.percentile(length.ravel()[scan.inside[::5]], 90) + 1e-3
    return replace(scan, voxels=np.minimum(length * (170 / strong), 255).astype(np.uint8))


def tissues_of(scan: PreparedScan) -> PreparedScan:
    """Return a scan of a human brain's tissues alone, painted as a T1 shows them."""
    assert scan.anatomy is not None
    leads = [(tone - _FLUID_TONE) * scan.anatomy.share(name) for name, tone in _TONES.items()]
    tones = _FLUID_TONE + np.sum(leads, axis=0)
    return replace(scan, voxels=on_grid(tones, scan.anatomy.grid, scan.grid).astype(np.uint8) * scan.mask)


def repainted(
    scan: PreparedScan, model: PreparedScan, to_model: Correspondence, window_voxels: float | None = None
) -> PreparedScan:
    """Return the scan's anatomy in the model's contrast, learned from where `to_model` makes the two overlap.

    A voxel is looked up by its intensity and by how far it stands out from its neighbours, which tells a thin sulcus
    from tissue of the same intensity. With a window, the level and the contrast then follow the model's within it.
    """
    detail = (scan.voxels - gaussian(scan.voxels, _DETAIL_VOXELS)) * _DETAIL_GAIN + _BINS / 2
    cells = scan.voxels.astype(np.uint16) * _BINS + np.clip(detail, 0, _BINS - 1).astype(np.uint16)
    step = sample_step(scan.voxels, _SAMPLES)
    some = (slice(None, None, step),) * 3
    positions = to_model.positions(subgrid(scan.grid, [0, 0, 0], cells[some].shape[::-1], step), model.grid)
    seen = sample(model.voxels, np.rint(positions))
    usable = (sample(model.coverage[0], positions + 1) > (BACKGROUND + FOREGROUND) / 2) & scan.mask[some]
    if scan.ignored is not None:
        usable &= ~scan.ignored[some]
    if np.count_nonzero(usable) < _FEWEST_SAMPLES:
        return scan
    voxels = _lookup_table(cells[some][usable], seen[usable].astype(float)).take(cells)
    if window_voxels:
        positions = affine_positions(affine_matrix(1 / step), voxels.shape)
        usable &= np.abs(seen - voxels[some]) < _MISMATCH  # a wide ventricle that is not yet matched is no bias
        gain, offset = (sample(v, positions) for v in _local_fit(voxels[some], seen, usable, window_voxels / step))
        voxels = gain * voxels + offset
    return replace(scan, voxels=np.clip(voxels + 0.5, 1, 255).astype(np.uint8) * scan.mask)


def _lookup_table(cells: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Fit the model's intensity for each pair of intensity and detail in the scan, as a flat [256 * _BINS] table.

    `cells` are the samples' indices into it, and `seen` the model's intensities at those samples. An entry is their
    smoothed median, given back half of the spread that misregistration took from it.
    """
    bins = cells // (_BIN_LEVELS * _BINS) * _BINS + cells % _BINS

    def spread(weights: np.ndarray) -> np.ndarray:
        counts = np.bincount(bins, weights, _BINS * _BINS).reshape(_BINS, _BINS)
        return ndimage.gaussian_filter(counts, _NARROW_BINS) + 0.02 * ndimage.gaussian_filter(counts, _WIDE_BINS)

    weights = np.ones(len(seen))
    for _ in range(3):  # towards the median, so that lesions do not count
        table = (spread(weights * seen) + 1e-6 * seen.mean()) / (spread(weights) + 1e-6)
        misses = np.abs(seen - table.take(bins))
        weights = 1 / np.maximum(misses / (np.median(misses) + 1e-3), 0.5)
    levels = (np.arange(256) - (_BIN_LEVELS - 1) / 2) / _BIN_LEVELS
    table = np.array([np.interp(levels, np.arange(_BINS), column) for column in table.T]).T.ravel()
    found = table.take(cells)
    return (found.mean() + (table - found.mean()) * np.sqrt(seen.std() / (found.std() + 1))).astype(np.float32)


def _local_fit(own: np.ndarray, seen: np.ndarray, usable: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Regress the model's intensities, `seen`, on the repainted ones in a window of `sigma` voxels around each voxel.

    It returns volumes of gain and offset, which take up a bias field and the structures that only one contrast shows.
    """
    weight = gaussian(usable, sigma) + np.float32(1e-4)

    def mean(volume: np.ndarray) -> np.ndarray:
        return gaussian(volume * usable, sigma) / weight

    own_mean, seen_mean = mean(own), mean(seen)
    covariance, variance = mean(own * seen) - own_mean * seen_mean, mean(own * own) - own_mean**2
    # Against the usual slope, since misregistration flattens them all.
    usual = max(covariance[usable].mean() / (variance[usable].mean() + 1e-3), 0.05)
    gain = np.clip((covariance / usual + _STEADY_VARIANCE) / (variance + _STEADY_VARIANCE), 0, _GREATEST_GAIN)
    return gain, seen_mean - gain * own_mean
