"""The tasks that fill one scan's folder for `segment_cohort`, or find that it is filled already."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..._core.errors import InputError
from ..._core.image import Image, LabelMap, content_key
from ..._core.progress import Progress
from ..._core.remarks import CHECK, FAIL, NOTE, WARNING, Remark, at_most
from ..._core.results import Table, with_remarks
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.disk.outputs import is_as_written, is_untouched, publish
from ..._files.disk.paths import file_digest
from ..._files.images.checks import labels_on_image
from ..._files.images.formats import read_labels
from ..._methods.fusion.volumes import label_volumes
from ..derived.names import digest
from ..inputs.arguments import as_brain_mask, as_exclusion, as_image
from ..maps.measuring import CODES_OF_MAPS, with_maps
from ..maps.reading import Maps, listed_maps, maps_digest
from ..pipeline.checks import CODES_OF_THE_SCAN
from ..pipeline.doubts import reasons_of
from ..pipeline.examine import Masks
from ..pipeline.finish import Labelled, full_confidence
from ..pipeline.job import LabellingJob
from ..pipeline.result import AtlasRow, ScanOutcome, Segmentation
from ..pipeline.stages import label_scan
from ..results.scan_files import IMAGE_FILES, OVERVIEW, publish_scan
from ..results.scan_record import LABELS_FILE, RECORD, outcome_of, read_record, voxels_digest, write_record
from ..studies.norms import Norms, Person, with_norms

_CODES_OF_EXTRAS = (*CODES_OF_MAPS, "few_scans", "norms_differ", "outside_norms", "norms_unadjusted", "norms_unused")
_TEXT_FILES = ("volumes.csv", "report.html")
_CORRECTED = "Its labels were corrected after BrainShape wrote them. They were kept, and the volumes are theirs."
_HAD_FAILED = "It had failed quality control before its labels were changed. Check that all of them are right now."
_RENUMBERED = "Many of the corrected labels have other sizes or values than before. Check that none was numbered anew."
_NO_RECORD = (
    "Its record cannot be read, and its labels are not what BrainShape now gives, so they were kept as a correction. "
    "If they are none, delete its labels.nii.gz and run again."
)


@dataclass(frozen=True)
class ScanTask:
    """One listed scan, and its own folder of results."""

    job: LabellingJob
    files: ScanFiles
    folder: Path
    norms: Norms | None = None
    person: Person | None = None

    def extras(self, maps: Maps) -> str:
        """A digest of what is measured in the labels: its maps, and its place among any norms."""
        return maps_digest(maps) + (digest(self.norms.key, self.person) if self.norms else "")

    def read(self) -> tuple[Image, Masks]:
        image = as_image(self.files.image)
        return image, Masks(as_exclusion(self.files.excluded, image), as_brain_mask(self.files.brain, image))


def earlier_outcome(task: ScanTask, progress: Progress) -> ScanOutcome | None:
    """What an earlier run left, if that still holds. Corrected labels hold for as long as the scan is the same."""
    folder, path = task.folder, task.folder / LABELS_FILE
    if not (record := read_record(folder)) or not path.is_file():
        return None
    image, masks = task.read()
    wanted = replace(task.job.provenance, image=content_key(image), inputs=masks.digest())
    if record.provenance.image != wanted.image:
        return None
    if not (folder / RECORD).exists():  # the record is a stamp of release 0.1.0
        if is_as_written(folder, LABELS_FILE, "propagate"):
            return None
        publish(folder, "segment", partial(write_record, record=record), spared=(*IMAGE_FILES, *_TEXT_FILES, OVERVIEW))
    file, maps = file_digest(path), listed_maps(task.files)
    has_extras = record.extras == task.extras(maps)
    if file == record.labels_file and not record.is_corrected:
        is_current = record.job == "cohort" and record.provenance == wanted and is_untouched(folder, "segment")
        return record.outcome if is_current and has_extras else None
    names = task.job.store.catalogue.label_names
    is_named = all(row.name == names[row.label].name for row in record.outcome.volumes if row.label in names)
    if file == record.labels_file and is_named and has_extras and all((folder / name).exists() for name in _TEXT_FILES):
        return record.outcome
    labels = labels_on_image(read_labels(path), image)
    changed = voxels_digest(labels) != record.labels_voxels  # a file may be saved again with no change
    if not changed and not record.is_corrected:
        return None
    result = _recounted(task, image, labels, record.outcome, changed)
    return _published(task, Labelled(result, image, record.provenance), progress, file)


def new_outcome(task: ScanTask, progress: Progress) -> ScanOutcome:
    """Label the scan, and fill its folder. Labels there that no record explains may be a correction, and stay."""
    image, masks = task.read()
    labelled, path = label_scan(task.job, image, progress.part(0, 0.96), masks), task.folder / LABELS_FILE
    file, found = "", None
    if path.is_file() and not read_record(task.folder) and not is_as_written(task.folder, LABELS_FILE):
        with suppress(InputError):  # then they are no labels of this scan, and `publish` keeps a copy
            file, found = file_digest(path), labels_on_image(read_labels(path), image)
    if found is None or voxels_digest(found) == voxels_digest(labelled.result.labels):
        return _published(task, labelled, progress.part(0.96, 1))
    result = _recounted(task, image, found, outcome_of(labelled.result), changed=True)
    result = with_remarks(result, [Remark("record_lost", _NO_RECORD, CHECK)])
    return _published(task, labelled._replace(result=result), progress.part(0.96, 1), file)


def _published(task: ScanTask, labelled: Labelled, progress: Progress, kept_file: str = "") -> ScanOutcome:
    """Measure the scan's extras, and write its files. `kept_file` is the digest of corrected labels in its folder."""
    labelled = with_maps(labelled, maps := listed_maps(task.files), progress.part(0, 0.5))
    if task.norms and task.person:
        try:
            labelled = with_norms(labelled, task.norms, task.person)
        except InputError as error:
            unused = Remark("norms_unused", f"It has no percentiles. {error}")
            labelled = labelled._replace(result=with_remarks(labelled.result, [unused]))
    labelled = labelled._replace(name=task.files.id, extras=task.extras(maps))
    kept = publish_scan(task.folder, labelled, "cohort", progress.part(0.5, 1), bool(kept_file), kept_file)
    return with_remarks(outcome_of(labelled.result, source=bool(kept_file)), kept)


