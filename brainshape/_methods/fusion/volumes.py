"""The volume of each label in a segmentation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._core.image import Image, LabelMap
from ..._core.results import Table

_DIRECT_COUNT_LIMIT = 1 << 16


@dataclass(frozen=True)
class LabelVolume:
    """A label's size, and the mean confidence of its voxels from 0 to 1."""

    label: int
    name: str
    volume_mm3: float
    confidence: float


def label_volumes(
    labels: LabelMap, confidence: Image, fine_mm3: Mapping[int, float] | None = None
) -> Table[LabelVolume]:
    """One row for each non-zero label that is present, in increasing order of label.

    Thick slices hold volumes too coarsely, so those may be given as `fine_mm3`.
    """
    if not labels.grid.matches(confidence.grid):
        raise ValueError("The confidence must lie on the grid of the labels")
    labelled = labels.voxels != 0
    found = labels.voxels[labelled]
    if not found.size:
        return Table((), LabelVolume)
    if found.min() > 0 and found.max() < _DIRECT_COUNT_LIMIT:
        values, bins = np.arange(int(found.max()) + 1), found.astype(np.intp)
    else:  # a bin for every possible value would not fit in memory
        values = np.unique(found)
        bins = np.searchsorted(values, found)
    counts = np.bincount(bins)
    sums = np.bincount(bins, confidence.voxels[labelled])
    voxel_mm3 = labels.grid.voxel_volume_mm3
    return Table(
        LabelVolume(value, labels.name(value), fine_mm3[value] if fine_mm3 else count * voxel_mm3, total / count)
        for value, count, total in zip(values.tolist(), counts.tolist(), sums.tolist(), strict=True)
        if count
    )
