"""The main job: label a scan from its nearest labelled neighbours in a collection."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from .._collection.catalogue import Record
from .._collection.store import Store
from .._core.errors import InputError
from .._core.image import Image, LabelMap
from .._core.progress import Progress, ProgressCallback
from .._core.version import VERSION
from .._files.atomic import check_output_folder, staged_folder
from .._files.images import write_volume
from .._files.paths import PathLike
from .._files.tables import write_table
from .._methods.fusion import FUSE
from .._methods.fusion.atlas import WarpedAtlas, warp_atlas
from .._methods.fusion.ballot import Shares
from .._methods.prepare import PreparedScan, prepare
from .._methods.registration import poor_fit
from .._methods.volumes import LabelVolume, label_volumes
from .choices import FUSIONS
from .indexing import outgrown
from .inputs import as_image, check_choice, check_count
from .jobs import job, side_by_side
from .pairs import Pairs
from .reports.segmentation import AtlasRow, segmentation_report
from .search import nearest
from .stored import prepared_labels, prepared_scan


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


def segment(
    collection: PathLike,
    target: Image | PathLike,
    output: PathLike | None = None,
    *,
    k: int = 15,
    fusion: str = FUSIONS[0],
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Segmentation:
    """Find the labelled scans most like the target, register them to it, and fuse their labels.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        target: The scan to label.
        output: A folder for labels.nii.gz, confidence.nii.gz, volumes.csv and report.html.
        k: How many atlases to use, at most.
        fusion: "patch" weighs votes by a local patch search, "gif" by Cardoso's heat kernel; "majority" counts them.
    """
    check_count("k", k)
    check_choice("fusion", fusion, FUSIONS)
    store = Store(collection)
    labelled_records(store)
    if output is not None:
        check_output_folder(output)
    with job(threads, progress) as bar:
        bar.part(0, 0.02, "Reading the scan")
        image = as_image(target)
        scan = prepare(image)
        atlases, shares = store.consistently(lambda: _fuse(store, scan, k, fusion, bar.part(0.02, 0.95)))
        labels, confidence = shares.elected(image.grid)
        labels = replace(labels, table=store.catalogue.label_names)
        warnings = (*image.notes, *atlases.warnings(), *outgrown(store))
        result = Segmentation(labels, confidence, label_volumes(labels, confidence), tuple(atlases.rows), warnings)
        if output is not None:
            settings = {"Collection": store.folder.resolve().name, "Atlases (k)": k, "Fusion": fusion}
            with staged_folder(output) as folder:
                write_segmentation(result, image, settings, folder, bar.part(0.95, 1, "Writing the results"))
    return result


def _fuse(store: Store, scan: PreparedScan, k: int, fusion: str, progress: Progress) -> tuple[_Atlases, Shares]:
    progress.part(0, 0.02, "Searching for atlases")
    atlases = _Atlases(store, scan, nearest(store, scan, labelled_records(store), k))
    # Closed here, so that an interrupt inside the fusion stops the registrations too.
    with closing(atlases.warped(progress.part(0.02, 1, "Registering and fusing the atlases"))) as warped:
        return atlases, FUSE[fusion](scan, warped)


def labelled_records(store: Store) -> list[Record]:
    labelled = [record for record in store.catalogue.scans.values() if record.labels]
    if not labelled:
        remedy = "Add some from a table with the columns id, image and labels"
        raise InputError(store.folder, "the collection has no labelled scan", remedy)
    return labelled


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


class _Atlases:
    """Registers the chosen atlases as the fusion asks for them, and remembers how each fared."""

    def __init__(self, store: Store, target: PreparedScan, ranked: Sequence[tuple[Record, float]]) -> None:
        self._store, self._target, self._ranked = store, target, ranked
        self.rows: list[AtlasRow] = []
        self._poor: list[str] = []
        self._label_sets: list[set[int]] = []

    def warped(self, progress: Progress) -> Generator[WarpedAtlas, None, None]:
        pairs, records = Pairs(self._store), [record for record, _ in self._ranked]

        def warp(record: Record, part: Progress) -> WarpedAtlas:
            atlas = prepared_scan(self._store, record)
            labels = prepared_labels(self._store, record, atlas)
            return warp_atlas(self._target, atlas, labels, pairs.between(self._target, atlas, part.part(0, 0.8)))

        with pairs.using([(self._target.key, record.image) for record in records], self._target.voxels.size):
            for atlas, (record, similarity) in zip(side_by_side(warp, records, progress), self._ranked, strict=True):
                self.rows.append(AtlasRow(record.id, similarity, atlas.correspondence.fit, record.columns))
                self._label_sets.append(set(atlas.labels.values.tolist()))
                if poor_fit(atlas.correspondence):
                    self._poor.append(record.id)
                yield atlas

    def warnings(self) -> Iterator[str]:
        if self._poor:
            yield (
                f"{len(self._poor)} of {len(self.rows)} atlases fit this scan poorly ({', '.join(self._poor)}). "
                "Check the labels by eye, and that the scan has the atlases' contrast and anatomy."
            )
        if uneven := sorted(set.union(*self._label_sets) - set.intersection(*self._label_sets)):
            shown = ", ".join(map(str, uneven[:12])) + (", ..." if len(uneven) > 12 else "")
            yield f"The atlases' label sets differ: some lack {shown}. Those labels get fewer votes."
        for record, _ in self._ranked:
            if record.image == self._target.key:
                yield f"Atlas {record.id!r} is this very scan, so the result largely repeats its labels."
