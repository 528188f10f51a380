"""Telling anatomy from background, whatever the background's value, and whether or not there is any."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk

from ..._core.itk import executed
from ..._kernels.filters import gaussian

_SAMPLE_VOXELS = 500_000


def find_foreground(voxels: np.ndarray, excluded: np.ndarray | None = None) -> np.ndarray:
    """All that is neither padding, nor masked out, nor air. A crop from inside the head is foreground throughout."""
    mask = np.isfinite(voxels) if voxels.dtype.kind == "f" else np.ones(voxels.shape, bool)
    border = _faces(voxels)
    values, counts = np.unique(border[_faces(mask)], return_counts=True)
    if counts.size and counts.max() > 0.3 * border.size:
        mask &= voxels != values[counts.argmax()]
        _trim_halo(voxels, mask, float(values[counts.argmax()]))
    if not mask.any():
        return mask
    low, high = intensity_range(voxels, mask if excluded is None or excluded[mask].all() else mask & ~excluded)
    threshold = low + 0.1 * (high - low)
    step = sample_step(voxels)
    coarse, coarse_mask = voxels[::step, ::step, ::step], mask[::step, ::step, ::step]
    bright = coarse_mask & (coarse > threshold)
    if bright.sum() < 0.75 * coarse_mask.sum() and _faces(bright).mean() < 0.4:  # dark noise all around: air
        solid = gaussian(bright, 1.5) > 0.4
        mask &= solid[np.ix_(*(np.arange(n) // step for n in voxels.shape))]
    return enclosed(mask)


def _trim_halo(voxels: np.ndarray, mask: np.ndarray, background: float) -> None:
    """Resampling a masked scan smears a faint layer around it, which would pass for dark tissue."""
    inner = shrunk(mask)
    layers = np.flatnonzero(mask & ~inner), np.flatnonzero(inner & ~shrunk(inner))
    if layers[1].size:
        surface, beneath = (np.abs(voxels.ravel()[layer].astype(float) - background) for layer in layers)
        faint = surface < np.median(beneath) / 2
        if faint.mean() > 0.5:
            np.put(mask, layers[0][faint], False)


def shrunk(mask: np.ndarray) -> np.ndarray:
    inner = mask.copy()
    for axis in range(3):
        out, source = np.moveaxis(inner, axis, 0), np.moveaxis(mask, axis, 0)
        out[1:] &= source[:-1]
        out[:-1] &= source[1:]
    return inner


def sample_step(voxels: np.ndarray) -> int:
    """The stride along each axis that leaves enough voxels for statistics."""
    return max(1, round((voxels.size / _SAMPLE_VOXELS) ** (1 / 3)))


def intensity_range(voxels: np.ndarray, mask: np.ndarray) -> tuple[float, float]:
    """The 1st and 99th percentiles within the mask, which a few bright outliers do not move."""
    step = sample_step(voxels)
    values = voxels[::step, ::step, ::step][mask[::step, ::step, ::step]]
    values = (values if values.size >= 10_000 else voxels[mask]).astype(np.float64)
    low, high = np.percentile(values[np.isfinite(values)], [1, 99])
    return float(low), float(high)


def enclosed(mask: np.ndarray) -> np.ndarray:
    """The voxels with mask on both sides along all three axes. This fills holes at a tenth of a flood fill's cost."""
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


def depth(mask: np.ndarray) -> np.ndarray:
    """Each voxel's distance in voxels from the background or the edge of the volume."""
    padded = sitk.GetImageFromArray(np.pad(~mask, 1, constant_values=True).view(np.uint8))
    distance = sitk.SignedMaurerDistanceMapImageFilter()
    distance.SquaredDistanceOff()
    return np.maximum(executed(distance, padded)[1:-1, 1:-1, 1:-1], 0)


def has_skull(voxels: np.ndarray, depth_mm: np.ndarray, spacing_mm: float) -> bool:
    """Going inward, a head darkens at the bone and brightens again. A brain has no such trough."""
    layer = np.ceil(depth_mm / spacing_mm).astype(np.intp).ravel()
    counts = np.bincount(layer)
    profile = (np.bincount(layer, voxels.ravel()) / np.maximum(counts, 1))[counts > 0][1 : int(32 / spacing_mm)]
    rims = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    return bool((profile < 0.8 * rims).any())


def _faces(volume: np.ndarray) -> np.ndarray:
    return np.concatenate([volume[[0, -1]].ravel(), volume[:, [0, -1]].ravel(), volume[:, :, [0, -1]].ravel()])
