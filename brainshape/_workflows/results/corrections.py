"""A cohort's corrected scans, in the form in which `add` takes them. A hidden file says where their images lie."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import content_key
from ..._core.remarks import NOTE, Remark, some_of
from ..._files.cohorts.scan_lists import ScanFiles
from ..._files.disk.atomic import atomic_path
from ..._files.disk.paths import file_digest
from ..._files.images.checks import labels_on_image
from ..._files.images.formats import read_image, read_labels
from ..._files.stored_formats import StoredFormat
from ..pipeline.result import ScanOutcome
from .decisions import COLUMN
from .scan_record import LABELS_FILE, ScanRecord, read_record, voxels_digest
from .volume_table import TABLE
from .written_table import written_rows

_SCANS = ".scans.json"
_FORMAT = StoredFormat("BrainShape cohort's scans", 1)
_ROLES = ("image", "excluded", "brain")
_RUN_AGAIN = "Run `segment` on the cohort again, which keeps your corrections, and then add them"


def as_atlas(files: ScanFiles, labels: Path) -> ScanFiles:
    """A cohort's scan with its columns, its masks and these labels, and without any that it was listed with."""
    return replace(files, labels=labels, others={}, coverages={}, notes=(), label_names=None)


def remember_scans(staging: Path, folder: Path, listed: Sequence[ScanFiles]) -> None:
    """Note where the files of the cohort in `folder` are. Each has two paths, since the two may move together."""

    def paths(file: object) -> list[str]:
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            return [str(file), os.path.relpath(file, folder)] if isinstance(file, Path) else []
        return [str(file)]

    scans = {
        one.id: {role: paths(file) for role in _ROLES if (file := getattr(one, role)) is not None} for one in listed
    }
    with atomic_path(staging / _SCANS) as partial:
        partial.write_text(json.dumps({**_FORMAT.stamp, "scans": scans}), "ascii")


def remembered_scans(folder: Path, remedy: str) -> dict[str, dict[str, list[str]]]:
    """What `remember_scans` noted: the paths of each scan's files, by its id and their role."""
    try:
        _FORMAT.check(folder, stored := json.loads((folder / _SCANS).read_bytes()))
        return stored["scans"]
    except (OSError, ValueError, KeyError) as error:
        raise InputError(folder, "these results do not say where their scans are", remedy) from error


def found_files(folder: Path, scan_id: str, noted: Mapping[str, Sequence[str]], remedy: str) -> dict[str, Path]:
    """Where one of the `remembered_scans` has its files now. `remedy` is for a file that is gone."""
    return {role: _found(folder, scan_id, paths, remedy) for role, paths in noted.items()}


def is_results(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and os.path.isfile(Path(path, TABLE))


def corrected_scans(folder: Path) -> list[ScanFiles]:
    """The scans in a cohort's table whose labels the user has edited. There must be some."""
    listed, scans = remembered_scans(folder, _RUN_AGAIN), []
    for scan_id, row in written_rows(folder).items():
        record, labels = read_record(folder / row.folder), folder / row.folder / LABELS_FILE
        if row.written is None or scan_id not in listed or not record or not labels.is_file():
            continue
        if _is_edited(record.outcome) or file_digest(labels) != record.labels_file:
            files = found_files(folder, scan_id, listed[scan_id], _RUN_AGAIN)
            image, excluded, brain = map(files.get, _ROLES)
            columns = {about.removeprefix(COLUMN): c for about, c in row.written.items() if about.startswith(COLUMN)}
            scan = as_atlas(ScanFiles(scan_id, image, None, columns, excluded=excluded, brain=brain), labels)
            scans += [scan] if _is_correction(scan, record) else []
    if not scans:
        raise InputError(folder, "none of these results has been corrected", "Edit a scan's labels.nii.gz, and save it")
    return scans


def _found(folder: Path, scan_id: str, paths: Sequence[str], remedy: str) -> Path:
    if found := next((folder / path for path in paths if (folder / path).exists()), None):
        return found
    cause = f"scan {scan_id!r} is no longer at {paths[0]}" if paths else f"scan {scan_id!r} was given in memory"
    raise InputError(folder, cause, remedy if paths else "Add it to a collection yourself, with any labels")


def _is_correction(scan: ScanFiles, record: ScanRecord) -> bool:
    """A file may have been saved again with no change."""
    if content_key(image := read_image(scan.image)) != record.provenance.image:
        raise InputError(
            image.source, f"it is not the scan that the labels of {scan.id!r} were made for", "Put it back"
        )
    return (
        _is_edited(record.outcome)
        or voxels_digest(labels_on_image(read_labels(scan.labels), image)) != record.labels_voxels
    )


def _is_edited(outcome: ScanOutcome) -> bool:
    """Labels that were only made again, as with a mask, are kept too, but are the machine's and teach it nothing."""
    return outcome.source and outcome.expected_dice is None and all(r.code != "record_lost" for r in outcome.remarks)


def unlearned(store: Store, folder: Path, scans: Sequence[ScanOutcome]) -> list[Remark]:
    """A remark if any of a cohort's corrected scans is not yet an atlas, with the labels that it has now."""

    def is_atlas(record: ScanRecord | None) -> bool:
        same = (atlas for atlas in store.atlases() if record and atlas.image == record.provenance.image)
        with suppress(InputError):  # the atlas may have been removed meanwhile
            return any(record and voxels_digest(store.labels(atlas)) == record.labels_voxels for atlas in same)
        return False

    if not (ids := [one.id for one in scans if _is_edited(one) and not is_atlas(read_record(folder / one.folder))]):
        return []
    text = (
        f"You have corrected the labels of {some_of(ids)}. To label the other scans with their help, run "
        "`brainshape add COLLECTION RESULTS`, and then this again."
    )
    return [Remark("corrections_found", text, NOTE)]
