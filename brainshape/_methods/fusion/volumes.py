"""The volume of each label in a segmentation."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._core.image import Image, LabelMap
from ..._core.results import Table
from .map_values import MapValues

_DIRECT_COUNT_LIMIT = 1 << 16


@dataclass(frozen=True)
class LabelVolume:
    """A label's size, the mean confidence of its voxels from 0 to 1, and whether quality control doubts that size.

    `maps` holds, by each map's name, its `mean`, `median`, `sd` and the share `covered` within the label.
    `percentile` is its size's place among any norms, from 0 to 100.
    """

    label: int
    name: str
    volume_mm3: float
    confidence: float
    doubtful: bool = False
    maps: Mapping[str, MapValues] = field(default_factory=dict, hash=False)
    percentile: float | None = None


def label_volumes(
    labels: LabelMap, confidence: Image, fine_mm3: Mapping[int, float] | None = None, doubtful: Collection[int] = ()
) -> Table[LabelVolume]:
    """One row for each non-zero label that is present or `doubtful`, in increasing order of label.

    Thick slices hold volumes too coarsely, so those may be given as `fine_mm3`.
    """
    if not labels.grid.matches(confidence.grid):
        raise ValueError("The confidence must lie on the grid of the labels")
    labelled = labels.voxels != 0
    found = labels.voxels[labelled]
    if found.size and found.min() > 0 and found.max() < _DIRECT_COUNT_LIMIT:
        values, bins = np.arange(int(found.max()) + 1), found.astype(np.intp)
    else:  # a bin for every possible value would not fit in memory
        values = np.unique(found)
        bins = np.searchsorted(values, found)
    counts = np.bincount(bins)
    sums = np.bincount(bins, confidence.voxels[labelled])
    voxel_mm3 = labels.grid.voxel_volume_mm3
    rows = {n: LabelVolume(n, labels.name(n), 0.0, 0.0, True) for n in doubtful}
    for n, count, total in zip(values.tolist(), counts.tolist(), sums.tolist(), strict=True):
        if count:
            mm3 = fine_mm3[n] if fine_mm3 else count * voxel_mm3
            rows[n] = LabelVolume(n, labels.name(n), mm3, total / count, n in doubtful)
    return Table((rows[n] for n in sorted(rows)), LabelVolume)


def shares_within(labels: LabelMap, mask: np.ndarray) -> dict[int, float]:
    """The share of each label that lies in a mask on its grid, the largest first. Those with none are left out."""
    values, counts = np.unique(labels.voxels[mask & (labels.voxels != 0)], return_counts=True)
    shares = counts / np.unique(labels.voxels[np.isin(labels.voxels, values)], return_counts=True)[1]
    return dict(sorted(zip(values.tolist(), shares.tolist(), strict=True), key=lambda item: -item[1]))
