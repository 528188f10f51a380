"""The geometric moment invariants of one scan's tissues, at any radius."""

from __future__ import annotations

import numpy as np

from ..._kernels.filters import halve
from ..._kernels.spheres import FULL, sphere_invariants, stretched_at
from ..preparation.foreground import sample_step
from .tissues import tissue_shares

_LEAST_RADIUS = 3  # in the voxels of the pyramid's level on which a sphere is summed
# On each side of the mean, these span 0 to 255. With fewer, the 12 related invariants drown the other attributes.
_DEVIATIONS = 8.0


class Invariants:
    """A scan's moment invariants, computed for each radius when it is first asked for.

    Radii and points are in the voxels of `intensities`, which come from `tissue_intensities`.
    """

    def __init__(self, intensities: np.ndarray) -> None:
        self._shares = [tissue_shares(intensities)]
        self._found: dict[float, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def at(self, radius: float, points: np.ndarray) -> np.ndarray:
        """Return the 8-bit [n, 12] invariants at (n, 3) indices (x, y, z).

        Each is scaled by its spread over the brain.
        """
        level = max(int(np.log2(radius / _LEAST_RADIUS)), 0)
        while len(self._shares) <= level:
            self._shares.append(np.stack([halve(share) for share in self._shares[-1]]))
        if radius not in self._found:
            self._found[radius] = _invariants_and_range(self._shares[level], radius / 2**level)
        volume, low, gain = self._found[radius]
        return stretched_at(volume, (points + np.float32(0.5)) / np.float32(2**level) - np.float32(0.5), low, gain)


def _invariants_and_range(shares: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the [z, y, x, 12] invariants of [3, z, y, x] tissue shares, in spheres of `radius` voxels.

    It also returns, for each invariant, the offset and the gain that stretch its range over the brain to 0 to 255.
    """
    volume = sphere_invariants(shares, radius)
    step = sample_step(shares[0], 100_000)
    weights = shares[:, ::step, ::step, ::step].sum(axis=0, dtype=float).ravel() + 1e-9
    values = volume[::step, ::step, ::step].reshape(len(weights), -1).astype(float)
    mean = np.einsum("n,nc->c", weights, values) / weights.sum()
    reach = _DEVIATIONS * np.sqrt(np.einsum("n,nc->c", weights, (values - mean) ** 2) / weights.sum())
    # An invariant that hardly varies must not have its noise stretched over the whole range.
    reach = np.maximum(reach, 0.02 * FULL)
    return volume, (mean - reach).astype(np.float32), (127.5 / reach).astype(np.float32)


def voxel_centres(mask: np.ndarray, step: int) -> np.ndarray:
    """Return the (n, 3) full-resolution indices (x, y, z) of a coarse mask's voxels, which are `step` times as wide."""
    return np.stack(np.nonzero(mask)[::-1], axis=1, dtype=np.float32) * step + np.float32((step - 1) / 2)
