"""Any image, be it a scan or a map, as a small pyramid of tones from 0 to 1 on its own axes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.background import background_of
from ..._core.grid import Grid, apply_matrix, subgrid
from ..._core.image import Image
from ..._kernels.filters import gaussian
from ..preparation.foreground import sample_step

_FAINT = 0.06  # of the range of values; what differs less from the background is air
_FEWEST_VOXELS = 4  # along an axis


class Level(NamedTuple):
    """One level of the pyramid. `known` is each voxel's share that is not NaN, and `anatomy` has a rim of air."""

    tones: np.ndarray
    known: np.ndarray
    anatomy: np.ndarray
    grid: Grid


def varies(image: Image) -> bool:
    """Whether its known voxels have more than one value, as `Tones` needs."""
    known = image.voxels[np.isfinite(image.voxels)] if image.voxels.dtype.kind == "f" else image.voxels
    return bool(known.size and known.min() < known.max())


class Tones:
    """An image's anatomy, which is all that stands out from its background. It has a `centre_lps` and a `size_mm`."""

    def __init__(self, image: Image) -> None:
        self._image, self.grid = image, image.grid
        for step in (sample_step(image.voxels, 100_000), 1):  # a small blob may lie between the samples
            some = image.voxels[::step, ::step, ::step].astype(np.float32)
            if (values := some[np.isfinite(some)]).size and np.ptp(values) > 0:
                break
        low, high = np.percentile(values, [1, 99.5])
        self._background = np.float32(low if np.isnan(background := background_of(image.voxels)) else background)
        self._faint = _FAINT * (high - low)
        inside = np.isfinite(some) & (np.abs(some - self._background) > self._faint)
        low, high = np.percentile(some[inside], [0.5, 99])
        self._low, self._high = min(low, self._background), max(high, self._background)
        self.centre_lps = apply_matrix(image.grid.index_to_lps, step * np.argwhere(inside).mean(axis=0)[::-1])
        self.size_mm = step * float(np.cbrt(np.count_nonzero(inside) * image.grid.voxel_volume_mm3))

    def levels(self, spacing_mm: float) -> list[Level]:
        """The levels whose voxels are about once, twice and four times this size, or else the image's own."""
        total, grid = self._image.voxels, self._image.grid
        known = np.isfinite(total)
        total, levels = total if known.all() else np.where(known, total, 0), []
        for shrink in (1, 2, 4):
            most = np.maximum(np.array(grid.size) // _FEWEST_VOXELS, 1)
            factors = np.clip(shrink * spacing_mm / grid.spacing_mm + 0.4, 1, most).astype(int)
            total, known = _binned(total, factors), _binned(known, factors)
            grid = subgrid(grid, (factors - 1) / 2, total.shape[::-1], factors)
            weight = gaussian(known, 0.5)
            values = np.where(weight > 0, gaussian(total, 0.5) / np.maximum(weight, 1e-6), self._background)
            tones = np.clip((values - self._low) / (self._high - self._low), 0, 1).astype(np.float32)
            anatomy = (gaussian(np.abs(values - self._background) > self._faint, 1.0) > 0.02) & (known > 0.9)
            levels.append(Level(tones, known, anatomy if anatomy.any() else known >= known.max(), grid))
        return levels


def _binned(volume: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The mean of each block of so many voxels along i, j and k, as float32."""
    for axis, factor in enumerate(factors[::-1]):
        end, planes = volume.shape[axis] // factor * factor, np.moveaxis(volume, axis, 0)
        total = planes[0:end:factor].astype(np.float32)
        for first in range(1, factor):
            total += planes[first:end:factor]
        volume = np.moveaxis(total, 0, axis)
    return volume / np.float32(factors.prod())
