"""Tissue that has turned into fluid between visits. No smooth deformation explains that, so it is counted apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.image import Image
from ..._kernels.filters import gaussian
from ..fusion.refusal import histograms, looks_of, regrown
from ..preparation.morphology import dilated
from .flow import USUAL_INTENSITY

_CHANGE = 0.2 * USUAL_INTENSITY  # a third of the way from grey matter to fluid
_NOISE = 8  # times the usual difference
_REACH_VOXELS, _GAIN_VOXELS = 2, 8.0


@dataclass(frozen=True, eq=False)
class Conversion:
    """Where aligned visits show different tissues.

    Attributes:
        compared: The mask of the brain that all of them show.
        places: The flat indices of those voxels in it.
        intensities: [visit, place]
        sides: Those of the intensities on which fluid may lie.
    """

    compared: np.ndarray
    places: np.ndarray
    intensities: np.ndarray
    sides: Sequence[int]

    @property
    def soundest(self) -> np.ndarray:
        """At each place, the intensity that is most like the brain's usual one."""
        ordered = np.sort(self.intensities, axis=0)  # so that the order of the visits cannot settle a tie
        return np.take_along_axis(ordered, np.abs(ordered - USUAL_INTENSITY).argmin(axis=0)[None], 0)[0]

    def labels_at_each(self, sound: Image, indices: np.ndarray) -> list[np.ndarray]:
        """Each visit's label index at the places, from the `indices` of the scan that has the `soundest` there."""
        if not self.places.size:
            return [np.zeros(0, indices.dtype)] * len(self.intensities)
        low, high = np.percentile(sound.voxels[indices != 0], [1, 99])

        def in_8_bits(values: np.ndarray) -> np.ndarray:
            return np.clip((values - low) * (200 / (high - low)) + 30.5, 0, 255).astype(np.uint8)

        counts = histograms(indices[self.compared], in_8_bits(sound.voxels[self.compared]), int(indices.max()) + 1)
        looks = looks_of(counts)
        # Every visit is judged alike, so a label may give up even the voxels that it usually holds some of.
        refuses = looks.lacks & np.isin([0, 1], self.sides)[:, None, None]
        looks = replace(looks, refuses=refuses, accepts=looks.accepts & ~refuses)
        return [regrown(indices, self.places, in_8_bits(own), looks) for own in self.intensities]


def find_conversion(
    aligned: Sequence[np.ndarray], mean: np.ndarray, compared: np.ndarray, sides: Sequence[int]
) -> Conversion:
    """Find where any of the aligned visits departs far from the others, among the voxels that can be `compared`."""
    weight = compared.astype(np.float32)
    for _ in range(2):  # the second time, what has changed has no say in a visit's bias field
        level = gaussian(mean * weight, _GAIN_VOXELS) + 1
        evened = [one * level / (np.abs(gaussian(one * weight, _GAIN_VOXELS)) + 1) for one in aligned]
        spread = np.ptp([gaussian(one * compared, 0.8) for one in evened], axis=0)
        usual = np.median(spread[compared][::7]) if compared.any() else 0
        changed = dilated(spread > max(_CHANGE, _NOISE * usual), _REACH_VOXELS) & compared
        if not changed.any():
            break
        weight = (compared & ~changed).astype(np.float32)
    places = np.flatnonzero(changed)
    return Conversion(compared, places, np.array([one.take(places) for one in evened]), sides)
