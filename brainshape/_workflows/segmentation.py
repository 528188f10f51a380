"""A labelled scan as a result: its parts, its warnings and its files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .._core.image import Image, LabelMap
from .._core.progress import Progress
from .._core.version import VERSION
from .._files.images import write_volume
from .._files.tables import write_table
from .._methods.volumes import LabelVolume, label_volumes
from .flowing import Heard
from .jobs import side_by_side
from .reports.segmentation import AtlasRow, segmentation_report


@dataclass(frozen=True)
class Segmentation:
    """The result of `segment`, on the target's own grid.

    Attributes:
        labels: With the collection's names and colours.
        confidence: From 0 to 1, for each voxel's label.
        volumes: For each label: `label`, `name`, `volume_mm3` and its mean `confidence`.
        atlases: For each atlas used: `id`, `similarity` in the search, `fit` after registration, and `columns`.
        warnings: What the user should know before trusting the result.
    """

    labels: LabelMap
    confidence: Image
    volumes: tuple[LabelVolume, ...]
    atlases: tuple[AtlasRow, ...]
    warnings: tuple[str, ...]


def segmentation(labels: LabelMap, confidence: Image, heard: Sequence[Heard], warnings: Sequence[str]) -> Segmentation:
    atlases = tuple(AtlasRow(h.giver.id, h.giver.similarity, h.fit, h.giver.record.columns) for h in heard)
    return Segmentation(labels, confidence, label_volumes(labels, confidence), atlases, tuple(warnings))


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
    writers = (
        write_report,
        lambda: write_volume(result.confidence, folder / "confidence.nii.gz"),
        lambda: write_volume(result.labels, folder / "labels.nii.gz"),
        lambda: write_table(folder / "volumes.csv", ("label", "name", "volume_mm3", "confidence"), rows),
    )
    list(side_by_side(lambda write, _: write(), writers, progress))


def atlas_warnings(heard: Sequence[Heard], target_key: str) -> Iterator[str]:
    if poor := [one.giver.id for one in heard if one.poor]:
        yield (
            f"{len(poor)} of {len(heard)} atlases fit this scan poorly ({', '.join(poor)}). "
            "Check the labels by eye, and that the scan has the atlases' contrast and anatomy."
        )
    sets = [one.label_values for one in heard if one.label_values]
    if sets and (uneven := sorted(frozenset.union(*sets) - frozenset.intersection(*sets))):
        shown = ", ".join(map(str, uneven[:12])) + (", ..." if len(uneven) > 12 else "")
        yield f"The atlases' label sets differ: some lack {shown}. Those labels get fewer votes."
    for one in heard:
        if one.giver.record.image == target_key and not one.giver.mirrored:
            yield f"Atlas {one.giver.id!r} is this very scan, so the result largely repeats its labels."
