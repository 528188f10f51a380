"""The files of one labelled scan."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from ..._core.image import Image
from ..._core.progress import Progress
from ..._core.results import rounded
from ..._core.version import VERSION
from ..._files.images.formats import write_volume
from ..._files.tables.delimited import write_table
from ..common.jobs import side_by_side
from .result import Segmentation
from .scan_report import segmentation_report


def write_segmentation(
    result: Segmentation, image: Image, settings: Mapping[str, object], folder: Path, progress: Progress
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
        *(partial(write_volume, volume, folder / f"{name}.nii.gz") for name, volume in volumes.items() if volume),
        lambda: write_table(folder / "volumes.csv", ("label", "name", "volume_mm3", "confidence"), rows),
    ]
    list(side_by_side(lambda write, _: write(), writers, progress))
