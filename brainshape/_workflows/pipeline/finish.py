"""The last stage: labels and volumes on the scan's own grid, all that there is to say of them, and their provenance."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._collection.catalogue import LABELS
from ..._core.grid import cropped
from ..._core.image import Image, LabelMap
from ..._core.remarks import NOTE, WARNING, Remark
from ..._core.results import Table, with_remarks
from ..._methods.fusion.expected_dice import expected_dice
from ..._methods.fusion.shares import Shares
from ..._methods.fusion.volumes import label_volumes
from ..._methods.head.outline import box_around, brain_mask
from ..._methods.preparation.morphology import on_grid
from ..derived.contrasts import labels_on
from ..derived.prepared import stored_anatomy
from .checks import CHECKS
from .choose import Choice
from .doubts import reasons_of, undrawn_remarks
from .evidence import Evidence
from .examine import Examined
from .fuse import Fused, takes_correction
from .job import LabellingJob
from .provenance import Provenance
from .result import AtlasRow, Segmentation
from .standing import Standing

_MOST_OF_BRAIN = 0.7
_SUMMED = (
    "The slices are thick, so the volumes are summed from the labels' shares within them, not counted from voxels."
)


class Labelled(NamedTuple):
    """A scan's result, and what else its files need.

    `learned` tells whether the learned correction took part, and `damage` marks what no atlas has. `name` is its
    report's title. `standing` is its place among any norms, and `extras` a digest of those and of its maps.
    """

    result: Segmentation
    image: Image
    provenance: Provenance
    learned: bool = False
    damage: LabelMap | None = None
    name: str = "Scan"
    standing: Standing | None = None
    extras: str = ""


def finish(job: LabellingJob, target: Examined, choice: Choice, fused: Fused) -> Labelled:
    """Give each voxel its label, count the volumes, and run the checks of quality."""
    assert fused.summary is not None
    shares = fused.shares
    labels, confidence = likeliest_labels(job, target, shares)
    human = bool(target.scan.anatomy or stored_anatomy(job.store, choice.atlases[0].record))
    mask, damage = _mask_used(target, labels), _damage(job, target, choice, labels)
    if damage is not None:
        confidence.voxels[damage.voxels != 0] = 0
    evidence = Evidence(
        target, choice, fused.fits, fused.summary, labels, mask, damage, human, job.takes_masks, job.survey
    )
    remarks = [*target.remarks, *choice.remarks, *(remark for check in CHECKS for remark in check(evidence))]
    summed_mm3 = None
    # Labels that are in part the scan's own have no shares there.
    if target.scan.slice_axis is not None and not (target.record and target.record.labels):
        summed_mm3 = shares.volumes_mm3(target.scan)
        remarks.append(Remark("volumes_summed", _SUMMED, NOTE))
    atlases = (AtlasRow(f.atlas.id, f.atlas.similarity, f.fit, f.atlas.record.columns) for f in evidence.other_scans)
    result = Segmentation(
        labels,
        confidence,
        label_volumes(labels, confidence, summed_mm3, reasons_of(remarks)),
        Table(atlases, AtlasRow),
        warnings=(),
        expected_dice=round(expected_dice(fused.summary, job.options.fusion, labels.grid.spacing_mm), 3),
        intracranial_ml=_intracranial_ml(target) if evidence.fitting and not evidence.is_ct else None,
        mask=mask,
        contrast=target.contrast,
    )
    provenance = replace(job.provenance, image=target.scan.image_key, inputs=target.masks.digest())
    learned = job.network is not None and takes_correction(fused.summary)
    remarks += _part_of_brain(labels, mask, target)
    return Labelled(with_remarks(result, remarks), target.image, provenance, learned, damage, _name(target))


def finish_source(job: LabellingJob, target: Examined) -> Labelled:
    """The result for an atlas among the scans of `propagate`, whose own labels are the truth."""
    assert target.record is not None
    labels, confidence = job.store.labels(target.record), full_confidence(target.image)
    found, mask = job.survey.of(target.record), _mask_used(target, labels)
    remarks = undrawn_remarks(labels, found.undrawn, "It has not drawn these structures")
    if values := sorted({*found.exchanged, *found.exchanged.values()}):
        remarks.append(
            Remark("atlases_conflict", "It numbers some labels otherwise than other atlases.", WARNING, values)
        )
    result = Segmentation(
        labels,
        confidence,
        label_volumes(labels, confidence, doubtful=reasons_of(remarks)),
        Table((), AtlasRow),
        warnings=tuple(remarks),
        expected_dice=1.0,
        intracranial_ml=_intracranial_ml(target),
        mask=mask,
        contrast=target.contrast,
    )
    result = with_remarks(result, _part_of_brain(labels, mask, target))
    return Labelled(result, target.image, replace(job.provenance, image=target.scan.image_key), name=_name(target))


def _name(target: Examined) -> str:
    return target.record.id if target.record else "Scan"


def _part_of_brain(labels: LabelMap, mask: LabelMap, target: Examined) -> list[Remark]:
    """A note if the labels leave much of the brain out, or the scan is a crop from inside it."""
    if not target.scan.mask.all() and np.count_nonzero(labels.voxels) > _MOST_OF_BRAIN * np.count_nonzero(mask.voxels):
        return []
    return [Remark("part_of_brain", "The labels cover only a part of a brain.", NOTE)]


def likeliest_labels(job: LabellingJob, target: Examined, shares: Shares) -> tuple[LabelMap, Image]:
    """Each voxel's likeliest label and its probability, on the image's grid. What the user gave overrules both."""
    labels, confidence = shares.likeliest(target.scan, target.image.grid)
    excluded, brain, record = target.masks.excluded.voxels, target.masks.brain.voxels, target.record
    if excluded is not None:
        confidence.voxels[excluded] = 0
    if brain is not None:
        labels.voxels[~brain], confidence.voxels[~brain] = 0, 1
    if record and job.name in record.information and (coverage := job.store.coverage(record, job.name)):
        covered = coverage.voxels != 0
        labels = replace(labels, voxels=np.where(covered, job.store.labels(record, job.name).voxels, labels.voxels))
        confidence.voxels[covered] = 1
    return replace(labels, table=job.store.catalogue.label_names), confidence


def full_confidence(image: Image) -> Image:
    return Image(np.ones(image.grid.shape, np.float32), image.grid)


def _damage(job: LabellingJob, target: Examined, choice: Choice, labels: LabelMap) -> LabelMap | None:
    """The scan's damage on the image's grid, unless most of it got a label that the atlases have for such."""
    if not (anatomy := target.scan.anatomy) or not anatomy.damage.any():
        return None
    damage = on_grid(anatomy.damage, anatomy.grid, labels.grid) > 0.5
    values = labels_on(job.store, [one.record for one in choice.atlases if one.is_source], LABELS, "damage")
    strange = 2 * np.isin(labels.voxels[damage], list(values)).sum() < damage.sum()
    return LabelMap(damage.view(np.uint8), labels.grid) if strange else None


def _mask_used(target: Examined, labels: LabelMap) -> LabelMap:
    """The user's mask of the brain, or else a head's brain, or else the foreground, on the image's grid."""
    scan = target.scan
    if (inside := target.masks.brain.voxels) is None and scan.whole_head and scan.anatomy:
        inside = brain_mask(target.image, scan.anatomy)
    elif inside is None:
        # On another grid than the work grid, interpolation may put a label just beyond the foreground.
        box, inside = box_around(scan.coverage[1], labels.grid), labels.voxels != 0
        inside[box] |= on_grid(scan.mask, scan.grid, cropped(labels.grid, box)) >= 0.5
    return LabelMap(inside.view(np.uint8), labels.grid)


def _intracranial_ml(target: Examined) -> float | None:
    anatomy = target.scan.anatomy
    return round(anatomy.cranium_ml, 1) if anatomy and anatomy.has_whole_cranium else None
