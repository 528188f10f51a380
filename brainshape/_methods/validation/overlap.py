"""How well two label maps agree."""

from __future__ import annotations

import numpy as np

from ..._core.image import LabelMap


def dice_by_label(result: LabelMap, truth: LabelMap) -> dict[int, float]:
    """Return the Dice overlap of each non-zero label of the truth. Both maps lie on one grid."""
    either = (result.voxels != 0) | (truth.voxels != 0)
    found, true = result.voxels[either], truth.voxels[either]
    in_result, in_truth, in_both = _counts(found), _counts(true), _counts(true[found == true])
    return {
        label: 2 * in_both.get(label, 0) / (count + in_result.get(label, 0))
        for label, count in in_truth.items()
        if label
    }


def _counts(labels: np.ndarray) -> dict[int, int]:
    """Count the voxels of each label."""
    values, counts = np.unique(labels, return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
