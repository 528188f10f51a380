"""Wavelet attribute vectors (Xue, Shen and Davatzikos 2003), in their multi-resolution form.

Points are continuous (x, y, z) indices. A ring is one wavelet coefficient thick, and is described by its mean and its
deviation: the root of the paper's variance, so that both have one unit.

Haar's wavelet is symmetric about the window's centre. Three resolutions of one level each stand for the exact form's
three levels. Less blur is slightly less accurate between people, and more than three rings add nothing.
"""

from __future__ import annotations

import numpy as np

from ..._kernels.filters import gaussian
from ..._kernels.profiles import radial_profiles

RINGS, RESOLUTIONS = 3, 3
LENGTH = RESOLUTIONS * 2 * RINGS * 2
"""The length of an attribute vector, which holds [resolution, (detail, low-pass), ring, (mean, deviation)]."""
_BLUR_VOXELS = 1.2
_BORDER = 2 * RINGS + 2


def _ring_cells() -> tuple[np.ndarray, np.ndarray]:
    """List the coefficients within the rings, as (n, 3) steps from the one just past the centre, and their rings."""
    cells = np.indices((2 * RINGS,) * 3).reshape(3, -1).T - RINGS
    rings = np.linalg.norm(cells + 0.5, axis=1).astype(int)
    order = np.argsort(rings, kind="stable")[: np.count_nonzero(rings < RINGS)]
    return cells[order], rings[order]


_CELLS, _RING_OF_CELL = _ring_cells()


def _haar(volume: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """Take one level of Haar's transform, and return the feature image D of equation 4 and the low-pass image.

    Stride 1 does not decimate.
    """
    even, odd = slice(None, -1, stride), slice(1, None, stride)
    low, high = volume[even] + volume[odd], volume[even] - volume[odd]
    ll, lh, hl = low[:, even] + low[:, odd], low[:, even] - low[:, odd], high[:, even] + high[:, odd]
    power = np.square(ll[..., even] - ll[..., odd])
    for band in (lh, hl):
        power += np.square(band[..., even] + band[..., odd])
    return np.sqrt(power) / 8, (ll[..., even] + ll[..., odd]) / 8


class WaveletAttributes:
    """The multi-resolution form: one wavelet level in a small window at each level of a Gaussian pyramid.

    Each level is transformed once, undecimated. A window's own coefficients are then every second one around its point.
    """

    def __init__(self, volume: np.ndarray, resolutions: int = RESOLUTIONS) -> None:
        self._features = []
        for level in range(resolutions):
            volume = gaussian(volume[::2, ::2, ::2] if level else volume, _BLUR_VOXELS)
            self._features.append(np.stack(_haar(np.pad(volume, _BORDER, mode="edge"), 1), axis=-1))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the attribute vectors at points (..., 3). With all resolutions they are (..., LENGTH)."""
        flat = points.reshape(-1, 3)
        # An undecimated coefficient lies half a voxel past its index.
        profiles = [
            radial_profiles(features, flat / 2**level + (_BORDER - 0.5), 2 * _CELLS + 1, _RING_OF_CELL)
            for level, features in enumerate(self._features)
        ]
        return np.stack(profiles, axis=1).reshape(*points.shape[:-1], -1)
