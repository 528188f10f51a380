"""The scans to evaluate on: a collection's own, or held-out ones. Each is checked first, and read again in its turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import LabelMap, content_key
from ..._core.progress import SILENT, Progress
from ..._core.remarks import Remark
from ..._files.cohorts.information import read_coverage
from ..._files.cohorts.scan_lists import ScanFiles, ScanInputs, list_scans
from ..._files.images.checks import labels_on_image
from ..._files.images.formats import read_labels, source_name
from ..._files.images.segments import renumbered, values_by_name
from ..._methods.preparation.work_grid import PreparedScan
from ..inputs.arguments import as_brain_mask, as_exclusion, as_image
from ..pipeline.examine import Examined, Masks, examine, examine_stored
from .label_scores import Truth


@dataclass(frozen=True)
class Target:
    """A scan with known labels. `image` is its content's key, by which an atlas with the same image is known."""

    id: str
    image: str
    examined: Callable[[], Examined]
    truth: Callable[[], Truth]

    def prepared(self) -> PreparedScan:
        return self.examined().scan


def left_out(store: Store, progress: Progress) -> tuple[list[Target], list[Remark]]:
    """The collection's labelled scans, and any warnings."""
    records = store.atlases()
    if len({record.image for record in records}) < 2:
        cause = "leave-one-out needs two different labelled scans, and it has one"
        raise InputError(store.folder, cause, "Add more, or give held-out scans as targets")

    def truth(record: Record) -> Truth:
        return _truth(record.id, store.labels(record), store.coverage(record, LABELS))

    for record, _ in progress.each(records):
        truth(record)
    return [Target(r.id, r.image, partial(_left_out_scan, store, r), partial(truth, r)) for r in records], []


def held_out(store: Store, inputs: ScanInputs, progress: Progress) -> tuple[list[Target], list[Remark]]:
    """The labelled scans among the inputs, and any warnings."""
    scans = list_scans(inputs)
    if not any(scan.labels is not None for scan in scans):
        raise InputError("targets", "none has labels", "Give a table with the columns id, image and labels")
    warnings = [Remark("scan_skipped", f"Skipped {s.id!r}, which has no labels.") for s in scans if s.labels is None]
    atlas_images, targets = {record.image for record in store.atlases()}, []

    def read(scan: ScanFiles) -> tuple[str, Truth, tuple[Remark, ...]]:
        image = as_image(scan.image)
        labels = labels_on_image(read_labels(scan.labels), image)
        labels = renumbered(labels, values_by_name(labels.table, store.catalogue.label_names))
        coverage = read_coverage(scan.coverages[LABELS], image) if LABELS in scan.coverages else None
        named = replace(labels, table={**labels.table, **store.catalogue.label_names})
        return content_key(image), _truth(scan.id, named, coverage), scan.notes + image.notes + labels.notes

    def examined(scan: ScanFiles) -> Examined:
        image = as_image(scan.image)
        masks = Masks(as_exclusion(scan.excluded, image), as_brain_mask(scan.brain, image))
        return examine(store, image, SILENT, masks)

    def truth(scan: ScanFiles) -> Truth:
        return read(scan)[1]

    for scan, _part in progress.each([scan for scan in scans if scan.labels is not None]):
        key, _, notes = read(scan)
        if atlas_images == {key}:
            raise InputError(
                source_name(scan.image), "it is the collection's only atlas", "Give other scans as targets"
            )
        warnings += notes
        if key in atlas_images:
            warnings.append(
                Remark("scan_is_atlas", f"{scan.id!r} is one of the atlases, and was labelled from the others.")
            )
        targets.append(Target(scan.id, key, partial(examined, scan), partial(truth, scan)))
    return targets, warnings


def _left_out_scan(store: Store, record: Record) -> Examined:
    """One of the collection's scans without its record, so that none of its own labels gets into the result."""
    return replace(examine_stored(store, record), record=None)


def _truth(scan_id: str, labels: LabelMap, coverage: LabelMap | None) -> Truth:
    """A scan's true labels, which must have something within their coverage."""
    covered = None if coverage is None else coverage.voxels != 0
    if covered is not None and not labels.voxels[covered].any():
        raise InputError(labels.source, "none of its labels lies within its coverage", "Check the coverage mask")
    return Truth(scan_id, labels, covered)
