"""How one head is turned against another, by the centres of their labels."""

from __future__ import annotations

import numpy as np

from ..._core.grid import affine_matrix, apply_matrix
from ..._core.image import LabelMap
from .procrustes import rotation

_STRIDE = 2  # voxels
_LEAST_BREADTH = 0.2  # of the centres' length, or a turn about that line could not be told


def label_centres(labels: LabelMap) -> dict[int, np.ndarray]:
    """Each label's centre in LPS mm."""
    index = np.nonzero(few := labels.voxels[::_STRIDE, ::_STRIDE, ::_STRIDE])
    values, which, sizes = np.unique(few[index], return_inverse=True, return_counts=True)
    centres = np.stack([np.bincount(which, axis) / sizes for axis in index[::-1]], axis=1)
    return dict(zip(values.tolist(), apply_matrix(labels.grid.index_to_lps, _STRIDE * centres), strict=True))


def turn_to(reference: dict[int, np.ndarray], centres: dict[int, np.ndarray]) -> np.ndarray:
    """The 4 x 4 rotation in LPS that gives one head the reference's pose, or none if their labels cannot tell it."""
    if len(shared := sorted(reference.keys() & centres.keys())) < 3:
        return np.eye(4)
    own, wanted = (np.array([one[label] for label in shared]) for one in (centres, reference))
    own, wanted = own - own.mean(axis=0), wanted - wanted.mean(axis=0)
    length, breadth, _ = np.linalg.svd(wanted, compute_uv=False)
    return affine_matrix(rotation(own, wanted).T) if breadth > _LEAST_BREADTH * length else np.eye(4)
