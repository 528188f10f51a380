"""Equation 8 at every voxel of a subject."""

from __future__ import annotations

import numpy as np

from ..._core.grid import apply_matrix, index_map, subgrid
from ..._core.progress import Progress
from ..._kernels.sampling import sample_affine
from ..preparation.work_grid import PreparedScan
from .matching import DIRECT_VARIANCE, Matcher

_EPSILON = 12.0  # far wider than a match's, so that the rivals show
_WORTH_DETAIL = 0.3
_AT_ONCE = 20_000


def wavelet_similarity(
    scan: PreparedScan, subject: PreparedScan, to_subject: np.ndarray, point_lps: np.ndarray, progress: Progress
) -> np.ndarray:
    """Map how like a point of `scan` each voxel of the subject's work grid is, from 0 to 1.

    Where it is low, it is interpolated from every second voxel.
    """
    matcher = Matcher(scan, subject, to_subject)
    energy = matcher.direct_energy(matcher.frame.index(point_lps))

    def at(voxels_zyx: np.ndarray, part: Progress) -> np.ndarray:
        points = matcher.subject_index(apply_matrix(subject.grid.index_to_lps, voxels_zyx[:, ::-1]))
        pieces = np.array_split(points, len(points) // _AT_ONCE + 1)
        return np.exp(-DIRECT_VARIANCE / _EPSILON * np.concatenate([energy(piece) for piece, _ in part.each(pieces)]))

    shape = subject.mask[::2, ::2, ::2].shape
    coarse = at(2 * np.indices(shape).reshape(3, -1).T, progress.part(0, 0.7)).reshape(shape).astype(np.float32)
    to_coarse = index_map(subject.grid, subgrid(subject.grid, [0] * 3, shape[::-1], 2))
    similarity = sample_affine(coarse, to_coarse, subject.grid.shape)
    high = similarity >= _WORTH_DETAIL * similarity.max()
    similarity[high] = at(np.argwhere(high), progress.part(0.7, 1))
    return similarity
