"""What the checks of quality judge a labelled scan by."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..._core.image import LabelMap
from ..._core.lazy import cached_property
from ..._core.remarks import CHECK, FAIL
from ..._methods.fusion.expected_dice import VoteSummary
from ..._methods.preparation.stored_values import in_hounsfield_units
from ..derived.survey_result import Survey
from .choose import Choice
from .examine import Examined
from .register import AtlasFit


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the stages found of one scan. `mask` is its outline, and `damage` marks what no atlas has."""

    target: Examined
    choice: Choice
    fits: Sequence[AtlasFit]
    summary: VoteSummary
    labels: LabelMap
    mask: LabelMap
    damage: LabelMap | None
    human_atlases: bool
    takes_mask: bool
    survey: Survey

    @property
    def outline_remedy(self) -> str:
        """What to do about a wrong outline."""
        if self.target.masks.brain.voxels is not None:
            return "Correct the mask that you gave."
        how = "give a mask with --mask, or in a table's column brain_mask"
        how = how if self.takes_mask else "strip the scans first"
        return f"Check the labels in the report. If they miss the brain's outline, {how}."

    @property
    def damage_remedy(self) -> str:
        if not self.takes_mask:
            return "Look at the labels around it."
        if self.target.masks.excluded.voxels is not None:
            return "The report outlines it. Widen the exclusion mask that you gave, so that it holds all of that."
        how = "with --exclude, or in a table's column exclusion_mask"
        return f"The report outlines it. If it reaches further, give a mask of it {how}."

    @property
    def sources(self) -> list[AtlasFit]:
        return [one for one in self.fits if one.atlas.is_source]

    @property
    def other_scans(self) -> list[AtlasFit]:
        """The fits without the scan's own, which a lone partial source has."""
        return [one for one in self.fits if one.atlas.record != self.target.record]

    @property
    def fitting(self) -> bool:
        """Whether any source fits the scan well."""
        return not all(one.poor for one in self.sources)

    @cached_property
    def is_ct(self) -> bool:
        return (self.summary.repainted or not self.fitting) and in_hounsfield_units(self.target.image.voxels)


def level_of(value: float, limits: tuple[float, float]) -> str | None:
    """The level of a remark on a value: "check" over the first limit, "fail" over the second, and else None."""
    return FAIL if value > limits[1] else CHECK if value > limits[0] else None
