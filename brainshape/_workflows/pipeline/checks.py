"""Quality control of a labelled scan. Each check yields remarks, and the gravest remark decides the verdict.

To add a check:

1. Write a function of the `Evidence`, and list it in CHECKS. Only the levels CHECK and FAIL change the verdict.
2. If it is about the scan itself, and not its labels, add its code to CODES_OF_THE_SCAN.
3. List the code in docs/reference/remarks.md, and the finding in docs/how-to/check-results.md.
4. Raise FINISHING in provenance.py, so that cohorts are checked again. test_revision.py then says what to record.

If its text names a flag or a command, `_slicer/panels/wording.py` puts that in the panels' words.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..._core.image import LabelMap
from ..._core.lazy import cached_property
from ..._core.remarks import CHECK, FAIL, NOTE, WARNING, Remark, some_of
from ..._methods.fusion.expected_dice import VoteSummary, hides_thick_slices
from ..._methods.head.cranium import Cranium
from ..._methods.preparation.contrast import in_hounsfield_units
from ..derived.heads import loosely_stripped
from .choose import Choice
from .examine import Examined
from .register import AtlasFit

CODES_OF_THE_SCAN = ("thick_slices", "brain_cut", "contrast_agent", "other_contrast", "ct")
"""The remarks that no correction of the labels can mend. They stay with a corrected scan, as warnings at most."""

# The limits for "check" and for "fail".
_STRAYS_ML, _LEFT_OUT_ML, _ODD_SIZE_SHARE = (10, 50), (25, 100), (0.04, 0.2)
_DISAGREEMENT = (0.5, 0.58)
_THICK = 2.4  # times the atlases' voxels
_CUT_CM2 = 15
_REMEDY = "Check the outline in the report, and if it is wrong give a brain mask with --mask."
_RARE_LABELS = 0.005  # of the labelled volume


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the stages found of one scan. `mask` is where labels could be given."""

    target: Examined
    choice: Choice
    fits: Sequence[AtlasFit]
    summary: VoteSummary
    labels: LabelMap
    mask: LabelMap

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

    @property
    def like_atlases(self) -> bool:
        """Whether the sources fit it in their own contrast. If not, it may be no T1, and its skull cannot be told."""
        return self.fitting and not self.summary.repainted

    @cached_property
    def is_ct(self) -> bool:
        return not self.like_atlases and in_hounsfield_units(self.target.image.voxels)

    @cached_property
    def cranium(self) -> Cranium | None:
        return self.target.head.cranium() if self.target.head and self.like_atlases else None


def _check_fit(found: Evidence) -> Iterator[Remark]:
    """Do the atlases fit the scan at all?"""
    poor, count = sum(one.poor for one in found.sources), len(found.sources)
    if found.is_ct:
        text = "It seems to be a CT, which shows too little of the brain to be labelled from these atlases."
        yield Remark("ct", text, FAIL)
    elif poor == count:
        text = (
            f"Every atlas fits this scan poorly (at best {max(one.fit for one in found.sources):.2f}). Check that it "
            "shows their anatomy, that its header has it the right way up, and that its contrast tells grey matter "
            "from white, which a CT or a diffusion image hardly does."
        )
        yield Remark("poor_fit", text, FAIL)
    elif poor > count / 2:
        yield Remark("poor_fit", f"Most atlases fit this scan poorly, so only {count - poor} of {count} voted.", CHECK)
    if not found.summary.repainted:  # another contrast has other edges, which says nothing of its anatomy
        yield from found.choice.unlike


def _check_other_contrast(found: Evidence) -> Iterator[Remark]:
    """Do repainted atlases agree with each other? Repainting makes almost anything fit, so their fit tells little."""
    if not found.fitting or not found.summary.repainted or found.is_ct:
        return
    if level := _level(1 - found.summary.agreement, _DISAGREEMENT):
        text = (
            f"Its contrast shows too little for the atlases to agree (they overlap by {found.summary.agreement:.2f}). "
            "Label a T1 scan of this person if there is one, and carry the labels over with `register --method rigid`."
        )
        yield Remark("atlases_disagree", text, level)
    if found.target.head:
        text = (
            "The skull is traced only in T1 scans labelled from T1 atlases, so this head has no intracranial volume, "
            f"and its outline was not verified. {_REMEDY}"
        )
        yield Remark("skull_not_traced", text, CHECK)


