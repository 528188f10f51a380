"""What lies around an image's content, and so beyond its field of view."""

from __future__ import annotations

import numpy as np

_SOME, _MOST = 0.3, 0.6  # of the border
_AIR_HOUNSFIELD = -1000.0
_DARK = 0.1  # of the range of values


def faces(volume: np.ndarray) -> np.ndarray:
    """Return the voxels on a volume's six faces, or on a single slice's four edges, as one flat array."""
    ends = [np.moveaxis(volume, axis, 0)[[0, -1]].ravel() for axis in range(3) if volume.shape[axis] > 1]
    return np.concatenate(ends or [volume.ravel()])


def background_of(voxels: np.ndarray) -> float:
    """The value of an image's padding or air, or NaN if it has neither, as a crop or an unmasked map has not."""
    border = faces(voxels)
    values, counts = np.unique(border, return_counts=True)
    usual, share = float(values[counts.argmax()]), counts.max() / border.size
    if share > (_SOME if usual == 0 or not np.isfinite(usual) else _MOST):
        return usual if np.isfinite(usual) and (usual == 0 or (voxels != usual).any()) else np.nan
    some = voxels.ravel()[:: voxels.size // 100_000 | 1]
    if not (some := some[np.isfinite(some)]).size:
        return np.nan
    low, high = np.percentile(some.astype(float), [1, 99])
    # Noisy air is known only where it has a known value. Any other dark border may be a map's ordinary values.
    air = _AIR_HOUNSFIELD if abs(low - _AIR_HOUNSFIELD) < 50 else 0.0
    reach = _DARK * (high - air)
    return air if low > air - reach / 3 and np.mean(np.abs(border - air) < reach) > _SOME else np.nan
