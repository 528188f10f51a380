"""Small cubes of a scan around many points at once, and how well one cube matches at each place within a larger one."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..._core.grid import Grid, affine_matrix
from ..._kernels.sampling import sample_affine

RADIUS = 7
"""Of a patch, in steps."""
_NOISE_VARIANCE = 4.0  # in squared 8-bit intensities
_TENSOR_SIGMA = 4.0
_AXES = (-3, -2, -1)


def cube_grid(centre_lps: np.ndarray, steps_lps: np.ndarray, radius: int) -> Grid:
    """The grid that reaches `radius` steps from a point, along each column of the 3 x 3 `steps_lps`."""
    return Grid((2 * radius + 1,) * 3, affine_matrix(steps_lps, centre_lps - radius * steps_lps.sum(axis=1)))


def cubes(voxels: np.ndarray, grid: Grid, centres_lps: np.ndarray, steps_lps: np.ndarray, radius: int) -> np.ndarray:
    """Sample a volume on the `cube_grid` of each of (n, 3) points, as [point, z, y, x]."""
    own = (cube_grid(centre, steps_lps, radius) for centre in centres_lps)
    return np.array([sample_affine(voxels, grid.lps_to_index @ one.index_to_lps, one.shape) for one in own])


def middles(blocks: np.ndarray, radius: int) -> np.ndarray:
    """The part of each of [..., z, y, x] cubes that lies within this radius of its centre."""
    inner = slice(blocks.shape[-1] // 2 - radius, blocks.shape[-1] // 2 + radius + 1)
    return blocks[..., inner, inner, inner]


def _window(sigma: float) -> np.ndarray:
    taps = np.exp(-0.5 * (np.arange(-RADIUS, RADIUS + 1, dtype=np.float32) / sigma) ** 2)
    return np.einsum("i,j,k->ijk", taps, taps, taps) / taps.sum() ** 3


def roundness(patches: np.ndarray) -> np.ndarray:
    """The least eigenvalue of each patch's structure tensor over its greatest: 1 at a spot, and 0 on a plane."""
    gradients = np.stack(np.gradient(patches, axis=_AXES), axis=-1).reshape(len(patches), -1, 3)
    values = np.linalg.eigvalsh(gradients.swapaxes(1, 2) * _window(_TENSOR_SIGMA).ravel() @ gradients)
    return (values[:, 0] + 1) / (values[:, 2] + 1)


def correlations(patches: np.ndarray, blocks: np.ndarray, sigma: float) -> np.ndarray:
    """Correlate each patch with each place that it can take in its block, under a Gaussian window of `sigma` steps.

    All three are [point, z, y, x].
    """
    window, shape = _window(sigma), blocks.shape[1:]
    places = slice(shape[0] - 2 * RADIUS)

    def slid(kernel: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfftn(spectrum * fft.rfftn(kernel, shape, _AXES).conj(), shape, _AXES)[:, places, places, places]

    blocks = blocks - blocks.mean(axis=_AXES, keepdims=True)  # or single precision would lose the variances
    values, squares = fft.rfftn(blocks, axes=_AXES), fft.rfftn(np.square(blocks), axes=_AXES)
    centred = patches - (patches * window).sum(axis=_AXES, keepdims=True)
    own = (np.square(centred) * window).sum(axis=_AXES, keepdims=True)
    variances = np.maximum(slid(window, squares) - np.square(slid(window, values)), 0)
    return slid(centred * window, values) / np.sqrt((variances + _NOISE_VARIANCE) * (own + _NOISE_VARIANCE))
