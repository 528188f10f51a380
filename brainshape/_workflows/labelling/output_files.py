"""The files of one labelled scan, and the table of many."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.progress import Progress
from ..._core.results import column_names, rounded, volume_columns
from ..._core.version import VERSION
from ..._files.disk.outputs import REPLACED
from ..._files.disk.paths import safe_names
from ..._files.images.formats import write_volume
from ..._files.tables.delimited import read_table, write_table
from ..common.jobs import side_by_side
from .result import QUALITY_COLUMNS, ScanOutcome, Segmentation
from .scan_report import segmentation_report

VOLUME_HEADING = re.compile(r"(.*?)\s*\[(-?\d+)\]\s*mm3", re.DOTALL | re.IGNORECASE)
_AS_TEXT = re.compile(r"^'(?=\s*[=+@-])")  # what keeps a spreadsheet from running a cell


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


def read_volume_table(path: Path) -> tuple[dict[str, dict[str, str]], tuple[str, ...]]:
    """Each scan's cells by their headings, by its id, and what was assumed in reading them."""
    if not (table := read_table(path, {"id": ("id",)}, ["id"])):
        return {}, ()
    header, scans = [_AS_TEXT.sub("", heading) for heading in table.header], {}
    for row in table.rows:
        cells = dict(zip(header, (_AS_TEXT.sub("", cell) for cell in row.cells), strict=True))
        if not (scan_id := cells.pop(header[table.columns["id"]])):
            raise InputError(path, f"line {row.line} has no id", "Fill it in, or remove the row")
        if scan_id in scans:
            raise InputError(path, f"it lists {scan_id!r} twice", "Keep one row for each scan")
        scans[scan_id] = {heading: cell for heading, cell in cells.items() if heading}
    return scans, table.notes


def our_heading(headings: Iterable[str], name: str) -> str:
    """Of one of the `QUALITY_COLUMNS`. It has a prefix where the user has a column of this name."""
    return max((one for one in headings if re.fullmatch(f"(brainshape_)*{name}", one)), key=len, default="")


def own_columns(path: Path) -> dict[str, dict[str, str]]:
    """The user's columns in an earlier table, if there is one."""
    with suppress(InputError):
        scans = read_volume_table(path)[0]
        ours = {our_heading(column_names(scans.values()), name) for name in QUALITY_COLUMNS}
        return {
            scan_id: {
                name: cell for name, cell in row.items() if name not in ours and not VOLUME_HEADING.fullmatch(name)
            }
            for scan_id, row in scans.items()
        }
    return {}
