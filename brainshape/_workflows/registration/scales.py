"""Learning a template's best scales, and the file that keeps them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._collection.arrays import read_arrays, write_arrays
from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import InputError, on_failure
from ..._core.grid import Grid, index_map
from ..._core.image import Image, LabelMap
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.resample import resample
from ..._core.results import Result
from ..._files.disk.atomic import check_output_file
from ..._files.disk.outputs import publish, publish_file
from ..._files.disk.paths import PathLike, input_file
from ..._files.images.formats import ImageLike, write_volume
from ..._files.stored_formats import StoredFormat
from ..._kernels.sampling import affine_positions, sample, sample_affine
from ..._methods.head.examination import examined_scan
from ..._methods.moment_attributes.invariants import Invariants
from ..._methods.moment_attributes.scales import (
    LEAST_RADIUS,
    MOST_RADIUS,
    OURS,
    PUBLISHED,
    RESOLUTIONS,
    Criterion,
    ScaleChoice,
    Scales,
    as_scales,
    best_scales,
    fingerprint,
    invariants_at,
    lattice,
    places,
)
from ..._methods.moment_attributes.tissues import tissue_centres, tissue_intensities
from ..._methods.preparation.stored_values import without_static
from ..._methods.preparation.work_grid import PreparedScan, prepare, upright
from ..._methods.registration import poor_fit
from ..derived.pairs import Pairs
from ..derived.prepared import prepared_scan
from ..inputs.arguments import as_image
from ..jobs.running import job, side_by_side

_FORMAT = StoredFormat("brainshape scales", 1)
_LEAST_SCANS = 2


@dataclass(frozen=True)
class LearnedScales(Result):
    """The result of `learn_scales`.

    Attributes:
        scans: How many scans it learned from, besides the template.
        mean_radius: Over the brain, for "high", "middle" and "low", each in its own voxels.
    """

    scans: int
    mean_radius: dict[str, float]
    warnings: tuple[Remark, ...]


def learn_scales(
    template: ImageLike,
    output: PathLike,
    collection: PathLike | None = None,
    *,
    maps: PathLike | None = None,
    published: bool = False,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> LearnedScales:
    """Choose, for each place of a template and each resolution, the radius of HAMMER's moments (Wu et al.).

    Args:
        template: The scan that will be the fixed one.
        output: The file for `register`'s `scales`.
        collection: Scans across which the moments should agree. Without it the template alone decides.
        maps: A folder for scales_high.nii.gz, scales_middle.nii.gz and scales_low.nii.gz, on the template's grid.
        published: Choose as the paper does, from radii of 4 to 24. That suits `similarity_map`, but registers worse.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The mean radius at each resolution.

    Raises:
        InputError: If three tissues cannot be found in a scan, or too few scans fit the template.

    Examples:
        >>> sorted(brainshape.learn_scales("cohort/target.nii.gz", "scales.npz").mean_radius)
        ['high', 'low', 'middle']
    """
    store = None if collection is None else Store(collection)
    check_output_file(output)
    with job(threads, progress, maps) as bar:
        bar.part(0, 0.02, "Reading the template")
        image = as_image(template)
        scan = examined_scan(image)
        tissue_centres(scan, image.source)
        criterion, registering = PUBLISHED if published else OURS, bar.part(0.02, 0.9, "Registering" if store else None)
        samples, notes = ([], []) if store is None else _corresponding_invariants(scan, store, criterion, registering)
        scales = best_scales(scan, [criterion] * len(RESOLUTIONS), samples, bar.part(0.9, 0.97, "Choosing the scales"))
        if maps is not None:
            bar.part(0.97, 1, "Writing the maps")
            notes += publish(maps, "learn scales", partial(_write_maps, scales, scan, image))
        # The file names its template in a way that no later network can change.
        stored = _FORMAT.stamp | vars(replace(scales, template=fingerprint(prepare(image))))
        notes += publish_file(output, lambda path: write_arrays(path, stored, compress=True))
    means = dict(zip(RESOLUTIONS, scales.radii[:, places(scan)].mean(axis=1).tolist(), strict=True))
    return LearnedScales(len(samples), means, (*image.notes, *notes))


def check_tissues(store: Store, records: Sequence[Record], progress: Progress) -> None:
    """Refuse, by its id, a scan that HAMMER cannot use."""
    for record, _ in progress.each(records):
        tissue_centres(prepared_scan(store, record), f"{record.id!r} in {store.folder}")


def _corresponding_invariants(
    template: PreparedScan, store: Store, criterion: Criterion, progress: Progress
) -> tuple[list[np.ndarray], list[Remark]]:
    """Register the collection's scans to the template, and measure their moment invariants at the template's places.

    It returns an array for each scan that fits, and a warning for each that does not.
    """
    own, pairs, inside = fingerprint(template), Pairs(store, "hammer"), places(template)
    records = [record for record in store.catalogue.scans.values() if fingerprint(prepared_scan(store, record)) != own]
    if len(records) < _LEAST_SCANS:
        cause = f"scales need {_LEAST_SCANS} scans besides the template, and it has {len(records)}"
        raise InputError(store.folder, cause, "Add more, or leave it out to learn from the template alone")
    check_tissues(store, records, progress.part(0, 0.01))
    as_scales(template, None, progress.part(0.01, 0.03))  # once, before the registrations that share them

    def measure(record: Record, part: Progress) -> np.ndarray | None:
        scan = prepared_scan(store, record)
        found = pairs.between(template, scan, part)
        if poor_fit(found):
            return None
        # The moments are those of the scan after the affine alignment alone.
        aligned = Grid(template.grid.size, found.first_to_second @ template.grid.index_to_lps)
        voxels = sample_affine(tissue_intensities(scan), index_map(aligned, scan.grid), aligned.shape)
        points = found.positions(lattice(template), aligned)[:, inside].T
        return invariants_at(Invariants(np.rint(voxels).astype(np.uint8)), points, criterion.radii)

    with pairs.using([pairs.name(template.key, record.key) for record in records], template.voxels.size):
        measured = list(side_by_side(measure, records, progress.part(0.03, 1)))
    samples = [one for one in measured if one is not None]
    poor = [repr(record.id) for record, one in zip(records, measured, strict=True) if one is None]
    if len(samples) < _LEAST_SCANS:
        cause = f"too few of its scans fit the template; these do not: {', '.join(poor)}"
        raise InputError(store.folder, cause, "Check that they show the same anatomy and contrast")
    return samples, [Remark("scans_left_out", f"Left out {name}, which fits the template poorly.") for name in poor]


def _write_maps(scales: Scales, scan: PreparedScan, image: Image, folder: Path) -> None:
    """Write each resolution's chosen radii, in voxels, as an image on the template's own grid."""
    nearest = np.rint(affine_positions(index_map(scan.grid, lattice(scan)), scan.grid.shape))
    for name, radii in zip(RESOLUTIONS, scales.radii, strict=True):
        # As labels, the radii are resampled without being blended.
        labels = LabelMap((sample(radii, nearest) * scan.mask).astype(np.uint8), scan.grid)
        write_volume(Image(resample(labels, image.grid).voxels, image.grid), folder / f"scales_{name}.nii.gz")


def read_scales(path: PathLike, scan: PreparedScan, image: Image) -> Scales:
    """The scales in a file, which must have been learned for this image. `scan` is its prepared form."""
    arrays, remedy = read_arrays(input_file(path)) or {}, "Make it again with `brainshape learn scales`"
    damaged = InputError(path, "it is damaged, or not a file of scales", remedy)
    with on_failure(damaged):
        _FORMAT.check(path, arrays)
        radii, saliency, template = arrays["radii"], arrays["saliency"], str(arrays["template"])
    if (learned_on := next((one for one in _released_forms(image) if fingerprint(one) == template), None)) is None:
        raise InputError(path, "its scales were learned for another template", f"{remedy}, for this fixed scan")
    shape = (len(RESOLUTIONS), *lattice(learned_on).shape)
    if (radii.shape, radii.dtype, saliency.shape, saliency.dtype) != (shape, np.uint8, shape, np.float32):
        raise damaged
    if not (radii.min() >= LEAST_RADIUS and radii.max() <= MOST_RADIUS and np.isfinite(saliency).all()):
        raise damaged
    if not learned_on.grid.matches(scan.grid):
        nearest = np.rint(affine_positions(index_map(lattice(scan), lattice(learned_on)), lattice(scan).shape))
        radii, saliency = (np.array([sample(one, nearest) for one in v], v.dtype) for v in (radii, saliency))
    return Scales(radii, saliency, fingerprint(scan))


def _released_forms(image: Image) -> Iterator[PreparedScan]:
    """A template in each form in which a release may have learned its scales, the present one first."""
    yield prepare(image)
    yield prepare(image, plain=True)
    voxels, grid = upright(image.voxels, image.grid)
    # Release 0.1.0 measured an MP2RAGE's static on these four faces.
    faces = np.concatenate([voxels[[0, -1]], voxels[:, [0, -1]].transpose(1, 0, 2)], axis=1, dtype=float)
    yield prepare(Image(without_static(voxels, float(np.median(np.abs(np.diff(faces))))), grid), plain=True)


def chosen_scales(
    scales: PathLike | int | Sequence[int] | None, method: str, scan: PreparedScan, image: Image
) -> ScaleChoice:
    """What a user's `scales` option stands for, when this scan is the fixed one."""
    check_scales_apply(scales, method)
    if scales is None:
        return None
    if isinstance(scales, str | os.PathLike):
        return read_scales(scales, scan, image)
    return checked_radii(scales)


def check_scales_apply(scales: object, method: str) -> None:
    if scales is not None and method != "hammer":
        raise InputError("scales", f"the method {method!r} has none", "Leave them out, or choose the method hammer")


def checked_radii(given: int | Sequence[int]) -> tuple[int, int, int]:
    """Check one radius or three, in voxels, and give those of the low, the middle and the high resolution."""
    radii = np.ravel(given).tolist()
    if len(radii) not in (1, 3) or not all(isinstance(r, int) and LEAST_RADIUS <= r <= MOST_RADIUS for r in radii):
        remedy = (
            f"Give one whole radius from {LEAST_RADIUS} to {MOST_RADIUS}, or three from coarse to fine, as in 3,4,7"
        )
        raise InputError("scales", f"they are {', '.join(map(str, radii)) or 'empty'}", remedy)
    low, middle, high = radii * (3 // len(radii))
    return low, middle, high
