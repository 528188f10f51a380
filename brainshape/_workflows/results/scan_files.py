"""The files of one labelled scan."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, fields, replace
from functools import partial
from pathlib import Path

from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._core.results import rounded
from ..._files.disk.outputs import publish
from ..._files.disk.paths import file_digest, safe_name
from ..._files.images.formats import write_volume
from ..._files.tables.delimited import write_table
from ..._files.tables.label_names import write_color_table
from ..._methods.fusion.map_values import MapValues
from ..jobs.running import side_by_side
from ..pipeline.finish import Labelled
from ..pipeline.result import Segmentation
from ..reports.pictures import overview_jpeg
from .scan_record import LABELS_FILE, ScanRecord, outcome_of, voxels_digest, write_record
from .scan_report import segmentation_report

OVERVIEW, COLORS = ".overview.jpg", "labels.ctbl"
IMAGE_FILES = ("confidence.nii.gz", LABELS_FILE, "brain_mask.nii.gz", "damage.nii.gz")


def publish_scan(
    folder: Path, labelled: Labelled, job: str, progress: Progress, corrected: bool = False, kept_file: str = ""
) -> list[Remark]:
    """Write a scan's files and its record, for the `job` "segment" or "cohort". Returns a warning if any copy was kept.

    `corrected` labels are the user's choice. If they are in the folder already, `kept_file` is the digest of their
    file, and the images there stay as they are.
    """

    def write(staging: Path) -> None:
        write_scan_files(labelled, staging, progress, images_too=not kept_file)
        outcome, labels = outcome_of(labelled.result, corrected), labelled.result.labels
        record = ScanRecord(job, labelled.provenance, outcome, kept_file or file_digest(staging / LABELS_FILE))
        record = replace(record, extras=labelled.extras)
        if job == "cohort":
            (staging / OVERVIEW).write_bytes(overview_jpeg(labelled.image, labels))
            record = replace(record, labels_voxels=voxels_digest(labels))
        write_record(staging, record)

    return publish(folder, "segment", write, ["steps.nii.gz"], IMAGE_FILES if kept_file else ())


def write_scan_files(labelled: Labelled, folder: Path, progress: Progress, images_too: bool = True) -> None:
    """Write the report, the table of volumes and the images, side by side."""
    result = labelled.result

    def write_report() -> None:
        (folder / "report.html").write_text(segmentation_report(labelled, not images_too), encoding="utf-8")

    images = zip(IMAGE_FILES, (result.confidence, result.labels, result.mask, labelled.damage), strict=True)
    writers: list[Callable[[], None]] = [
        write_report,
        *(partial(write_volume, image, folder / name) for name, image in images if image and images_too),
        *(partial(write_volume, image, folder / map_file(name)) for name, image in result.maps.items()),
        partial(_write_volumes, result, folder / "volumes.csv"),
        partial(write_color_table, folder / COLORS, result.labels, (row.label for row in result.volumes)),
    ]
    list(side_by_side(lambda write, _: write(), writers, progress))


def map_file(name: str) -> str:
    return f"map_{safe_name(name)}.nii.gz"


def _write_volumes(result: Segmentation, path: Path) -> None:
    has_norms = any(row.percentile is not None for row in result.volumes)
    header = ["label", "name", "volume_mm3", "confidence", *["percentile"] * has_norms]
    header += [f"{name}_{field.name}" for name in result.maps for field in fields(MapValues)]
    rows = []
    for row in result.volumes:
        values = (value for one in row.maps.values() for value in astuple(one))
        cells = [*[row.percentile] * has_norms, *(None if value is None else f"{value:.7g}" for value in values)]
        rows.append([row.label, row.name, rounded(row.volume_mm3, 2), round(row.confidence, 3), *cells])
    write_table(path, header, rows)
