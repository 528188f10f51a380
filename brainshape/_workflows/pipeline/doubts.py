"""The checks that find single structures doubtful. Each remark names its `labels`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from ..._core.image import LabelMap
from ..._core.remarks import CHECK, NOTE, REASONS, WARNING, Remark, some_of
from ..._methods.fusion.unseen import CUT, DAMAGED, EXCLUDED
from ..._methods.fusion.volumes import shares_within
from ..._methods.head.outline import left_out
from ..._methods.preparation.anatomy import volume_ml
from ..._methods.preparation.morphology import dilated, on_grid
from .evidence import Evidence, level_of

_UNSEEN = 0.1  # of a structure
# The limits for "check" and for "fail".
_ODD_SIZE_SHARE, _LEFT_OUT_ML = (0.04, 0.2), (25, 100)
_NEAR_VOXELS = 3  # of the anatomy's grid


def reasons_of(remarks: Iterable[Remark]) -> dict[int, str]:
    """Why each doubtful label is so, in increasing order of label."""
    found = sorted((label, REASONS[one.code]) for one in remarks if one.code in REASONS for label in one.labels)
    return {label: ", ".join(why for own, why in found if own == label) for label, _ in found}


def check_cut(found: Evidence) -> Iterator[Remark]:
    """Does the scan lack a part of what the atlases label? What they lack too is no fault."""
    anatomy = found.target.scan.anatomy
    skull = ""
    if anatomy and anatomy.head and anatomy.is_cut:
        skull = "a little too small" if anatomy.has_whole_cranium else "left empty"
        skull = f" The intracranial volume is {skull}."
    if labels := _unseen(found, CUT):
        text = (
            f"A part of the brain is missing, as when a scan is cropped, defaced or stripped too deeply. "
            f"{_named(found, labels, 'too small')}{skull} If you have the scan as it was before, label that."
        )
        yield Remark("brain_cut", text, CHECK, labels)
    elif skull:
        yield Remark("brain_cut", f"A part of the head is missing.{skull}", WARNING)


def check_outline(found: Evidence) -> Iterator[Remark]:
    """Does the mask that was found or given hold all of the brain?"""
    anatomy, given = found.target.scan.anatomy, found.target.masks.brain.voxels is not None
    if anatomy is None or not (anatomy.head or anatomy.loosely_stripped or given):
        return
    lost = left_out(anatomy, found.mask.voxels != 0, found.mask.grid)
    if level := level_of(lost_ml := volume_ml(lost, anatomy.grid), _LEFT_OUT_ML):
        near = on_grid(dilated(lost, _NEAR_VOXELS), anatomy.grid, found.labels.grid) > 0.5
        labels = [label for label, share in shares_within(found.labels, near).items() if share > _UNSEEN / 3]
        text = f"The mask leaves out at least {lost_ml:.0f} mL of the brain. {found.outline_remedy}"
        yield Remark("brain_left_out", text, level, labels)


def check_damage(found: Evidence) -> Iterator[Remark]:
    """Does the scan show what no atlas has, or has the user said so?"""
    if found.damage is not None:
        # Its fluid has no label, so the result alone does not show all that it has taken.
        touched = shares_within(found.labels, damage := found.damage.voxels != 0)
        labels = list(dict.fromkeys([*_unseen(found, DAMAGED), *(n for n in touched if touched[n] > _UNSEEN)]))
        named = _named(found, labels, "doubtful") or _named(found, touched, "touched by it")
        text = (
            f"About {volume_ml(damage, found.damage.grid):.0f} mL are like no atlas, as a cavity, a stroke, a tumour "
            f"or a void is. {named} {found.damage_remedy}"
        )
        yield Remark("damage", " ".join(text.split()), CHECK, labels)
    if labels := _unseen(found, EXCLUDED):
        text = f"What was excluded is labelled from its surroundings. {_named(found, labels, 'doubtful')}"
        yield Remark("excluded", text, NOTE, labels)


def check_sizes(found: Evidence) -> Iterator[Remark]:
    """Is much of the anatomy in labels that are far from their size in the atlases?"""
    share, labels = found.summary.odd_size_share, found.summary.odd_labels
    if found.fitting and (level := level_of(share, _ODD_SIZE_SHARE)):
        text = (
            f"Structures that make up {share:.0%} of the atlases' volume are under half or over twice their usual "
            f"size here. {_named(found, labels, 'doubtful')} Look at them in the report, and if they are wrong, add "
            "an atlas that is more like this scan."
        )
        yield Remark("odd_sizes", text, level, labels)


def check_drawing(found: Evidence) -> Iterator[Remark]:
    """Have enough of the atlases that voted drawn each label, and do they agree on its value?"""
    voters = {one.atlas.record.id: one.atlas.record for one in found.sources if one.voted}
    counts = Counter(value for key in voters for value in found.survey.drawn.get(key, ()))
    findings = [found.survey.of(record) for record in voters.values()]
    lone = [value for value in sorted(counts) if counts[value] == 1 < len(voters)]
    undrawn = {value for one in findings for value in one.undrawn}
    # A rare structure that the other atlases have outvoted is rightly absent.
    if labels := [value for value in lone if value in undrawn or (found.labels.voxels == value).any()]:
        text = f"{_named(found, labels, 'drawn in only one of the atlases that voted')} Draw them in another."
        yield Remark("drawn_once", text, WARNING, labels)
    yield from undrawn_remarks(found.labels, undrawn - counts.keys(), "No atlas that voted has drawn these structures")
    if labels := sorted({value for one in findings if not one.outvoted for value in one.exchanged}):
        text = f"{_named(found, labels, 'numbered otherwise in some atlases')} Too few agree to settle that."
        yield Remark("atlases_conflict", text, CHECK, labels)


def undrawn_remarks(labels: LabelMap, values: Collection[int], words: str) -> list[Remark]:
    text = f"{words}: {some_of([labels.name(value) for value in sorted(values)], 6)}."
    return [Remark("not_drawn", text, WARNING, sorted(values))] if values else []


def _unseen(found: Evidence, cause: int) -> list[int]:
    """The labels of which much is unseen, in part for this cause. The most unseen comes first."""
    unseen = {label: shares[cause] for label, *shares in found.summary.unseen if sum(shares) > _UNSEEN}
    return sorted((label for label in unseen if unseen[label] > _UNSEEN / 3), key=lambda label: -unseen[label])


def _named(found: Evidence, labels: Iterable[int], what: str) -> str:
    """A sentence that says `what` these structures are, or nothing if there are none."""
    names = [found.labels.name(label) for label in labels]
    return f"These structures are {what}: {some_of(names, 6)}." if names else ""
