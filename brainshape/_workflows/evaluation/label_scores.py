"""The scores of labels against true ones, and their means."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

import numpy as np

from ..._core.image import Image, LabelMap
from ..._methods.validation.calibration import Calibration
from ..._methods.validation.overlap import dice_by_label
from ..._methods.validation.surfaces import surface_distances_mm, surfaces_lps


@dataclass(frozen=True)
class LabelScore:
    """One true label of one scan under one fusion. The distances are None if the result lacks the label."""

    id: str
    fusion: str
    label: int
    name: str
    dice: float
    mean_surface_mm: float | None
    hausdorff95_mm: float | None
    volume_mm3: float = 0.0
    true_mm3: float = 0.0


@dataclass(frozen=True)
class FusionScore:
    """A fusion's means over all scans and labels. `missed` counts those with a Dice of 0."""

    fusion: str
    dice: float
    mean_surface_mm: float | None
    hausdorff95_mm: float | None
    missed: int
    calibration_error: float


@dataclass(frozen=True, eq=False)
class Truth:
    """A scan's true labels. They hold only where `covered`, if that is given."""

    id: str
    labels: LabelMap
    covered: np.ndarray | None = None

    def dice(self, result: LabelMap) -> dict[int, float]:
        return dice_by_label(self.covered_part(result), self.covered_part(self.labels))

    def scores(self, fusion: str, result: LabelMap, mm3: Mapping[int, float] | None = None) -> Iterator[LabelScore]:
        """Score each true label against a result. `mm3` are its reported volumes, which may differ from counts."""
        found, true_mm3 = surfaces_lps(result, self.covered), self._volumes_mm3(self.labels)
        mm3 = mm3 if mm3 and self.covered is None else self._volumes_mm3(result)
        for label, dice in self.dice(result).items():
            both = label in found and label in self._surfaces
            mean, worst = surface_distances_mm(found[label], self._surfaces[label]) if both else (None, None)
            name = self.labels.name(label)
            yield LabelScore(self.id, fusion, label, name, dice, mean, worst, mm3.get(label, 0.0), true_mm3[label])

    def calibration(self, result: LabelMap, confidence: Image, undrawn: Sequence[int]) -> Calibration:
        """Compare a result's confidence with how often it is right, over the voxels that it or the truth labels.

        The background is left out, since it is easy and would flatter the figure. So are the labels that the truth has
        left `undrawn`.
        """
        inside = (self.covered_part(result).voxels != 0) | (self.covered_part(self.labels).voxels != 0)
        inside &= ~np.isin(result.voxels, undrawn)
        return Calibration.of(confidence.voxels[inside], result.voxels[inside] == self.labels.voxels[inside])

    @cached_property
    def _surfaces(self) -> dict[int, np.ndarray]:
        """The (n, 3) points on each true label's surface, in LPS mm, by label value."""
        return surfaces_lps(self.labels, self.covered)

    def _volumes_mm3(self, labels: LabelMap) -> dict[int, float]:
        voxels = self.covered_part(labels).voxels
        values, counts = np.unique(voxels[voxels != 0], return_counts=True)
        return dict(zip(values.tolist(), (counts * labels.grid.voxel_volume_mm3).tolist(), strict=True))

    def covered_part(self, labels: LabelMap) -> LabelMap:
        """The labels, set to 0 wherever the true ones do not hold."""
        return labels if self.covered is None else replace(labels, voxels=labels.voxels * self.covered)


def fusion_score(fusion: str, scores: Sequence[LabelScore], calibration: Calibration) -> FusionScore:
    own = [score for score in scores if score.fusion == fusion]
    return FusionScore(fusion, *means(own), sum(score.dice == 0 for score in own), calibration.error)


def means(scores: Sequence[LabelScore]) -> tuple[float, float | None, float | None]:
    """The means of these scores' Dice, surface distance and 95% Hausdorff distance, the last two in mm."""
    return (
        fmean(score.dice for score in scores),
        mean_of_known(score.mean_surface_mm for score in scores),
        mean_of_known(score.hausdorff95_mm for score in scores),
    )


def mean_of_known(values: Iterable[float | None]) -> float | None:
    """The mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
