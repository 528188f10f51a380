"""Telling anatomy from background, whatever the background's value, and whether or not there is any."""

from __future__ import annotations

import numpy as np

from ..._core.lazy import ndimage
from ..._kernels.filters import gaussian

_SAMPLE_VOXELS = 500_000
_LARGEST_LOOSE_STRIP_LITRES = 2.1
_STATIC = 0.1  # of the range of intensities, between neighbours
_LOUD = (0.6, 1.1)  # times that, from where a voxel is dimmed to where it is black


def find_foreground(
    voxels: np.ndarray, excluded: np.ndarray | None = None, thick: bool = False, t1: bool = False
) -> np.ndarray:
    """Mark all that is neither padding, nor masked out, nor air. A crop from inside the head is foreground throughout.

    The faint outer layer of `thick` slices is tissue that fills a part of them, and stays.
    """
    mask = np.isfinite(voxels) if voxels.dtype.kind == "f" else np.ones(voxels.shape, bool)
    border = _faces(voxels)
    values, counts = np.unique(border[_faces(mask)], return_counts=True)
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
    if not tissue and bright.sum() < 0.75 * coarse_mask.sum() and _faces(bright).mean() < 0.4:  # dark all around: air
        solid = gaussian(bright, 1.5) > 0.4
        mask &= solid[np.ix_(*(np.arange(n) // step for n in voxels.shape))]
    return enclosed(mask)


def without_static(voxels: np.ndarray) -> np.ndarray:
    """Darken the air and bone of an MP2RAGE, which are noise of its full range. Any other scan is returned as it is."""
    faces = np.concatenate([voxels[[0, -1]], voxels[:, [0, -1]].transpose(1, 0, 2)], axis=1)
    rows = np.nan_to_num(faces, posinf=0, neginf=0).astype(np.float64)
    if min(voxels.shape) < 16 or (jumps := np.median(np.abs(np.diff(rows)))) <= 0.5 * rows.std():
        return voxels
    values = np.nan_to_num(voxels, posinf=0, neginf=0).astype(np.float32)
    low, high = intensity_range(values, np.ones(values.shape, bool))
    if jumps < _STATIC * (high - low):
        return voxels
    # An edge is smooth along two axes, and noise along none.
    bends = [gaussian(np.abs(ndimage.correlate1d(values, [1, -2, 1], axis)), 1.0) for axis in range(3)]
    noisy = np.minimum.reduce(bends) / np.float32(jumps)
    quiet = np.clip((_LOUD[1] - noisy) / (_LOUD[1] - _LOUD[0]), 0, 1)
    return voxels if np.mean(quiet == 1) < 0.05 else (values - np.float32(low)) * quiet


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


def has_skull(voxels: np.ndarray, depth_mm: np.ndarray, spacing_mm: float) -> bool:
    """Say whether the mean intensity, going inward from the surface, darkens at bone and brightens again.

    A stripped brain has no such trough.
    """
    layer = np.ceil(depth_mm / spacing_mm).astype(np.intp).ravel()
    counts = np.bincount(layer)
    profile = (np.bincount(layer, voxels.ravel()) / np.maximum(counts, 1))[counts > 0][1 : int(32 / spacing_mm)]
    rims = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    return bool((profile < 0.8 * rims).any())


def has_dim_scalp(voxels: np.ndarray, depth_mm: np.ndarray, litres: float) -> bool:
    """Say whether a thick dark layer lies under the surface, as where fat suppression makes the scalp as dark as bone.

    That layer is thicker than a loose strip leaves.
    """
    near_mm, far_mm = (2, 10) if litres > _LARGEST_LOOSE_STRIP_LITRES else (6, 14)
    rim, deep = voxels[(depth_mm > near_mm) & (depth_mm <= far_mm)], voxels[depth_mm > 20]
    return bool(rim.size and deep.size and np.median(rim) < 0.55 * np.median(deep))


def _faces(volume: np.ndarray) -> np.ndarray:
    """Return the voxels on a volume's six faces, as one flat array."""
    return np.concatenate([volume[[0, -1]].ravel(), volume[:, [0, -1]].ravel(), volume[:, :, [0, -1]].ravel()])
