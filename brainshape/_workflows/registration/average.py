"""The mean of a group of scans, registered to a template."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.resample import resample
from ..._core.results import Result
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, check_volume_output, write_volume
from ..._kernels.filters import gaussian
from ..._kernels.sampling import sample, within
from ..._methods.head.examination import examined_scan
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import poor_fit
from ..derived.pairs import Pairs
from ..derived.prepared import prepared_scan
from ..inputs.arguments import as_image
from ..inputs.choices import REGISTRATIONS, check_choice
from ..jobs.running import job, side_by_side
from .scales import check_tissues, chosen_scales


@dataclass(frozen=True)
class Average(Result):
    """The result of `average`.

    Attributes:
        image: On the template's grid. Each scan's 1st and 99th percentiles count as 30 and 230.
        sharpness: The mean's gradient within the template's anatomy, as a share of the registered scans' own. It is 1
            if their edges coincide.
        scans: How many were averaged.
    """

    image: Image
    sharpness: float
    scans: int
    warnings: tuple[Remark, ...]


def average(
    template: ImageLike,
    collection: PathLike,
    output: PathLike | None = None,
    *,
    method: str = "fast",
    scales: PathLike | int | Sequence[int] | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Average:
    """Register every scan of a collection to a template, and take their mean. A better method makes it sharper.

    Args:
        template: The scan whose space the mean lies in.
        collection: A folder made by `add`.
        output: A file for the mean.
        method: As for `register`.
        scales: As for `register`.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The mean image and its sharpness.

    Raises:
        InputError: If the template cannot be read, or the collection is empty.

    Examples:
        >>> brainshape.average("cohort/target.nii.gz", "collection", method="affine").scans
        8
    """
    check_choice("method", method, REGISTRATIONS)
    store = Store(collection)
    if not (records := sorted(store.catalogue.scans.values(), key=lambda record: record.image)):
        raise InputError(store.folder, "the collection has no scan", "Add some")
    check_volume_output(output)
    with job(threads, progress) as bar:
        reading = bar.part(0, 0.03, "Reading")
        image = as_image(template)
        fixed = examined_scan(image)
        pairs = Pairs(store, method, scales=chosen_scales(scales, method, fixed, image))
        if method == "hammer":
            tissue_centres(fixed, image.source)
            check_tissues(store, records, reading)

        def moved(record: Record, part: Progress) -> tuple[np.ndarray, np.ndarray, bool]:
            """A scan's voxels on the template's work grid, which of those it covers, and whether it fits poorly."""
            scan = prepared_scan(store, record)
            found = pairs.between(fixed, scan, part)
            positions = found.positions(fixed.grid, scan.grid)
            return sample(scan.voxels, positions), within(positions, scan.grid.shape), poor_fit(found)

        total, count = np.zeros((2, *fixed.grid.shape), np.float32)
        contrast, warnings = 0.0, list(image.notes)
        with (
            pairs.using([pairs.name(fixed.key, record.image) for record in records], fixed.voxels.size),
            closing(side_by_side(moved, records, bar.part(0.03, 0.95, "Registering"))) as results,
        ):
            for record, (voxels, seen, poor) in zip(records, results, strict=True):
                total += voxels * seen
                count += seen
                contrast += _mean_gradient(voxels, fixed) / len(records)
                if poor:
                    warnings.append(Remark("poor_fit", f"{record.id!r} fits the template poorly."))
        mean = total / np.maximum(count, 1)
        result = resample(Image(mean, fixed.grid), image.grid, progress=bar.part(0.95, 1, "Writing"))
        if output is not None:
            warnings += publish_file(output, lambda path: write_volume(result, path))
        return Average(result, _mean_gradient(mean, fixed) / max(contrast, 1e-6), len(records), tuple(warnings))


def _mean_gradient(voxels: np.ndarray, template: PreparedScan) -> float:
    """The mean length of the intensity gradient, per voxel, within the template's anatomy. It measures sharpness."""
    slopes = np.gradient(gaussian(voxels, 0.7))  # or the noise, which any mean loses, would count as detail
    return float(np.sqrt(sum(slope[template.mask] ** 2 for slope in slopes)).mean(dtype=float))
