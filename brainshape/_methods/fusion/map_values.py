"""What a map, such as a PET image, holds within labels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class MapValues:
    """A map's `mean`, `median` and standard deviation `sd` within a structure.

    They are of the share that is `covered`, where the map is known, and are None if there is no such voxel.
    """

    mean: float | None = None
    median: float | None = None
    sd: float | None = None
    covered: float = 0.0


class ValuesByLabel:
    """A map's voxels, sorted by the labels on the same grid. NaN is unknown."""

    def __init__(self, labels: np.ndarray, values: np.ndarray) -> None:
        found = labels[inside := labels != 0]
        order = np.argsort(found, kind="stable")
        present, starts = np.unique(found[order], return_index=True)
        self._own = dict(zip(present.tolist(), np.split(values[inside][order], starts)[1:], strict=True))

    def within(self, labels: Iterable[int]) -> MapValues:
        """Of all the voxels that have any of these labels."""
        values = np.concatenate([np.empty(0), *(self._own[label] for label in labels if label in self._own)])
        if not (known := values[np.isfinite(values)]).size:
            return MapValues()
        return MapValues(float(known.mean()), float(np.median(known)), float(known.std()), known.size / values.size)
