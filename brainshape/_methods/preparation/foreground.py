"""Telling anatomy from background, whatever the background's value, and whether or not there is any."""

from __future__ import annotations

import numpy as np

from ..._core.background import faces
from ..._kernels.filters import gaussian

_SAMPLE_VOXELS = 500_000


def find_foreground(
    voxels: np.ndarray, excluded: np.ndarray | None = None, thick: bool = False, t1: bool = False
) -> np.ndarray:
    """Mark all that is neither padding, nor masked out, nor air. A crop from inside the head is foreground throughout.

    The faint outer layer of `thick` slices is tissue that fills a part of them, and stays.
    """
    mask = np.isfinite(voxels) if voxels.dtype.kind == "f" else np.ones(voxels.shape, bool)
    border = faces(voxels)
    values, counts = np.unique(border[faces(mask)], return_counts=True)
    if counts.size and counts.max() > 0.3 * border.size:
        mask &= voxels != values[counts.argmax()]
        if not thick:
            _trim_halo(voxels, mask, float(values[counts.argmax()]))
    if not mask.any():
        return mask
    low, high = intensity_range(voxels, mask if excluded is None or excluded[mask].all() else mask & ~excluded)
    threshold = low + 0.1 * (high - low)
    step = sample_step(voxels)
    coarse, coarse_mask = voxels[::step, ::step, ::step], mask[::step, ::step, ::step]
    bright = coarse_mask & (coarse > threshold)
    # In a stripped T2 the white matter is dark too, but lies under a bright surface and far above 0.
    surface = bright[coarse_mask & ~shrunk(coarse_mask)]
    tissue = not t1 and low > 0.1 * high > 0 and surface.size > 0 and surface.mean() > 0.5
    if not tissue and bright.sum() < 0.75 * coarse_mask.sum() and faces(bright).mean() < 0.4:  # dark all around: air
        solid = gaussian(bright, 1.5) > 0.4
        mask &= solid[np.ix_(*(np.arange(n) // step for n in voxels.shape))]
    return enclosed(mask)


def _trim_halo(voxels: np.ndarray, mask: np.ndarray, background: float) -> None:
    """Take off the mask, in place, the faint layer that resampling smears around a masked scan.

    It would pass for dark tissue.
    """
    inner = shrunk(mask)
    layers = np.flatnonzero(mask & ~inner), np.flatnonzero(inner & ~shrunk(inner))
    if layers[1].size:
        surface, beneath = (np.abs(voxels.ravel()[layer].astype(float) - background) for layer in layers)
        faint = surface < np.median(beneath) / 2
        if faint.mean() > 0.5:
            np.put(mask, layers[0][faint], False)


def shrunk(mask: np.ndarray) -> np.ndarray:
    """Erode a mask by one voxel, across faces. The edge of the volume does not erode it."""
    inner = mask.copy()
    for axis in range(3):
        out, source = np.moveaxis(inner, axis, 0), np.moveaxis(mask, axis, 0)
        out[1:] &= source[:-1]
        out[:-1] &= source[1:]
    return inner


def sample_step(voxels: np.ndarray, count: int = _SAMPLE_VOXELS) -> int:
    """Return the stride along each axis that leaves about `count` voxels, for statistics."""
    return max(1, round((voxels.size / count) ** (1 / 3)))


def intensity_range(voxels: np.ndarray, mask: np.ndarray) -> tuple[float, float]:
    """Return the 1st and 99th percentiles within the mask, which a few bright outliers do not move."""
    step = sample_step(voxels)
    values = voxels[::step, ::step, ::step][mask[::step, ::step, ::step]]
    values = (values if values.size >= 10_000 else voxels[mask]).astype(np.float64)
    low, high = np.percentile(values[np.isfinite(values)], [1, 99])
    return float(low), float(high)


def enclosed(mask: np.ndarray) -> np.ndarray:
    """Mark the voxels with mask on both sides along all three axes.

    This fills holes at a tenth of a flood fill's cost.
    """
    filled = np.ones(mask.shape, bool)
    for axis in range(3):
        planes, out = np.moveaxis(mask, axis, 0), np.moveaxis(filled, axis, 0)
        if axis == 2:  # rows are contiguous, and argmax stops at the first hit
            index = np.arange(mask.shape[2], dtype=np.int32)
            first, last = mask.argmax(axis=2), mask.shape[2] - 1 - mask[..., ::-1].argmax(axis=2)
            filled &= (index >= first[..., None].astype(np.int32)) & (index <= last[..., None].astype(np.int32))
            filled &= mask.any(axis=2, keepdims=True)
            continue
        for order in (range(len(planes)), range(len(planes) - 1, -1, -1)):
            seen = np.zeros(planes.shape[1:], bool)
            for n in order:
                seen |= planes[n]
                out[n] &= seen
    return filled
