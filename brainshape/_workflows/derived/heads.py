"""Whole heads among stripped scans: each gets a brain mask, and is then treated as stripped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._collection.catalogue import Catalogue, Record
from ..._collection.store import Store
from ..._core.image import Image, LabelMap
from ..._core.lazy import cached_property
from ..._core.progress import SILENT, Progress
from ..._core.remarks import NOTE, Remark
from ..._kernels.threads import at_once
from ..._methods.head.cranium import Cranium, cranium
from ..._methods.head.outline import STRIPPING, brain_mask, is_template
from ..._methods.head.recognition import has_dark_rim
from ..._methods.head.survey import Survey, surveys
from ..._methods.preparation.contrast import brighter_than_white
from ..._methods.preparation.work_grid import PreparedScan, prepare
from ..._methods.registration.across_contrasts import differ_in_contrast
from ..jobs.running import side_by_side
from .prepared import prepared_scan

_TEMPLATES = 4
_FINDING = "Finding the brain"


@dataclass(eq=False)
class Head:
    """An image, and its foreground as one `whole`. Its `brain` is on the image's grid."""

    image: Image
    whole: PreparedScan
    brain: np.ndarray | None = None

    @cached_property
    def surveys(self) -> list[Survey]:
        return surveys(self.image, self.whole)

    def find_brain(
        self, templates: Sequence[PreparedScan], progress: Progress, contrast: str = "auto"
    ) -> np.ndarray | None:
        progress.part(0, 0.3, _FINDING)
        self.brain = brain_mask(
            self.whole, self.surveys, templates, self.image.grid, progress.part(0.3, 1, _FINDING), contrast
        )
        return self.brain

    def cranium(self) -> Cranium | None:
        """Only a T1 scan shows where the fluid ends and the bone begins."""
        if not (self.surveys and self.surveys[0].t1):
            return None
        brain = self.find_brain((), SILENT) if self.brain is None else self.brain
        return None if brain is None else cranium(self.surveys[0], brain, self.image.grid)


@dataclass(frozen=True, eq=False)
class Subject:
    """A scan as a collection's jobs take it, the `head` that it is or came from, and notes on what was done."""

    scan: PreparedScan
    head: Head | None = None
    notes: tuple[Remark, ...] = ()


def prepared_like(
    store: Store,
    image: Image,
    excluded: np.ndarray | None,
    progress: Progress,
    mask: np.ndarray | None = None,
    contrast: str = "auto",
) -> Subject:
    """A new scan, stripped by the user's `mask`, or else if it is a head and the collection's scans are not."""
    whole = prepare(image, excluded=excluded)
    head = Head(image, whole) if whole.whole_head else None
    stored = next((record for record in store.catalogue.scans.values() if record.image == whole.image_key), None)
    if head and stored and stored.brain and not is_outdated(stored):
        head.brain = stored_brain(store, stored)
    elif head and (templates := _templates(store, store.catalogue)):
        head.find_brain(templates, progress, contrast)
    if mask is not None:
        given = Remark("mask_given", "The given mask was used as the brain's outline.", NOTE)
        return Subject(prepare(image, mask, excluded), head, (given,))
    if head is None:
        return Subject(whole)
    # As it was added, if it was, so that its registrations are found in the cache.
    if stored and excluded is None and not is_outdated(stored) and bool(stored.brain) == (head.brain is not None):
        scan = prepared_scan(store, stored)
    else:
        scan = whole if head.brain is None else prepare(image, head.brain, excluded)
    note = "The scan is a whole head and the collection's scans are stripped, so its brain was found first."
    return Subject(scan, head, () if head.brain is None else (Remark("brain_found", note, NOTE),))


def stored_head(store: Store, record: Record, image: Image) -> Head | None:
    return Head(image, prepare(image), stored_brain(store, record)) if record.head else None


def loosely_stripped(image: Image, scan: PreparedScan) -> Head | None:
    """A stripped scan that may still hold some skull, as a head in which to look for it."""
    return Head(image, scan) if is_template(scan) and has_dark_rim(scan) else None


def stored_brain(store: Store, record: Record) -> np.ndarray | None:
    return None if (mask := store.mask(record, record.brain)) is None else mask.voxels != 0


def prepared_pair(
    images: Sequence[Image], progress: Progress, excluded: Sequence[np.ndarray | None] = (None, None)
) -> list[PreparedScan]:
    """Two scans to compare. If one is a head and the other stripped, the head is stripped too.

    So are two heads of different contrasts, since a scalp's intensities do not follow from those in another contrast.
    """
    scans = list(side_by_side(lambda n, _: prepare(images[n], excluded=excluded[n]), (0, 1), progress.part(0, 0.2)))
    is_head = list(at_once(lambda scan: scan.whole_head, scans))
    if all(is_head) and differ_in_contrast(*scans):
        n = int(np.argmin([brighter_than_white(scan) for scan in scans]))
        if (brain := Head(images[n], scans[n]).find_brain((), SILENT)) is not None:
            scans[n], is_head[n] = prepare(images[n], brain, excluded[n]), False
    for n, (head, other) in enumerate((scans, scans[::-1])):
        if is_head[n] and is_template(other):
            brain = Head(images[n], head).find_brain([other], progress.part(0.2, 1))
            scans[n] = head if brain is None else prepare(images[n], brain, excluded[n])
    return scans


def is_outdated(record: Record) -> bool:
    """Whether an older method found this scan's brain mask."""
    return bool(record.brain) and record.stripping < STRIPPING


def with_heads(store: Store, catalogue: Catalogue, head_ids: Sequence[str], progress: Progress) -> Catalogue:
    """The catalogue with these scans marked as heads, and a current brain mask for each head that needs one."""
    marked = [replace(catalogue.scans[i], head=True) for i in head_ids]
    marked = [replace(r, brain=None) if r.brain and not store.is_sound(r.brain) else r for r in marked]
    catalogue = replace(catalogue, scans=catalogue.scans | {record.id: record for record in marked})
    heads = [record for record in catalogue.scans.values() if record.head and (not record.brain or is_outdated(record))]
    templates = _templates(store, catalogue) if heads else []

    def stripped(record: Record, part: Progress) -> Record:
        image = store.image(record)
        brain = Head(image, prepared_scan(store, replace(record, brain=None))).find_brain(templates, part)
        key = None if brain is None else store.put(LabelMap(brain.view(np.uint8), image.grid))
        return replace(record, brain=key, stripping=STRIPPING)

    heads = [record for record in heads if templates or record.brain]
    found = list(side_by_side(stripped, heads, progress.part(0, 1, _FINDING if heads else None)))
    changed = (new.image for old, new in zip(heads, found, strict=True) if new.key != old.key)
    outdated = catalogue.index and any(image in catalogue.index.rows for image in changed)
    scans = catalogue.scans | {record.id: record for record in found}
    return replace(catalogue, scans=scans, index=None if outdated else catalogue.index)


def _templates(store: Store, catalogue: Catalogue) -> list[PreparedScan]:
    """A few stripped brains of the collection, by which a head's brain is found.

    There are none if the sources are heads: what they label may lie outside the brain, so heads stay whole.
    """
    records = [record for record in catalogue.scans.values() if record.information] or catalogue.scans.values()
    chosen = sorted((record for record in records if not record.head), key=lambda record: record.image)[:_TEMPLATES]
    return list(filter(is_template, at_once(lambda record: prepared_scan(store, record), chosen))) if chosen else []