def _check_outline(found: Evidence) -> Iterator[Remark]:
    """Does a whole head's outline hold all of the brain that lies within its skull?"""
    if (cranium := found.cranium) is None:
        if found.target.head and found.like_atlases and not found.summary.heads:
            text = f"This is a whole head, but its skull could not be traced, so no outline was verified. {_REMEDY}"
            yield Remark("skull_not_traced", text, CHECK)
        return
    if cranium.head.enhanced:
        text = (
            "Its vessels are bright, as after a contrast agent. The dura then looks like cortex, so the outline was "
            f"drawn more tightly, and the volumes of the cortex and the cranium are less sure. {_REMEDY}"
        )
        yield Remark("contrast_agent", text, CHECK)
    if cranium.cut_cm2 > _CUT_CM2:
        text = (
            f"The edge of the scan cuts through {cranium.cut_cm2:.0f} cm² of the brain, so the intracranial volume and "
            "the volumes of the structures there are too small."
        )
        yield Remark("brain_cut", text, CHECK)
    left_ml = cranium.left_out_ml(found.mask.voxels != 0, found.mask.grid)
    if level := _level(left_ml, _LEFT_OUT_ML):
        yield Remark("brain_left_out", f"The mask leaves out at least {left_ml:.0f} mL of the brain. {_REMEDY}", level)


def _check_strays(found: Evidence) -> Iterator[Remark]:
    """Do labels lie outside the skull of a head, or on what is left of it in a loosely stripped scan?"""
    target, cranium = found.target, found.cranium
    if found.summary.heads or not found.like_atlases:  # whole-head atlases may well label what lies outside the brain
        return
    if not target.head and (loose := loosely_stripped(target.image, target.scan)):
        cranium = loose.cranium()
    if cranium:
        # With no skull left to end it, a rim of fluid would count as lying outside.
        strays_ml = cranium.strays_ml(found.labels.voxels != 0, found.labels.grid, shells_only=not target.head)
        if level := _level(strays_ml, _STRAYS_ML):
            yield Remark("labels_astray", f"{strays_ml:.0f} mL of labels lie outside the skull. {_REMEDY}", level)


def _check_slices(found: Evidence) -> Iterator[Remark]:
    """Are the scan's slices much thicker than the atlases' voxels, now or before it was resampled?"""
    spacing_mm, atlas_mm = found.labels.grid.spacing_mm, found.summary.atlas_spacing_mm
    if spacing_mm.max() > _THICK * atlas_mm:
        text = (
            f"Its slices are {spacing_mm.max():.3g} mm thick, and the atlases' voxels {atlas_mm:.3g} mm. Thin "
            "and small structures are unreliable; do not pool its volumes with those of finer scans."
        )
        yield Remark("thick_slices", text, CHECK)
    elif hides_thick_slices(found.summary, spacing_mm):
        text = "It is blurred along one axis, as if resampled from thick slices. Small structures are unreliable."
        yield Remark("thick_slices", text, CHECK)


def _check_sizes(found: Evidence) -> Iterator[Remark]:
    """Is much of the anatomy in labels that are far from their size in the atlases?"""
    share = found.summary.odd_size_share
    if found.fitting and (level := _level(share, _ODD_SIZE_SHARE)):
        text = (
            f"Structures that make up {share:.0%} of the atlases' volume are under half or over twice their "
            "usual size here. The scan or its outline may lack part of the brain, or it is unlike the atlases."
        )
        yield Remark("odd_sizes", text, level)


def _check_atlases(found: Evidence) -> Iterator[Remark]:
    """Is there anything to say of the atlases that voted? None of it changes the verdict."""
    fits, uneven = found.other_scans, found.summary.uneven_labels
    if silent := [one.atlas.id for one in fits if not one.voted]:
        text = f"{len(silent)} of {len(fits)} atlases fit this scan poorly and did not vote: {', '.join(silent)}."
        yield Remark("atlases_silent", text)
    if uneven:
        text = (
            f"The atlases' label sets differ: some lack {some_of([*map(str, uneven)])}. Those labels get fewer votes."
        )
        yield Remark("label_sets_differ", text, NOTE if found.summary.uneven_share < _RARE_LABELS else WARNING, uneven)
    for one in fits:
        if one.atlas.record.image == found.target.scan.image_key and not one.atlas.mirrored:
            text = f"Atlas {one.atlas.id!r} is this very scan, so the result largely repeats its labels."
            yield Remark("scan_is_atlas", text)
    if repainted := sum(one.voted and one.repainted and not one.poor for one in fits):
        text = (
            f"This scan differs in contrast from {repainted} of the {len(fits)} atlases, which were repainted to look "
            "like it. Do not pool its volumes with those from scans of another contrast."
        )
        yield Remark("other_contrast", text, NOTE)
    if sum(one.voted for one in fits) == 1:
        yield Remark("single_atlas", "With a single atlas, the expected Dice is only a rough guess.", NOTE)


def _level(value: float, limits: tuple[float, float]) -> str | None:
    """The level of a remark on a value: "check" over the first limit, "fail" over the second, and else None."""
    return FAIL if value > limits[1] else CHECK if value > limits[0] else None


CHECKS = (_check_fit, _check_other_contrast, _check_outline, _check_strays, _check_slices, _check_sizes, _check_atlases)
