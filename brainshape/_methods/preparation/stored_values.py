"""Stored values that are no intensities: wrapped integers, extreme padding, and an MP2RAGE's static."""

from __future__ import annotations

import numpy as np

from ..._core.background import faces
from ..._core.lazy import ndimage
from ..._core.remarks import NOTE, Remark
from ..._kernels.filters import gaussian
from .foreground import intensity_range, sample_step

_STATIC = 0.1  # of the range of intensities, between neighbours
_LOUD = (0.6, 1.1)  # times that, from where a voxel is dimmed to where it is black


def readable(voxels: np.ndarray) -> np.ndarray:
    """Return a scan's voxels with all three faults mended. A scan that has none is returned as it is."""
    return without_static(mended(voxels)[0])


def mended(voxels: np.ndarray) -> tuple[np.ndarray, list[Remark]]:
    """Undo a wrap of unsigned integers, and replace padding that lies far from all intensities. It says what it did."""
    remarks, step = [], sample_step(voxels)
    some = voxels[::step, ::step, ::step]
    some = some[np.isfinite(some)].astype(float)
    for half in (2**7, 2**15):
        if some.size and _is_wrapped(some / half):
            voxels, some = (np.where(one < 0, one + np.float32(2 * half), one) for one in (voxels, some))
            text = "Its brightest voxels are negative, as when unsigned integers are read as signed. That was undone."
            remarks.append(Remark("values_wrapped", text, NOTE))
    for extreme in (some.min(), some.max()) if some.size else ():
        rest = some[some != extreme]
        if extreme == 0 or not rest.size or np.mean(faces(voxels) == extreme) < 0.01:
            continue
        low, high = np.percentile(rest, [1, 99])
        if high > low and (extreme < min(low - (high - low) / 2, 0) or extreme > high + 3 * (high - low)):
            # Interpolation may have smeared it.
            padding = voxels < low - (high - low) / 4 if extreme < low else voxels > high + 2 * (high - low)
            voxels = np.where(padding, np.float32(low), voxels)
            remarks.append(Remark("padding", f"Its voxels of {extreme:g} were taken for background.", NOTE))
    return voxels, remarks


def _is_wrapped(values: np.ndarray) -> bool:
    """Say whether values from -1 to 1 run off the top and on from the bottom, and have no noise just below 0."""
    if not (-1 <= values.min() < -0.95 and 0.95 < values.max() < 1):
        return False
    ends = [np.count_nonzero((values > low) & (values < low + 0.1)) for low in (-1, -0.101)]
    return bool(ends[0] > 2 * ends[1] and np.mean(values < 0) < 0.3)


def without_static(voxels: np.ndarray, jumps: float | None = None) -> np.ndarray:
    """Darken the air and bone of an MP2RAGE, which are noise of its full range. Any other scan is returned as it is.

    `jumps` is the usual step between neighbours in the air, if that is known.
    """
    if min(voxels.shape) < 16 or not (jumps := jumps or _jumps_in_air(voxels)):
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


def _jumps_in_air(voxels: np.ndarray) -> float:
    """Return the usual step between neighbours near the volume's faces, or 0 unless that is white noise.

    What is flat does not count, since a face that was cut away or a padded rim says nothing of the air.
    """
    planes = [np.moveaxis(voxels, axis, 0)[[n // 20, -1 - n // 20]] for axis, n in enumerate(voxels.shape[:2])]
    rows = np.nan_to_num(np.concatenate(planes, axis=1), posinf=0, neginf=0).astype(np.float64)
    steps = np.abs(np.diff(rows))
    if (varies := steps > 0).mean() < 0.25:
        return 0.0
    jumps = float(np.median(steps[varies]))
    return jumps if jumps > 0.7 * rows[..., 1:][varies].std() else 0.0


def in_hounsfield_units(voxels: np.ndarray) -> bool:
    """Whether it has a CT's air at -1000, and its brain between 0 and 80."""
    some = mended(voxels[::3, ::3, ::3])[0]  # an MRI may be padded with that value
    return all(np.mean((some > low) & (some < high)) > 0.04 for low, high in ((-1030, -950), (0, 80)))
