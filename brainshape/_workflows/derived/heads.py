"""Whole heads among stripped scans: each gets a brain mask, and is then treated as stripped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..._collection.cache import PairCache
from ..._collection.catalogue import GIVEN, Catalogue, Record
from ..._collection.store import Store
from ..._core.image import Image, LabelMap, content_key
from ..._core.progress import Progress
from ..._core.remarks import NOTE, Remark
from ..._methods.head.examination import examined_scan, find_anatomy
from ..._methods.head.outline import STRIPPING, brain_mask, keeps_fluid
from ..._methods.preparation.anatomy import CONTRASTS, Anatomy
from ..._methods.preparation.work_grid import PreparedScan, prepare
from ..._methods.registration.across_contrasts import differ_in_contrast
from ..jobs.running import side_by_side
from .prepared import cached_anatomy, prepared_scan, some_sources, stored_anatomy

_FINDING = "Finding the brain"
_MASK_GIVEN = Remark("mask_given", "The given mask was used as the brain's outline.", NOTE)
_FOUND = "The scan is a whole head and the collection's scans are stripped, so its brain was found first."
_FOUND_AGAIN = "The scan is stripped, but holds some skull or scalp, so its brain was found again."


def prepared_like(
    store: Store,
    image: Image,
    excluded: np.ndarray | None,
    progress: Progress,
    mask: np.ndarray | None = None,
    contrast: str = "auto",
    cache: PairCache | None = None,
) -> tuple[PreparedScan, tuple[Remark, ...]]:
    """A new scan, and notes on what was done to it.

    It is stripped by the user's `mask`, or else if it has a skull and the collection's scans have none. Only a T1 is
    taken to have a contrast agent, so the user's word on the `contrast` may overrule that.
    """
    progress.part(0, 1, _FINDING)
    key = content_key(image) if excluded is None else None
    same = (record for record in store.catalogue.scans.values() if record.image == key)
    # The masks that it was added with were not given now.
    stored = next((one for one in same if not (one.excluded or one.stripping == GIVEN or is_outdated(one))), None)
    if stored:
        anatomy = stored_anatomy(store, stored)
    else:
        anatomy = cached_anatomy(cache, image, key) if cache and key else find_anatomy(image, excluded)
    if anatomy and anatomy.enhanced and contrast in CONTRASTS and contrast != "T1":
        anatomy, stored = replace(anatomy, enhanced=False), None
    progress.report(0.6)
    if mask is not None:
        return prepare(image, mask, excluded, anatomy), (_MASK_GIVEN,)
    template = _template(store, store.catalogue) if _has_skull(stored, anatomy) else None
    found = (Remark("brain_found", _FOUND if anatomy.head else _FOUND_AGAIN, NOTE),) if anatomy and template else ()
    if stored and bool(stored.brain) == bool(template):  # as it was added, so that its pairs are found in the cache
        return prepared_scan(store, stored), found
    brain = brain_mask(image, anatomy, keeps_fluid(template)) if anatomy and template else None
    return prepare(image, brain, excluded, anatomy), found


def _has_skull(record: Record | None, anatomy: Anatomy | None) -> bool:
    """Whether a scan is a head, or was stripped too loosely. An atlas's own strip is respected."""
    return bool(anatomy and (anatomy.head or (anatomy.loosely_stripped and not (record and record.information))))


def stripped(
    image: Image, head: PreparedScan, excluded: np.ndarray | None = None, with_fluid: bool = False
) -> PreparedScan:
    assert head.anatomy is not None
    return prepare(image, brain_mask(image, head.anatomy, with_fluid), excluded, head.anatomy)


def prepared_pair(
    images: Sequence[Image], progress: Progress, excluded: Sequence[np.ndarray | None] = (None, None)
) -> list[PreparedScan]:
    """Two scans to compare. If one is a head and the other a stripped brain, the head is stripped too.

    So are two heads of different contrasts, since a scalp's intensities do not follow from those in another contrast.
    """
    scans = list(side_by_side(lambda n, _: examined_scan(images[n], excluded[n]), (0, 1), progress))
    for n, (scan, other) in enumerate((tuple(scans), scans[::-1])):
        if scan.whole_head and _is_template(other):
            scans[n] = stripped(images[n], scan, excluded[n], keeps_fluid(other))
        elif scan.whole_head and other.whole_head and differ_in_contrast(scan, other):
            return [stripped(*own) for own in zip(images, scans, excluded, strict=True)]
    return scans


def is_outdated(record: Record) -> bool:
    """Whether an older method found this scan's brain mask."""
    return bool(record.brain) and record.stripping < STRIPPING


def with_heads(store: Store, catalogue: Catalogue, ids: Iterable[str], progress: Progress) -> Catalogue:
    """The catalogue with it decided anew which of these scans are heads, and a current mask for each that needs one."""

    def decided(record: Record, _: Progress) -> Record:
        if record.brain and not store.is_sound(record.brain):
            record = replace(record, brain=None)
        if (anatomy := stored_anatomy(store, record)) is None:  # it keeps what an earlier release found
            return replace(record, stripping=STRIPPING) if is_outdated(record) else record
        head = _has_skull(record, anatomy)
        return replace(record, head=head, brain=record.brain if head or record.stripping == GIVEN else None)

    def with_brain(record: Record, _: Progress) -> Record:
        if (anatomy := stored_anatomy(store, record)) is None:
            return record
        image = store.image(record)
        brain = LabelMap(brain_mask(image, anatomy, with_fluid).view(np.uint8), image.grid)
        return replace(record, brain=store.put(brain), stripping=STRIPPING)

    scans = dict(catalogue.scans)
    asked = [scans[i] for i in dict.fromkeys([*ids, *(one.id for one in scans.values() if is_outdated(one))])]
    scans |= {record.id: record for record in side_by_side(decided, asked, progress.part(0, 0.5))}
    heads = [record for record in scans.values() if record.head and (not record.brain or is_outdated(record))]
    template = _template(store, replace(catalogue, scans=scans)) if heads else None
    with_fluid = template is not None and keeps_fluid(template)
    heads = [record for record in heads if template or record.brain]
    found = side_by_side(with_brain, heads, progress.part(0.5, 1, _FINDING if heads else None))
    scans |= {record.id: record for record in found}
    changed = (record.image for record in catalogue.scans.values() if scans[record.id].key != record.key)
    outdated = catalogue.index and any(image in catalogue.index.rows for image in changed)
    return replace(catalogue, scans=scans, index=None if outdated else catalogue.index)


def _template(store: Store, catalogue: Catalogue) -> PreparedScan | None:
    """A stripped brain of the collection, like which heads are stripped.

    There is none if the sources are heads: what they label may lie outside the brain, so heads stay whole. That changes
    only if the user gave masks for half of them or more.
    """
    heads = [record for record in catalogue.scans.values() if record.head and record.information]
    masked = 2 * sum(record.stripping == GIVEN for record in heads) >= len(heads)
    records = some_sources(catalogue, among=lambda record: not record.head or (masked and record.stripping == GIVEN))
    return next(filter(_is_template, (prepared_scan(store, record) for record in records)), None)


def _is_template(scan: PreparedScan) -> bool:
    """Whether it is a whole stripped human brain, unlike a head or a crop from inside the brain."""
    return scan.anatomy is not None and not scan.whole_head and not scan.mask.all()
