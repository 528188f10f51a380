"""Whole heads among stripped scans: each gets a brain mask, and is then treated as stripped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._collection.catalogue import Catalogue, Record
from .._collection.store import Store
from .._core.errors import Unaligned
from .._core.grid import Grid
from .._core.image import Image, LabelMap
from .._core.progress import Progress
from .._kernels.threads import at_once
from .._methods.prepare import PreparedScan, prepare
from .._methods.registration import Correspondence, poor_fit, register_pair
from .._methods.stripping import brain_mask
from .jobs import side_by_side
from .pairs import Pairs
from .stored import prepared_scan

_TEMPLATES = 3
_SMALLEST_BRAIN_MM3 = 300_000


def prepared_like(
    store: Store, image: Image, excluded: np.ndarray | None, progress: Progress
) -> tuple[PreparedScan, list[str]]:
    """A new scan, stripped if it is a head and the collection's are not, and a note that says so."""
    scan = prepare(image, excluded=excluded)
    if not scan.whole_head:
        return scan, []
    stored = next((record for record in store.catalogue.scans.values() if record.image == scan.image_key), None)
    if stored and excluded is None:  # it was stripped, or left whole, when it was added
        return prepared_scan(store, stored), []
    if (brain := _find_brain(store, store.catalogue, scan, image.grid, progress)) is None:
        return scan, []
    note = f"{image.source} is a whole head and the collection's scans are stripped, so its brain was found first."
    return prepare(image, brain, excluded), [note]


def prepared_pair(
    images: Sequence[Image], progress: Progress, excluded: Sequence[np.ndarray | None] = (None, None)
) -> list[PreparedScan]:
    """Two scans to compare. If one is a head and the other stripped, the head is stripped too."""
    scans = list(side_by_side(lambda n, _: prepare(images[n], excluded=excluded[n]), (0, 1), progress.part(0, 0.2)))
    is_head = at_once(lambda scan: scan.whole_head, scans)
    for n, (head, brain) in enumerate((scans, scans[::-1])):
        if is_head[n] and not is_head[1 - n] and _has_outline(brain):
            found = register_pair(head, brain, progress=progress.part(0.2, 1, "Finding the brain"))
            if not poor_fit(found):
                scans[n] = prepare(images[n], brain_mask(head, [(brain, found)], images[n].grid), excluded[n])
    return scans


def _has_outline(scan: PreparedScan) -> bool:
    """Unlike a crop from inside the brain."""
    return not scan.mask.all() and len(scan.inside) * scan.grid.voxel_volume_mm3 > _SMALLEST_BRAIN_MM3


def with_heads(store: Store, catalogue: Catalogue, head_ids: Sequence[str], progress: Progress) -> Catalogue:
    """The catalogue with these scans marked as heads, and a brain mask for each head that needs one."""
    marked = [replace(catalogue.scans[i], head=True) for i in head_ids]
    marked = [replace(r, brain=None) if r.brain and not store.is_sound(r.brain) else r for r in marked]
    catalogue = replace(catalogue, scans=catalogue.scans | {record.id: record for record in marked})
    heads = [record for record in catalogue.scans.values() if record.head and not record.brain]
    if not heads or not _templates(catalogue):
        return catalogue

    def stripped(record: Record, part: Progress) -> Record:
        grid = store.image(record).grid
        brain = _find_brain(store, catalogue, prepared_scan(store, record), grid, part)
        return record if brain is None else replace(record, brain=store.put(LabelMap(brain.view(np.uint8), grid)))

    found = {record.id: record for record in side_by_side(stripped, heads, progress) if record.brain}
    outdated = catalogue.index and any(record.image in catalogue.index.rows for record in found.values())
    return replace(catalogue, scans=catalogue.scans | found, index=None if outdated else catalogue.index)


def _templates(catalogue: Catalogue) -> Sequence[Record]:
    """The sources decide. If they are heads, what they label may lie outside the brain, and heads stay whole."""
    records = [record for record in catalogue.scans.values() if record.information] or catalogue.scans.values()
    return sorted((record for record in records if not record.head), key=lambda record: record.image)[:_TEMPLATES]


def _find_brain(
    store: Store, catalogue: Catalogue, head: PreparedScan, grid: Grid, progress: Progress
) -> np.ndarray | None:
    pairs = Pairs(store)

    def fit(record: Record, part: Progress) -> tuple[PreparedScan, Correspondence] | None:
        brain = prepared_scan(store, record)
        try:
            return (brain, pairs.between(head, brain, part)) if _has_outline(brain) else None
        except Unaligned:
            return None

    fits = [one for one in side_by_side(fit, _templates(catalogue), progress.part(0, 1, "Finding the brain")) if one]
    return mask if fits and (mask := brain_mask(head, fits, grid)).any() else None
