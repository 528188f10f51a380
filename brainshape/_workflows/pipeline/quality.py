"""Quality control of a labelled scan: a verdict, and its reasons in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.image import Image, LabelMap
from ..._methods.fusion import expected_dice as estimates
from ..._methods.fusion.expected_dice import Signs
from ..._methods.fusion.fusion import Fuser
from ..._methods.head.cranium import Cranium
from ..._methods.preparation.contrast import in_hounsfield_units
from ..derived.heads import Subject, loosely_stripped
from .fuse import AtlasFit

PASS, CHECK, FAIL = VERDICTS = ("pass", "check", "fail")

# The limits for "check" and for "fail".
_STRAYS_ML, _LEFT_OUT_ML, _ODDITY = (10, 50), (25, 100), (0.04, 0.2)
_DISAGREEMENT = (0.5, 0.58)
_THICK = 2.4  # times the atlases' voxels
_CUT_CM2 = 15
_REMEDY = "Check the outline in the report, and if it is wrong give a brain mask with --mask."
_RARE_LABELS = 0.005  # of the labelled volume


@dataclass(frozen=True)
class Quality:
    """The verdict, the `reasons` for one that is not a pass, and what else was measured on the way."""

    qc: str = PASS
    reasons: tuple[str, ...] = ()
    expected_dice: float | None = None
    intracranial_ml: float | None = None


def signs_of(fuser: Fuser, fits: Sequence[AtlasFit]) -> Signs:
    """After these atlases have voted."""
    voters, scan, plain = [one for one in fits if one.voted], fuser.scan, fuser.plain_votes
    shares = [one.label_shares for one in voters if one.label_shares]
    usual = {value: float(np.median([one.get(value, 0) for one in shares])) for value in set().union(*shares)}
    return Signs(
        voters=len(voters),
        agreement=estimates.agreement(scan, plain, len(voters)),
        fit=float(np.mean([one.fit for one in voters])),
        oddity=estimates.oddity(plain, usual) if any(usual.values()) else 0.0,
        blurred=estimates.is_blurred(scan),
        atlas_spacing_mm=float(np.median([one.spacing_mm for one in voters])),
        heads=any(one.atlas.record.head and not one.atlas.record.brain for one in voters),
        repainted=sum(one.repainted for one in voters) > len(voters) / 2,
    )


def judge(
    image: Image,
    subject: Subject,
    labels: LabelMap,
    mask: LabelMap,
    fits: Sequence[AtlasFit],
    signs: Signs,
    fusion: str,
    doubts: Sequence[str] = (),
) -> Quality:
    """`doubts` are the caller's own reasons to check the result."""
    found, cranium = list(_fit(fits)), None
    fitting = not all(one.poor for one in fits)
    if (signs.repainted or not fitting) and in_hounsfield_units(image.voxels):
        found = [(FAIL, "It seems to be a CT, which shows too little of the brain to be labelled from these atlases.")]
    elif fitting and signs.repainted:
        found += _other_contrast(subject, signs)
    elif fitting:  # a head that no atlas fits may not be a T1 scan, and then its skull cannot be told
        if subject.head:
            cranium = subject.head.cranium()
            found += _outline(labels, mask, cranium, signs)
        elif (loose := loosely_stripped(image, subject.scan)) and (remains := loose.cranium()):
            # With no skull left to end it, a rim of fluid would count as lying outside.
            found += _strays(labels, remains, signs, shells_only=True)
    found += _anatomy(labels, signs, fitting)
    found += [(CHECK, doubt) for doubt in doubts]
    found.sort(key=lambda finding: -VERDICTS.index(finding[0]))
    return Quality(
        found[0][0] if found else PASS,
        tuple(reason for _, reason in found),
        round(estimates.expected_dice(signs, fusion, labels.grid.spacing_mm), 3),
        intracranial_ml(cranium),
    )


def intracranial_ml(cranium: Cranium | None) -> float | None:
    return None if cranium is None else round(cranium.volume_ml, 1)


def _graded(value: float, limits: tuple[float, float], reason: str) -> Iterator[tuple[str, str]]:
    if value > limits[0]:
        yield FAIL if value > limits[1] else CHECK, reason


def _fit(fits: Sequence[AtlasFit]) -> Iterator[tuple[str, str]]:
    poor = sum(one.poor for one in fits)
    if poor == len(fits):
        yield (
            FAIL,
            f"Every atlas fits this scan poorly (at best {max(one.fit for one in fits):.2f}). Check that it shows "
            "their anatomy, that its header has it the right way up, and that its contrast tells grey matter from "
            "white, which a CT or a diffusion image hardly does.",
        )
    elif poor > len(fits) / 2:
        yield CHECK, f"Most atlases fit this scan poorly, so only {len(fits) - poor} of {len(fits)} voted."


