"""Giving a registered scan the target's bias field and tissue contrast."""

from __future__ import annotations

import itertools

import numpy as np

_POWERS = np.array([p for p in itertools.product(range(3), repeat=3) if sum(p) <= 2])
_GAIN_SAMPLES, _FEWEST_SAMPLES = 12_000, 1000
_LEVELS = np.arange(256, dtype=np.float32)
_MODE_SIGMA, _FLUID, _LEAST_CONTRAST = 8.0, 30.0, 15.0  # in 8-bit intensities
_GREY_FLATNESS = 0.3


def smooth_gain(
    own: np.ndarray, given: np.ndarray, flat: np.ndarray, places: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The ratio of the target's intensities to the given ones, at these flat indices, as a volume.

    It is the exponential of a quadratic, and 1 on average.
    """
    thin = slice(None, None, len(own) // _GAIN_SAMPLES | 1)
    own, given, flat, places = own[thin].astype(float), given[thin].astype(float), flat[thin], places[thin]
    if len(own) < _FEWEST_SAMPLES:
        return np.ones(shape, np.float32)
    # Bright tissue shows a gain best, and hides a misregistration best.
    bright = (own > np.percentile(own, 50)) & (given > max(np.percentile(given, 50), 1))
    if bright.sum() < 300:
        return np.ones(shape, np.float32)
    axes, index = [np.linspace(-1, 1, n) for n in shape], np.unravel_index(places[bright], shape)
    terms = np.prod([(axis[:, None] ** power)[at] for axis, at, power in zip(axes, index, _POWERS.T, strict=True)], 0)
    ratio, weight = np.log(np.maximum(own, 1)[bright] / given[bright]), np.sqrt(flat[bright])
    for _ in range(4):  # towards the median
        weighted = terms.T * np.square(weight)
        factors = np.linalg.lstsq(weighted @ terms, weighted @ ratio, rcond=1e-12)[0]
        weight = np.maximum(np.abs(ratio - terms @ factors), 0.02) ** -0.5 * np.sqrt(flat[bright])
    factors[0] -= np.mean(terms @ factors)
    low, high = np.percentile(terms @ factors, [2, 98])
    cube = np.zeros((3, 3, 3), np.float32)
    cube[tuple(_POWERS.T)] = factors
    z, y, x = (np.vander(axis, 3, increasing=True).astype(np.float32) for axis in axes)
    field = ((y @ np.tensordot(z, cube, 1)).reshape(-1, 3) @ x.T).reshape(shape)
    return np.exp(np.clip(field, np.float32(low - 0.2), np.float32(high + 0.2), out=field), out=field)


def flatness(voxels: np.ndarray, places: np.ndarray) -> np.ndarray:
    """At these flat indices: near 1 inside a tissue, and near 0 on an edge, where tissues mix."""
    flat, steps = voxels.ravel(), (1, voxels.shape[2], voxels[0].size)
    ends = ((flat.take(places + step, mode="clip"), flat.take(places - step, mode="clip")) for step in steps)
    slope = np.sum([np.square(after.astype(np.float32) - before) for after, before in ends], axis=0)
    return (
        (1 + slope / (np.percentile(slope[:: len(slope) // _GAIN_SAMPLES | 1], 25) + 1)) ** -2
        if len(places)
        else np.zeros(0)
    )


def tone_curve(
    own: np.ndarray, given: np.ndarray, own_flat: np.ndarray, given_flat: np.ndarray, spacing_mm: float
) -> np.ndarray:
    """For each 8-bit intensity of the given scan, the target's, from their values at matching places.

    It joins the commonest intensities of the two brighter tissues. Unlike a mean, a deviation or a quantile, those do
    not depend on how much there is of each tissue, which is what age changes and what users measure.
    """
    if len(own) < _FEWEST_SAMPLES:
        return _LEVELS
    own, given = (np.clip(values + 0.5, 0, 255).astype(np.uint8) for values in (own, given))
    coarse = float(np.clip(spacing_mm - 1, 0, 1))
    start = _tissue_levels(given, _tissues(own), given_flat, coarse)
    end = _tissue_levels(own, _tissues(given), own_flat, coarse)
    if min(np.diff(start).min(), np.diff(end).min()) < _LEAST_CONTRAST:  # no such tissues, or another contrast
        return np.maximum((_LEVELS - given.mean()) * (own.std() + 1) / (given.std() + 1) + own.mean(), 0).astype("f4")
    top = end[2] + (255 - start[2]) * end[2] / start[2]
    return np.interp(_LEVELS, (0, *start, 255.001), (0, *end, top)).astype(np.float32)


def _tissues(values: np.ndarray) -> np.ndarray:
    """Class each 8-bit value as 0, 1 or 2 by k-means, darkest first.

    The root keeps a scant dark tissue from losing its class.
    """
    weights, centres = np.sqrt(np.bincount(values, minlength=256)), np.array([60.0, 130.0, 200.0])
    tissue = np.zeros(256, np.intp)
    for _ in range(20):
        before, tissue = tissue, np.searchsorted((centres[1:] + centres[:-1]) / 2, _LEVELS, "right")
        if np.array_equal(before, tissue):
            break
        centres = (np.bincount(tissue, weights * _LEVELS, 3) + centres) / (np.bincount(tissue, weights, 3) + 1)
    return tissue[values]


def _tissue_levels(values: np.ndarray, tissues: np.ndarray, flat: np.ndarray, coarse: float) -> np.ndarray:
    """The intensities of the three tissues. Fluid is often too scant to have a peak, so its level is fixed."""
    weights = flat ** np.array([0, _GREY_FLATNESS * (1 - coarse), 1], np.float32)[tissues]
    _, grey, white = np.bincount(256 * tissues + values, weights, 3 * 256).reshape(3, 256) + 1e-9
    # Coarse voxels of the cortex are never pure, and have no peak of their own.
    median = np.interp(0.5, np.cumsum(grey) / grey.sum(), _LEVELS)
    return np.array([_FLUID, (1 - coarse) * _mode(grey) + coarse * median, _mode(white)])


def _mode(counts: np.ndarray) -> float:
    """The intensity at the middle of a 256-bin histogram's peak, which noise moves less than its very top."""
    density = np.convolve(counts, np.exp(-0.5 * np.linspace(-4, 4, int(8 * _MODE_SIGMA) + 1) ** 2), "same")
    peak = np.maximum(density - 0.8 * density.max(), 0)
    return float(peak @ _LEVELS / peak.sum())
