"""Taking a scan back out of a collection."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from ..._collection.store import Store
from ..._core.image import Image, LabelMap
from ..._core.pointmap import PointMap
from ..._core.progress import ProgressCallback
from ..._core.remarks import Remark
from ..._core.resample import resample
from ..._core.results import Result, with_remarks
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, write_volume
from ..._files.limits import label_values
from ..._files.tables.label_names import write_label_names
from ..._methods.head.examination import examined_scan
from ..._methods.registration.affine import fit_affine
from ..._methods.registration.comparable import comparable
from ..derived.prepared import prepared_scan
from ..inputs.arguments import as_image
from ..jobs.running import job


@dataclass(frozen=True)
class StoredScan(Result):
    """The result of `export`: a scan's image, and its labels if it has any."""

    image: Image
    labels: LabelMap | None
    warnings: tuple[Remark, ...]


def export(
    collection: PathLike,
    id: str,
    output: PathLike | None = None,
    *,
    align_to: ImageLike | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> StoredScan:
    """A scan of a collection as it was added, or aligned to another.

    Args:
        collection: The collection's folder.
        id: The scan's id.
        output: A folder for image.nii.gz and, if the scan has labels, labels.nii.gz and names.csv.
        align_to: A scan onto whose grid this one is brought by an affine map, so that it keeps its own shape.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The image and any labels.

    Raises:
        InputError: If the collection has no scan of that id.

    Examples:
        >>> brainshape.export("collection", "atlas1").labels is None
        False
    """
    store = Store(collection)
    record = store.record(id)
    with job(threads, progress, output) as bar:
        bar.part(0, 0.2, "Reading the scan")
        image, labels = store.image(record), store.labels(record) if record.labels else None
        fixed = None if align_to is None else as_image(align_to)
        if fixed is not None:
            bar.part(0.2, 0.4, "Aligning")
            to_stored = PointMap((fit_affine(*comparable(examined_scan(fixed), prepared_scan(store, record)))[0],))
            image = resample(image, fixed.grid, to_stored, bar.part(0.4, 0.5, "Resampling"))
            labels = labels and resample(labels, fixed.grid, to_stored, bar.part(0.5, 0.9, "Resampling"))
        result = StoredScan(image, labels, fixed.notes if fixed else ())
        if output is None:
            return result
        bar.part(0.9, 1, "Writing")
        return with_remarks(result, publish(output, "export", partial(_write, result), ("labels.nii.gz", "names.csv")))


def _write(scan: StoredScan, folder: Path) -> None:
    """Write the scan's image and, if it has them, its labels and their names into the folder."""
    write_volume(scan.image, folder / "image.nii.gz")
    if labels := scan.labels:
        write_volume(labels, folder / "labels.nii.gz")
        write_label_names(folder / "names.csv", labels, label_values(labels.source, labels.voxels))