def _other_contrast(subject: Subject, signs: Signs) -> Iterator[tuple[str, str]]:
    """Repainting makes almost anything fit, so it is the atlases' agreement that counts."""
    reason = (
        f"Its contrast shows too little for the atlases to agree (they overlap by {signs.agreement:.2f}). Label a "
        "T1 scan of this person if there is one, and carry the labels over with `register --method rigid`."
    )
    yield from _graded(1 - signs.agreement, _DISAGREEMENT, reason)
    if subject.head:
        yield (
            CHECK,
            "The skull is traced only in T1 scans labelled from T1 atlases, so this head has no intracranial volume, "
            f"and its outline was not verified. {_REMEDY}",
        )


def _outline(labels: LabelMap, mask: LabelMap, cranium: Cranium | None, signs: Signs) -> Iterator[tuple[str, str]]:
    if cranium is None:
        if not signs.heads:
            yield (
                CHECK,
                f"This is a whole head, but its skull could not be traced, so no outline was verified. {_REMEDY}",
            )
        return
    if cranium.head.enhanced:
        yield (
            CHECK,
            "Its vessels are bright, as after a contrast agent. The dura then looks like cortex, so the outline was "
            f"drawn more tightly, and the volumes of the cortex and the cranium are less sure. {_REMEDY}",
        )
    if cranium.cut_cm2 > _CUT_CM2:
        yield (
            CHECK,
            f"The edge of the scan cuts through {cranium.cut_cm2:.0f} cm² of the brain, so the intracranial volume and "
            "the volumes of the structures there are too small.",
        )
    left_ml = cranium.left_out_ml(mask.voxels != 0, mask.grid)
    yield from _graded(left_ml, _LEFT_OUT_ML, f"The mask leaves out at least {left_ml:.0f} mL of the brain. {_REMEDY}")
    yield from _strays(labels, cranium, signs)


def _strays(labels: LabelMap, cranium: Cranium, signs: Signs, shells_only: bool = False) -> Iterator[tuple[str, str]]:
    if not signs.heads:  # whole-head atlases may well label what lies outside the brain
        strays_ml = cranium.strays_ml(labels.voxels != 0, labels.grid, shells_only)
        yield from _graded(strays_ml, _STRAYS_ML, f"{strays_ml:.0f} mL of labels lie outside the skull. {_REMEDY}")


def _anatomy(labels: LabelMap, signs: Signs, fitting: bool) -> Iterator[tuple[str, str]]:
    slices_mm = float(labels.grid.spacing_mm.max())
    if slices_mm > _THICK * signs.atlas_spacing_mm:
        yield (
            CHECK,
            f"Its slices are {slices_mm:.3g} mm thick, and the atlases' voxels {signs.atlas_spacing_mm:.3g} mm. Thin "
            "and small structures are unreliable; do not pool its volumes with those of finer scans.",
        )
    elif estimates.hides_thick_slices(signs, labels.grid.spacing_mm):
        yield (
            CHECK,
            "It is blurred along one axis, as if resampled from thick slices. Small structures are unreliable.",
        )
    if fitting:
        reason = (
            f"Structures that make up {signs.oddity:.0%} of the atlases' volume are under half or over twice their "
            "usual size here. The scan or its outline may lack part of the brain, or it is unlike the atlases."
        )
        yield from _graded(signs.oddity, _ODDITY, reason)


def atlas_remarks(fits: Sequence[AtlasFit], target_key: str) -> tuple[list[str], list[str]]:
    """Warnings and notes about the atlases, which leave the verdict as it is."""
    warnings: list[str] = []
    notes: list[str] = []
    if silent := [one.atlas.id for one in fits if not one.voted]:
        warnings.append(
            f"{len(silent)} of {len(fits)} atlases fit this scan poorly and did not vote: {', '.join(silent)}."
        )
    sets = [one.label_shares for one in fits if one.label_shares]
    if uneven := sorted(value for value in set().union(*sets) if not all(value in one for one in sets)):
        shown = ", ".join(map(str, uneven[:12])) + (", ..." if len(uneven) > 12 else "")
        rare = all(sum(one.get(value, 0) for value in uneven) < _RARE_LABELS for one in sets)
        (notes if rare else warnings).append(
            f"The atlases' label sets differ: some lack {shown}. Those labels get fewer votes."
        )
    for one in fits:
        if one.atlas.record.image == target_key and not one.atlas.mirrored:
            warnings.append(f"Atlas {one.atlas.id!r} is this very scan, so the result largely repeats its labels.")
    if repainted := sum(one.voted and one.repainted and not one.poor for one in fits):
        notes.append(
            f"This scan differs in contrast from {repainted} of the {len(fits)} atlases, which were repainted to look "
            "like it. Do not pool its volumes with those from scans of another contrast."
        )
    if sum(one.voted for one in fits) == 1:
        notes.append("With a single atlas, the expected Dice is only a rough guess.")
    return warnings, notes
