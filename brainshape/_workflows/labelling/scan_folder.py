"""The tasks that fill one scan's folder for `segment_cohort`, or find that it is filled already."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.image import Image, LabelMap, content_key
from ..._core.progress import Progress
from ..._core.results import Table, warned
from ..._files.cohorts.information import read_information
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.disk.outputs import is_edited, is_untouched, publish
from ..._files.disk.paths import file_digest
from ..._files.images.segments import renumbered, values_by_name
from ..._methods.fusion.volumes import label_volumes
from ..common.inputs import Mask, as_exclusion, as_image
from ..common.result_names import digest
from ..reports.pictures import overview_jpeg
from .labeller import Labeller
from .output_files import write_segmentation
from .result import QUALITY_COLUMNS, AtlasRow, ScanOutcome, Segmentation, outcome_from

JOB = "segment"
STAMP, OVERVIEW, LABELS_FILE = ".segmented.json", ".overview.jpg", "labels.nii.gz"
_VOLUMES = (LABELS_FILE, "confidence.nii.gz", "brain_mask.nii.gz")
_CORRECTED = "Its labels were corrected after BrainShape wrote them. They were kept, and the volumes are theirs."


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
    """Whether its labels were edited since their volumes were counted."""
    return is_edited(folder / LABELS_FILE, JOB) and _stamp(folder).get("counted") != file_digest(folder / LABELS_FILE)


def finished(scan: ScanFolder, progress: Progress) -> ScanOutcome | None:
    """What an earlier run left, if that still holds. Corrected labels hold for as long as the scan is the same."""
    if not (stamp := _stamp(scan.folder)):
        return None
    image, _, method = scan.read()
    if stamp["image"] != content_key(image):
        return None
    before = replace(stamp["outcome"], id=scan.files.id, folder=scan.folder.name, columns=scan.files.columns)
    if is_edited(scan.folder / LABELS_FILE, JOB):
        if not is_uncounted(scan.folder):
            return before
        return _recounted(scan, image, before, progress)
    return before if stamp["method"] == method and not before.source and is_untouched(scan.folder, JOB) else None


def labelled(scan: ScanFolder, progress: Progress) -> ScanOutcome:
    image, lesion, method = scan.read()
    result, settings = scan.labeller.label(image, progress.part(0, 0.96), lesion)
    return _publish(scan, image, result, settings, {"method": method}, progress.part(0.96, 1))


def _recounted(scan: ScanFolder, image: Image, before: ScanOutcome, progress: Progress) -> ScanOutcome:
    names, path = scan.labeller.store.catalogue.label_names, scan.folder / LABELS_FILE
    counted, labels = file_digest(path), read_information("labels", path, image)
    assert isinstance(labels, LabelMap)
    labels = replace(renumbered(labels, values_by_name(labels.table, names)), table=names)
    sure = Image(np.ones(image.grid.shape, np.float32), image.grid)
    volumes, warnings = label_volumes(labels, sure), list(labels.notes)
    if strange := sorted({v.label for v in volumes} - {v.label for v in before.volumes} - names.keys()):
        shown = ", ".join(map(str, strange[:12]))
        warnings.append(f"The corrected labels have values that the atlases lack: {shown}. Were they numbered anew?")
    qc = "check" if strange else "pass"
    result = Segmentation(
        labels, sure, volumes, Table((), AtlasRow), tuple(warnings), qc, None, before.intracranial_ml, (_CORRECTED,)
    )
    return _publish(scan, image, result, {}, {"method": None, "counted": counted}, progress)


def _publish(
    scan: ScanFolder,
    image: Image,
    result: Segmentation,
    settings: dict[str, object],
    stamp: dict[str, Any],
    progress: Progress,
) -> ScanOutcome:
    corrected = "counted" in stamp
    measured = {name: getattr(result, name) for name in ("volumes", *QUALITY_COLUMNS, "warnings", "notes")}
    outcome = ScanOutcome(scan.files.id, scan.folder.name, corrected, scan.files.columns, **measured)

    def write(folder: Path) -> None:
        write_segmentation(result, image, settings, folder, progress, volumes_too=not corrected)
        (folder / OVERVIEW).write_bytes(overview_jpeg(image, result.labels))
        done = stamp | {"image": content_key(image), "outcome": asdict(outcome)}
        (folder / STAMP).write_text(json.dumps(done), "ascii")

    return warned(outcome, publish(scan.folder, JOB, write, ["steps.nii.gz"], _VOLUMES if corrected else ()))


def _stamp(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        done = json.loads((folder / STAMP).read_bytes())
        return done | {"image": done["image"], "method": done["method"], "outcome": outcome_from(done["outcome"])}
    return {}
