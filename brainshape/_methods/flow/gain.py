"""The bias field of one registered scan against another."""

from __future__ import annotations

import itertools

import numpy as np

_POWERS = np.array([p for p in itertools.product(range(3), repeat=3) if sum(p) <= 2])
_SAMPLES = 15_000


def with_gain_of(target: np.ndarray, voxels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`voxels` under the smooth gain that the target has against them: the exponential of a quadratic."""
    step = max(1, round((np.count_nonzero(mask) / _SAMPLES) ** (1 / 3)))
    places = tuple(step * index for index in np.nonzero(mask[::step, ::step, ::step]))
    own, given = target[places].astype(float), voxels[places].astype(float)
    if len(own) < 1000:
        return voxels
    # Bright tissue shows a gain best, and hides a misregistration best.
    bright = (own > np.percentile(own, 25)) & (given > max(np.percentile(given, 50), 1))
    if bright.sum() < 300:
        return voxels
    axes = [np.linspace(-1, 1, n) for n in mask.shape]
    terms = np.prod(
        [axis[index[bright], None] ** power for axis, index, power in zip(axes, places, _POWERS.T, strict=True)], 0
    )
    ratio, weight = np.log(np.maximum(own, 1)[bright] / given[bright]), np.ones(len(terms))
    for _ in range(4):  # towards the median
        factors = np.linalg.lstsq(terms * weight[:, None], ratio * weight, rcond=1e-6)[0]
        weight = np.maximum(np.abs(ratio - terms @ factors), 0.02) ** -0.5
    low, high = np.percentile(terms @ factors, [2, 98])
    cube = np.zeros((3, 3, 3), np.float32)
    cube[tuple(_POWERS.T)] = factors
    z, y, x = (np.vander(axis, 3, increasing=True).astype(np.float32) for axis in axes)
    field = np.einsum("abc,za,yb,xc->zyx", cube, z, y, x, optimize=True)
    field = np.ascontiguousarray(field)
    return voxels * np.exp(np.clip(field, np.float32(low - 0.2), np.float32(high + 0.2)))
