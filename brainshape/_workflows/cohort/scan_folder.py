"""The tasks that fill one scan's folder for `segment_cohort`, or find that it is filled already."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.image import Image, LabelMap, content_key
from ..._core.progress import Progress
from ..._core.results import Table, with_remarks
from ..._files.cohorts.information import read_information
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.disk.atomic import atomic_path
from ..._files.disk.outputs import is_untouched, publish
from ..._files.disk.paths import file_digest
from ..._files.images.formats import write_volume
from ..._methods.fusion.volumes import label_volumes
from ..derived.names import digest
from ..inputs.arguments import Mask, as_exclusion, as_image
from ..pipeline.quality import CHECK, FAIL, PASS
from ..pipeline.result import AtlasRow, ScanOutcome, Segmentation, outcome_from
from ..pipeline.stages import Labeller
from ..reports.pictures import overview_jpeg
from ..results.scan_files import write_segmentation
from ..results.volume_table import QUALITY_COLUMNS

JOB = "segment"
STAMP, OVERVIEW, LABELS_FILE = ".segmented.json", ".overview.jpg", "labels.nii.gz"
_VOLUMES = (LABELS_FILE, "confidence.nii.gz", "brain_mask.nii.gz")
_CORRECTED = "Its labels were corrected after BrainShape wrote them. They were kept, and the volumes are theirs."
_HAD_FAILED = "It had failed quality control before its labels were changed. Check that all of them are right now."
_RENUMBERED = "Many of the corrected labels have other sizes or values than before. Check that none was numbered anew."


@dataclass(frozen=True)
class ScanFolder:
    """`method` is a digest of all that the labels depend on, apart from the scan."""

    files: ScanFiles
    folder: Path
    labeller: Labeller
    method: str

    def read(self) -> tuple[Image, Mask, str]:
        """The image, its exclusion mask, and the digest of what is to be done with them."""
        image = as_image(self.files.image)
        lesion = as_exclusion(self.files.excluded, image)
        excluded = None if lesion.voxels is None else content_key(LabelMap(lesion.voxels.view(np.uint8), image.grid))
        return image, lesion, digest(self.method, excluded)


def is_uncounted(folder: Path) -> bool:
    """Whether its labels were saved since their volumes were counted."""
    stamp, path = _stamp(folder), folder / LABELS_FILE
    return bool(stamp) and path.is_file() and stamp["file"] != file_digest(path)


def is_of_image(folder: Path, image: Image) -> bool:
    return _stamp(folder).get("image") == content_key(image)


def keep_as_corrected(folder: Path, labels: LabelMap) -> None:
    """Save labels that a person has approved. The next run keeps and counts them, even if no voxel has changed."""
    write_volume(labels, folder / LABELS_FILE)
    if stamp := _stamp(folder):
        with atomic_path(folder / STAMP) as partial:
            stamp |= {"file": "", "labels": "", "outcome": asdict(stamp["outcome"])}
            partial.write_text(json.dumps(stamp), "ascii")


def finished(scan: ScanFolder, progress: Progress) -> ScanOutcome | None:
    """What an earlier run left, if that still holds. Corrected labels hold for as long as the scan is the same."""
    if not (stamp := _stamp(scan.folder)) or not (path := scan.folder / LABELS_FILE).is_file():
        return None
    image, _, method = scan.read()
    if stamp["image"] != content_key(image):
        return None
    before = replace(stamp["outcome"], id=scan.files.id, folder=scan.folder.name, columns=scan.files.columns)
    if (file := file_digest(path)) == stamp["file"]:
        return before if before.source or (stamp["method"] == method and is_untouched(scan.folder, JOB)) else None
    labels = read_information("labels", path, image)
    assert isinstance(labels, LabelMap)
    if not before.source and _labels_key(labels) == stamp["labels"]:  # saved again, but not corrected
        return None
    result = _recounted(replace(labels, table=scan.labeller.store.catalogue.label_names), before)
    return _publish(scan, image, result, {}, {"method": None, "file": file}, progress)


def labelled(scan: ScanFolder, progress: Progress) -> ScanOutcome:
    image, lesion, method = scan.read()
    result, settings = scan.labeller.label(image, progress.part(0, 0.96), lesion)
    return _publish(scan, image, result, settings, {"method": method}, progress.part(0.96, 1))


def _labels_key(labels: LabelMap) -> str:
    return hashlib.sha256(labels.voxels.astype(np.int32).tobytes()).hexdigest()


def _recounted(labels: LabelMap, before: ScanOutcome) -> Segmentation:
    sure = Image(np.ones(labels.grid.shape, np.float32), labels.grid)
    volumes, had_failed = label_volumes(labels, sure), before.qc == FAIL or _HAD_FAILED in before.warnings
    old, new = ({row.label: row.volume_mm3 for row in rows} for rows in (before.volumes, volumes))
    unlike = sum(not 0.5 < new.get(label, 0) / mm3 < 2 for label, mm3 in old.items())
    renumbered = new.keys() - old.keys() - labels.table.keys() or (unlike > max(2, len(old) / 4) and not had_failed)
    doubts = [_HAD_FAILED] * had_failed + [_RENUMBERED] * bool(renumbered)
    verdict = (*doubts, *labels.notes), CHECK if doubts else PASS, None, None if had_failed else before.intracranial_ml
    return Segmentation(labels, sure, volumes, Table((), AtlasRow), *verdict, (_CORRECTED,))


def _publish(
    scan: ScanFolder,
    image: Image,
    result: Segmentation,
    settings: dict[str, object],
    stamp: dict[str, Any],
    progress: Progress,
) -> ScanOutcome:
    corrected = "file" in stamp
    measured = {name: getattr(result, name) for name in ("volumes", *QUALITY_COLUMNS, "warnings", "notes")}
    outcome = ScanOutcome(scan.files.id, scan.folder.name, corrected, scan.files.columns, **measured)

    def write(folder: Path) -> None:
        write_segmentation(result, image, settings, folder, progress, volumes_too=not corrected)
        (folder / OVERVIEW).write_bytes(overview_jpeg(image, result.labels))
        done = stamp | {"image": content_key(image), "labels": _labels_key(result.labels), "outcome": asdict(outcome)}
        done |= {} if corrected else {"file": file_digest(folder / LABELS_FILE)}
        (folder / STAMP).write_text(json.dumps(done), "ascii")

    return with_remarks(outcome, publish(scan.folder, JOB, write, ["steps.nii.gz"], _VOLUMES if corrected else ()))


def _stamp(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        done = json.loads((folder / STAMP).read_bytes())
        return {key: done[key] for key in ("image", "method", "file", "labels")} | {
            "outcome": outcome_from(done["outcome"])
        }
    return {}
