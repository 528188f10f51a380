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
from ..._methods.head.outline import left_out_ml, strays_ml
from ..._methods.preparation.anatomy import volume_ml
from ..._methods.preparation.stored_values import in_hounsfield_units
from ..derived.sides import turned_remark
from .choose import Choice
from .examine import Examined
from .register import AtlasFit

CODES_OF_THE_SCAN = ("thick_slices", "brain_cut", "contrast_agent", "other_contrast", "ct", "head_turned")
"""The remarks that no correction of the labels can mend. They stay with a corrected scan, as warnings at most."""

# The limits for "check" and for "fail".
_STRAYS_ML, _LEFT_OUT_ML, _ODD_SIZE_SHARE = (10, 50), (25, 100), (0.04, 0.2)
_DISAGREEMENT = (0.5, 0.58)
_THICK = 2.4  # times the atlases' voxels
_BRAIN_ML = 300
_RARE_LABELS = 0.005  # of the labelled volume


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the stages found of one scan. `mask` is its outline."""

    target: Examined
    choice: Choice
    fits: Sequence[AtlasFit]
    summary: VoteSummary
    labels: LabelMap
    mask: LabelMap
    human_atlases: bool
    takes_mask: bool

    @property
    def outline_remedy(self) -> str:
        """What to do about a wrong outline."""
        if self.target.masks.brain.voxels is not None:
            return "Correct the mask that you gave."
        how = (
            "give a mask with --mask, or in a table's column brain_mask" if self.takes_mask else "strip the scans first"
        )
        return f"Check the labels in the report. If they miss the brain's outline, {how}."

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


def _check_examination(found: Evidence) -> Iterator[Remark]:
    """Could the scan be read as the human head or brain that the atlases show?"""
    if (anatomy := found.target.scan.anatomy) is None:
        scan = found.target.scan
        if (
            found.human_atlases
            and volume_ml(scan.mask, scan.grid) > _BRAIN_ML
            and found.target.masks.brain.voxels is None
        ):
            text = "The atlases are human brains, but none was recognised in it, so it was not stripped."
            yield Remark("not_recognised", f"{text} {found.outline_remedy}", CHECK)
        return
    if anatomy.turned:
        yield turned_remark("The head")
    if anatomy.enhanced:
        text = (
            "Its vessels are bright, as after a contrast agent. They and the dura can pass for tissue, so the volume "
            "of the cortex is less sure."
        )
        yield Remark("contrast_agent", text, CHECK)
    if anatomy.head and anatomy.is_unclear:
        text = "The edge of its skull is too unclear for an intracranial volume."
        masked = found.target.masks.brain.voxels is not None
        text += "" if masked else f" {found.outline_remedy}"
        yield Remark("skull_not_traced", text, WARNING if masked else CHECK)
    if anatomy.head and anatomy.is_cut:
        text = (
            f"The edge of the scan cuts through {anatomy.cut_cm2:.0f} cm² of the brain, so the intracranial volume and "
            "the volumes of the structures there are too small."
        )
        yield Remark("brain_cut", text, CHECK)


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


def _check_outline(found: Evidence) -> Iterator[Remark]:
    """Does a head's outline hold all of its brain, and do its labels keep within the skull?"""
    if (anatomy := found.target.scan.anatomy) is None or not (anatomy.head or anatomy.loosely_stripped):
        return
    left_ml, remedy = left_out_ml(anatomy, found.mask.voxels != 0, found.mask.grid), found.outline_remedy
    if level := _level(left_ml, _LEFT_OUT_ML):
        yield Remark("brain_left_out", f"The mask leaves out at least {left_ml:.0f} mL of the brain. {remedy}", level)
    # Whole-head atlases may well label what lies outside the brain.
    astray_ml = 0 if found.summary.heads else strays_ml(anatomy, found.labels.voxels != 0, found.labels.grid)
    if level := _level(astray_ml, _STRAYS_ML):
        yield Remark("labels_astray", f"{astray_ml:.0f} mL of labels lie outside the skull. {remedy}", level)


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


CHECKS = (
    _check_fit,
    _check_examination,
    _check_other_contrast,
    _check_outline,
    _check_slices,
    _check_sizes,
    _check_atlases,
)
