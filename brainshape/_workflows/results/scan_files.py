"""The files of one labelled scan, and the table of many."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from ..._core.image import Image
from ..._core.progress import Progress
from ..._core.results import column_names, rounded, volume_columns
from ..._core.version import VERSION
from ..._files.disk.outputs import REPLACED
from ..._files.disk.paths import safe_names
from ..._files.images.formats import write_volume
from ..._files.tables.delimited import write_table
from ..jobs.running import side_by_side
from ..pipeline.result import ScanOutcome, Segmentation
from .scan_report import segmentation_report
from .volume_table import QUALITY_COLUMNS


def write_segmentation(
    result: Segmentation,
    image: Image,
    settings: Mapping[str, object],
    folder: Path,
    progress: Progress,
    volumes_too: bool = True,
) -> None:
    def write_report() -> None:
        report = segmentation_report(
            title=Path(image.source).name,
            image=image,
            settings={**settings, "BrainShape": VERSION},
            papers=("zhu", "cardoso"),
            **vars(result),
        )
        (folder / "report.html").write_text(report, encoding="utf-8")

    rows = [(v.label, v.name, rounded(v.volume_mm3, 2), round(v.confidence, 3)) for v in result.volumes]
    volumes = {"confidence": result.confidence, "labels": result.labels, "brain_mask": result.mask}
    writers: list[Callable[[], None]] = [
        write_report,
        *(
            partial(write_volume, volume, folder / f"{name}.nii.gz")
            for name, volume in volumes.items()
            if volume and volumes_too
        ),
        lambda: write_table(folder / "volumes.csv", ("label", "name", "volume_mm3", "confidence"), rows),
    ]
    list(side_by_side(lambda write, _: write(), writers, progress))


def folder_names(ids: Iterable[str]) -> dict[str, str]:
    """Each scan's folder under a cohort's, by its id."""
    return safe_names(ids, taken=("volumes.csv", "report.html", REPLACED))


def write_volume_table(folder: Path, scans: Sequence[ScanOutcome]) -> None:
    """A row for each scan: its own columns, a column for each label, and what quality control measured."""
    extra = column_names(scan.columns for scan in scans)
    volumes = volume_columns([scan.volumes for scan in scans])
    rows: list[list[object]] = []
    for n, scan in enumerate(scans):
        own, quality = (scan.columns.get(name, "") for name in extra), (getattr(scan, name) for name in QUALITY_COLUMNS)
        rows.append([scan.id, *own, *(rounded(column[n], 2) for column in volumes.values()), *quality])
    taken = {name.casefold() for name in extra}
    ours = []
    for name in QUALITY_COLUMNS:
        while name in taken:  # the user's column keeps its name
            name = f"brainshape_{name}"
        ours.append(name)
    write_table(folder / "volumes.csv", ["id", *extra, *volumes, *ours], rows)
