"""Quality control of a labelled scan. Each check yields remarks, and the gravest remark decides the verdict.

To add a check:

1. Write a function of the `Evidence`, and list it in CHECKS. Only the levels CHECK and FAIL change the verdict.
2. If it is about the scan itself, and not its labels, add its code to CODES_OF_THE_SCAN.
3. List the code in docs/reference/remarks.md, and the finding in docs/how-to/check-results.md.
4. Raise FINISHING in provenance.py, so that cohorts are checked again. test_revision.py then says what to record.

If its text names a flag or a command, `_slicer/panels/wording.py` puts that in the panels' words.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..._core.remarks import CHECK, FAIL, NOTE, WARNING, Remark, some_of
from ..._methods.fusion.expected_dice import hides_thick_slices
from ..._methods.head.outline import strays_ml
from ..._methods.preparation.anatomy import volume_ml
from ..derived.sides import turned_remark
from .doubts import check_cut, check_damage, check_drawing, check_outline, check_sizes
from .evidence import Evidence, level_of

CODES_OF_THE_SCAN = {"thick_slices", "brain_cut", "contrast_agent", "other_contrast", "ct", "head_turned", "motion"}
CODES_OF_THE_SCAN |= {"odd_shape", "damage", "excluded", "part_of_brain"}
"""The remarks that no correction of the labels can mend. They stay with a corrected scan, as warnings at most."""

# The limits for "check" and for "fail".
_STRAYS_ML, MOTION = (10, 50), (0.5, 0.75)
_STRETCH, _GROWTH, _SHRINKAGE = (1.27, 1.4), (1.7, 2.5), (2.6, 5)
_DISAGREEMENT = (0.5, 0.535)
_THICK = 2.4  # times the atlases' voxels
_BRAIN_ML = 300
_RARE_LABELS = 0.005  # of the labelled volume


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
    if level := level_of(anatomy.motion, MOTION):
        text = "It is blurred, as when the head moves, so any volume may be wrong. Use another scan if you can."
        yield Remark("motion", text, level)


def _check_fit(found: Evidence) -> Iterator[Remark]:
    """Do the atlases fit the scan at all?"""
    poor, count = sum(one.poor for one in found.sources), len(found.sources)
    if found.is_ct:
        text = "It seems to be a CT, which shows too little of the brain to be labelled from these atlases."
        yield Remark("ct", text, FAIL)
    elif poor == count:
        text = f"Every atlas fits this scan poorly (at best {max(one.fit for one in found.sources):.2f})."
        text = f"{text} {_remedy_for_poor_fit(found)}"
        yield Remark("poor_fit", text, FAIL)
    elif poor > count / 2:
        yield Remark("poor_fit", f"Most atlases fit this scan poorly, so only {count - poor} of {count} voted.", CHECK)
    if not found.summary.repainted:  # another contrast has other edges, which says nothing of its anatomy
        yield from found.choice.unlike


def _remedy_for_poor_fit(found: Evidence) -> str:
    scan = found.target.scan
    contrast = "its contrast tells grey matter from white, which a CT or a diffusion image hardly does"
    if found.target.masks.brain.voxels is not None:
        return f"Check that the mask that you gave outlines this scan's brain, and that {contrast}."
    if scan.anatomy:  # so its anatomy and its header are known to be right
        return f"Check that {contrast}." + f" {found.outline_remedy}" * scan.anatomy.head
    return f"Check that it shows their anatomy, that its header has it the right way up, and that {contrast}."


def _check_shape(found: Evidence) -> Iterator[Remark]:
    """Could any head have this size and shape, given the atlases'? A crop has neither of its own."""
    least, middle, most = found.summary.scales
    if not found.fitting or found.target.scan.mask.all():
        return
    voxel_mm = " x ".join(f"{mm:.3g}" for mm in found.labels.grid.spacing_mm)
    remedy = f"Check the voxel size in its header ({voxel_mm} mm), since every volume depends on that."
    size = least * middle * most
    if level := level_of(most / least, _STRETCH):
        text = f"Against the atlases, it is {most / least:.2f} times as long in one direction as in another."
        yield Remark("odd_shape", f"{text} {remedy}", level)
    elif level := level_of(size, _GROWTH) or level_of(1 / size, _SHRINKAGE):
        yield Remark("odd_shape", f"It has {size:.2g} times the atlases' volume. {remedy}", level)


def _check_other_contrast(found: Evidence) -> Iterator[Remark]:
    """Do repainted atlases agree with each other? Repainting makes almost anything fit, so their fit tells little."""
    if not found.fitting or not found.summary.repainted or found.is_ct:
        return
    if level := level_of(1 - found.summary.agreement, _DISAGREEMENT):
        text = (
            f"Its contrast shows too little for the atlases to agree (they overlap by {found.summary.agreement:.2f}). "
            "Label a T1 scan of this person if there is one, and carry the labels over with `register --method rigid`."
        )
        yield Remark("atlases_disagree", text, level)


def _check_strays(found: Evidence) -> Iterator[Remark]:
    """Do a head's labels keep within the skull?"""
    if (anatomy := found.target.scan.anatomy) is None or not (anatomy.head or anatomy.loosely_stripped):
        return
    # Whole-head atlases may well label what lies outside the brain.
    astray_ml = 0 if found.summary.heads else strays_ml(anatomy, found.labels.voxels != 0, found.labels.grid)
    if level := level_of(astray_ml, _STRAYS_ML):
        yield Remark(
            "labels_astray", f"{astray_ml:.0f} mL of labels lie outside the skull. {found.outline_remedy}", level
        )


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


def _check_atlases(found: Evidence) -> Iterator[Remark]:
    """Is there anything to say of the atlases that voted? None of it changes the verdict."""
    fits, uneven = found.other_scans, found.summary.uneven_labels
    if silent := [one.atlas.id for one in fits if not one.voted]:
        text = f"{len(silent)} of {len(fits)} atlases fit this scan poorly and did not vote: {', '.join(silent)}."
        yield Remark("atlases_silent", text)
    if uneven:
        text = f"The atlases' label sets differ: some lack {some_of([*map(str, uneven)])}. Fewer atlases decide those."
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


CHECKS = (
    _check_fit,
    _check_examination,
    _check_other_contrast,
    check_outline,
    _check_strays,
    _check_slices,
    _check_shape,
    check_cut,
    check_damage,
    check_sizes,
    check_drawing,
    _check_atlases,
)
