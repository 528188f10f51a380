"""Which atlases have left and right exchanged, judged by where their labels lie."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._core.grid import Grid, apply_matrix
from ..._core.image import Label
from .labels import PreparedLabels, left_to_right

Centres = Mapping[int, np.ndarray]

_FEWEST_LABELS = 6
_CLEARLY = 0.5  # a mirrored fit must leave under this share of the other's squared error


def label_centres(labels: PreparedLabels, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The values other than 0, and their centres in LPS, from every second voxel."""
    some = labels.indices[::2, ::2, ::2]
    counts = np.bincount(some.ravel(), minlength=len(labels.values))
    sums = [np.bincount(some.ravel(), at.ravel(), len(counts)) for at in np.indices(some.shape, np.int16)[::-1]]
    present = (counts > 0) & (labels.values != 0)
    index = 2 * np.transpose(sums)[present] / counts[present, None]
    return labels.values[present], apply_matrix(grid.index_to_lps, index)


def mirrored(atlases: Mapping[str, Centres], names: Mapping[int, Label]) -> list[str]:
    """The ids of the mirrored atlases, judged by the labels' names where those tell, and else against the others."""
    twins = left_to_right(names)
    by_names = {key: _named_side(centres, twins) for key, centres in atlases.items()}
    if atlases and all(by_names.values()):
        return [key for key, side in by_names.items() if side < 0]
    reference = max(atlases.values(), key=len, default={})
    sides = {key: _handedness(centres, reference) for key, centres in atlases.items()}
    usual = np.sign(sum(sides.values())) or 1
    return [key for key, side in sides.items() if side == -usual]


def _named_side(centres: Centres, twins: Mapping[int, int]) -> int:
    """1 if the left labels lie on the left, -1 if on the right, and 0 if neither is so."""
    offsets = [centres[left] - centres[right] for left, right in twins.items() if left in centres and right in centres]
    across = np.sum(offsets, axis=0) if offsets else np.zeros(3)
    return int(np.sign(across[0])) if abs(across[0]) > 0.7 * np.linalg.norm(across) else 0


def _handedness(centres: Centres, reference: Centres) -> int:
    """1 if a rotation takes these centres onto the reference's, -1 if a reflection does, and 0 if it is unclear."""
    if len(shared := sorted(centres.keys() & reference.keys())) < _FEWEST_LABELS:
        return 0
    ours, theirs = (np.array([one[value] for value in shared]) for one in (centres, reference))
    ours, theirs = (points - points.mean(axis=0) for points in (ours, theirs))
    covariance = ours.T @ theirs / max(float(np.linalg.norm(ours) * np.linalg.norm(theirs)), 1e-30)
    singular = np.linalg.svd(covariance, compute_uv=False)
    better, worse = 1 - singular.sum() ** 2, 1 - (singular.sum() - 2 * singular[2]) ** 2
    return int(np.sign(np.linalg.det(covariance))) if better < _CLEARLY * worse and worse > 0.05 else 0
