"""The frame in which attributes are compared: one scan's space and contrast, to which others are brought affinely.

A matrix decorrelates the attributes, which is more accurate than the paper's weight for each.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.grid import Grid, apply_matrix, subgrid
from ..._kernels.sampling import affine_positions, sample
from ..preparation.work_grid import PreparedScan
from .vectors import WaveletAttributes

QUANTILES = np.linspace(0.01, 0.99, 15)
_MARGIN_VOXELS = 4
_SPREAD_SAMPLES = 2000
_RIDGE = 0.1  # of each attribute's variance; without it, combinations that are mostly noise would count in full


@dataclass(frozen=True, eq=False)
class Frame:
    """An isotropic grid, and the intensity that each of `QUANTILES` of a scan's foreground is given on it."""

    grid: Grid
    intensities: np.ndarray

    @property
    def spacing_mm(self) -> float:
        return self.grid.voxel_volume_mm3 ** (1 / 3)

    def index(self, points_lps: np.ndarray) -> np.ndarray:
        """Convert LPS points into continuous indices (x, y, z) of the frame."""
        return apply_matrix(self.grid.lps_to_index, points_lps)

    def contrast(self, scan: PreparedScan) -> np.ndarray:
        """Match a scan's histogram to the frame's, and return its voxels as float32 on its own grid."""
        own, wanted = _quantiles(scan), self.intensities
        table = np.interp(np.arange(256), [0, *own, own[-1] + 255], [0, *wanted, wanted[-1] + 255])
        table[0] = 0
        return table.astype(np.float32)[scan.voxels]

    def attributes(self, scan: PreparedScan, frame_to_scan: np.ndarray | None = None) -> WaveletAttributes:
        """Resample a scan into the frame, through any 4 x 4 matrix in LPS, and compute its attributes there."""
        to_scan = self.grid.index_to_lps if frame_to_scan is None else frame_to_scan @ self.grid.index_to_lps
        positions = affine_positions(scan.grid.lps_to_index @ to_scan, self.grid.shape)
        return WaveletAttributes(sample(self.contrast(scan), positions))


def frame_of(scan: PreparedScan, spacing_mm: float | None = None, intensities: np.ndarray | None = None) -> Frame:
    """Return a frame around a scan's work grid, with its spacing and its intensities unless others are given."""
    step = (spacing_mm or scan.spacing_mm) / scan.grid.spacing_mm
    size = np.ceil(scan.grid.size / step - 0.01) + 2 * _MARGIN_VOXELS
    grid = subgrid(scan.grid, -_MARGIN_VOXELS * step, size, step)
    return Frame(grid, _quantiles(scan) if intensities is None else intensities)


def attribute_weights(frame: Frame, scan: PreparedScan, attributes: WaveletAttributes) -> np.ndarray:
    """Return the paper's lambdas, as the matrix W for which `vectors @ W` are uncorrelated over the scan's anatomy."""
    chosen = np.random.default_rng(0).choice(scan.inside, _SPREAD_SAMPLES)
    points_lps = apply_matrix(scan.grid.index_to_lps, np.stack(np.unravel_index(chosen, scan.grid.shape)[::-1], axis=1))
    covariance = np.cov(attributes.at(frame.index(points_lps)).T)
    return whitening(covariance + np.diag(_RIDGE * np.diag(covariance) + 1e-4))


def whitening(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix W for which `vectors @ W` have unit covariance, if the vectors have this one."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def _quantiles(scan: PreparedScan) -> np.ndarray:
    """Return the 8-bit intensities at the QUANTILES of a scan's foreground."""
    shares = np.cumsum(np.bincount(scan.voxels[scan.mask], minlength=256)) / np.count_nonzero(scan.mask)
    return np.interp(QUANTILES, shares, np.arange(256) + 0.5)