def _recounted(task: ScanTask, image: Image, labels: LabelMap, before: ScanOutcome, changed: bool) -> Segmentation:
    """The result that a user's labels stand for. Unless they have `changed`, what was said of them still holds."""
    labels, confidence = replace(labels, table=task.job.store.catalogue.label_names), full_confidence(image)
    had_failed = before.qc == FAIL or any(remark.code == "had_failed" for remark in before.remarks)
    remarks = [Remark("corrected", _CORRECTED, NOTE), *labels.notes]
    remarks += [at_most(WARNING, remark) for remark in before.remarks if remark.code in CODES_OF_THE_SCAN]
    volumes = label_volumes(labels, confidence, doubtful=reasons_of(remarks if changed else before.remarks))
    old, new = ({row.label: row.volume_mm3 for row in rows if row.volume_mm3} for rows in (before.volumes, volumes))
    resized = sum(not 0.5 < new.get(label, 0) / mm3 < 2 for label, mm3 in old.items())
    if had_failed:
        remarks.append(Remark("had_failed", _HAD_FAILED, CHECK))
    if new.keys() - old.keys() - labels.table.keys() or (resized > max(2, len(old) / 4) and not had_failed):
        remarks.append(Remark("renumbered", _RENUMBERED, CHECK))
    intracranial_ml = None if had_failed else before.intracranial_ml
    result = Segmentation(labels, confidence, volumes, Table((), AtlasRow), (), intracranial_ml=intracranial_ml)
    result = replace(result, contrast=before.contrast, expected_dice=None if changed else before.expected_dice)
    return with_remarks(result, remarks if changed else (r for r in before.remarks if r.code not in _CODES_OF_EXTRAS))
