"""CSF, grey and white matter, told apart by intensity, and the types of edge between them."""

from __future__ import annotations

import numpy as np

from ..._core.errors import InputError
from ..._kernels.filters import box_taps, smooth
from ..preparation.work_grid import PreparedScan

CENTRES = (40, 140, 240)
"""The intensities of the three tissues, darkest first, in what `tissue_intensities` returns. Background is CSF."""

_LEAST_SHARE = 0.002
_LEAST_COHERENCE = 0.15
_SHARES = np.stack(
    [np.interp(np.arange(256), CENTRES, row) for row in ((0, 255, 255), (0, 255, 0), (0, 0, 255))]
).astype(np.uint8)


def tissue_centres(scan: PreparedScan, source: object = "the scan") -> np.ndarray:
    """Find the three tissues' mean 8-bit intensities, by k-means on the histogram.

    It refuses a scan that does not show three.
    """
    core = smooth(scan.mask, box_taps(2)) > 0.999  # the rim depends on how the scan was stripped and resampled
    counts, values = np.bincount(scan.voxels[core], minlength=256), np.arange(256)
    centres = np.array([60.0, 130.0, 200.0])
    weights = np.sqrt(counts)  # or a young brain's scant CSF would lose its class to half of the grey matter
    for _ in range(100):
        tissue = np.digitize(values, (centres[1:] + centres[:-1]) / 2)
        mass = np.bincount(tissue, weights, 3)
        centres = np.where(mass > 0, np.bincount(tissue, weights * values, 3) / np.maximum(mass, 1), centres)
    sizes = np.bincount(tissue, counts, 3)
    # k-means splits noise as readily as anatomy; but only anatomy makes neighbours share their class.
    classes = np.where(scan.mask[::2, ::2], tissue[scan.voxels[::2, ::2]], 3)
    pairs = np.bincount((4 * classes[..., 1:] + classes[..., :-1]).ravel(), minlength=16).reshape(4, 4)
    coherence = min(_correlation(pairs[n : n + 2, n : n + 2].astype(float)) for n in (0, 1))
    if sizes.min() <= _LEAST_SHARE * sizes.sum() or coherence < _LEAST_COHERENCE:
        cause = "three tissues (CSF, grey and white matter) cannot be found in it"
        raise InputError(source, cause, "Give a skull-stripped T1 scan, or use a method that needs no tissue classes")
    return centres


def _correlation(table: np.ndarray) -> float:
    """Return the phi coefficient of a 2 x 2 table of counts, which is the correlation of its two variables."""
    return float(np.linalg.det(table) / max(np.sqrt(table.sum(axis=0).prod() * table.sum(axis=1).prod()), 1))


def tissue_intensities(scan: PreparedScan) -> np.ndarray:
    """Remap the scan's 8-bit voxels to put its tissues at CENTRES, so that any two scans are alike."""
    table = np.interp(np.arange(256), (*tissue_centres(scan), 256), (*CENTRES, 255))
    return np.rint(table).astype(np.uint8)[scan.voxels]


def tissue_shares(intensities: np.ndarray) -> np.ndarray:
    """Return how much of each voxel is not CSF, is grey matter and is white matter, as 8-bit [3, z, y, x].

    The first has the moments of CSF and background together but for a constant, and ends where the brain does.
    """
    return np.stack([table[intensities] for table in _SHARES])


def edge_types(intensities: np.ndarray) -> np.ndarray:
    """Code each voxel as 3 times its tissue, plus the tissue that it borders, or its own. Background counts as CSF.

    So the types that are no edge are the multiples of 4. Grey matter between both others borders the CSF.
    """
    own = (intensities > sum(CENTRES[:2]) // 2).astype(np.uint8) + (intensities > sum(CENTRES[1:]) // 2)
    padded, darkest, brightest = np.pad(own, 1, mode="edge"), own.copy(), own.copy()
    for axis in range(3):
        for side in (slice(None, -2), slice(2, None)):
            neighbour = padded[tuple(side if n == axis else slice(1, -1) for n in range(3))]
            np.minimum(darkest, neighbour, out=darkest)
            np.maximum(brightest, neighbour, out=brightest)
    return 3 * own + np.where(darkest < own, darkest, brightest)
