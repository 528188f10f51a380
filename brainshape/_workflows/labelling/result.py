"""A labelled scan as a result: its parts and its files."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..._core.image import Image, LabelMap
from ..._core.progress import Progress
from ..._core.version import VERSION
from ..._files.images.formats import write_volume
from ..._files.tables.delimited import write_table
from ..._methods.fusion.volumes import LabelVolume, label_volumes
from ..._methods.head.morphology import on_grid
from ..._methods.preparation.work_grid import PreparedScan
from ..common.jobs import side_by_side
from .scan_report import AtlasRow, segmentation_report
from .verdict import PASS, Quality
from .voting import AtlasFit


@dataclass(frozen=True)
class Segmentation:
    """The result of `segment`, on the target's own grid.

    Attributes:
        labels: With the collection's names and colours.
        confidence: From 0 to 1, for each voxel's label.
        volumes: For each label: `label`, `name`, `volume_mm3` and its mean `confidence`.
        atlases: For each atlas used: `id`, `similarity` in the search, `fit` after registration, and `columns`.
        warnings: What the user should know before trusting the result. The reasons for `qc` come first.
        qc: "pass"; "check" if it should be looked at before it is used; or "fail" if it should not be used.
        expected_dice: An estimate of the mean Dice over the labels, made without the true ones.
        intracranial_ml: The volume inside the skull. None for a stripped scan, or if the skull was not found.
        notes: Routine facts, such as that the brain was found first.
        mask: 1 where labels could be given: the brain of a head, or else the scan's foreground.
    """

    labels: LabelMap
    confidence: Image
    volumes: tuple[LabelVolume, ...]
    atlases: tuple[AtlasRow, ...]
    warnings: tuple[str, ...]
    qc: str = PASS
    expected_dice: float | None = None
    intracranial_ml: float | None = None
    notes: tuple[str, ...] = ()
    mask: LabelMap | None = None


def mask_used(scan: PreparedScan, labels: LabelMap) -> LabelMap:
    """On another grid than the work grid, interpolation may put a label just beyond the foreground."""
    inside = (on_grid(scan.mask, scan.grid, labels.grid) >= 0.5) | (labels.voxels != 0)
    return LabelMap(inside.view(np.uint8), labels.grid)


def segmentation(
    labels: LabelMap,
    confidence: Image,
    mask: LabelMap,
    fits: Sequence[AtlasFit],
    quality: Quality,
    warnings: Sequence[str],
    notes: Sequence[str],
) -> Segmentation:
    return Segmentation(
        labels,
        confidence,
        label_volumes(labels, confidence),
        tuple(AtlasRow(h.atlas.id, h.atlas.similarity, h.fit, h.atlas.record.columns) for h in fits),
        (*quality.reasons, *warnings),
        quality.qc,
        quality.expected_dice,
        quality.intracranial_ml,
        tuple(notes),
        mask,
    )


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

    rows = [(v.label, v.name, round(v.volume_mm3, 2), round(v.confidence, 3)) for v in result.volumes]
    volumes = {"confidence": result.confidence, "labels": result.labels, "brain_mask": result.mask}
    writers: list[Callable[[], None]] = [
        write_report,
        *(partial(write_volume, volume, folder / f"{name}.nii.gz") for name, volume in volumes.items() if volume),
        lambda: write_table(folder / "volumes.csv", ("label", "name", "volume_mm3", "confidence"), rows),
    ]
    list(side_by_side(lambda write, _: write(), writers, progress))
