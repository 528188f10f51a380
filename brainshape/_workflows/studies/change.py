"""How each structure's volume changed between the visits of one person."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._collection.cache import PairCache
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image, Label, LabelMap, content_key
from ..._core.pointmap import PointMap
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import CHECK, FAIL, NOTE, PASS, Remark, some_of
from ..._core.resample import resample
from ..._core.results import Table, rounded, with_remarks
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, write_volume
from ..._files.tables.delimited import write_table
from ..._files.tables.label_names import write_color_table
from ..._methods.fusion.labels import prepare_labels
from ..._methods.fusion.volumes import shares_within
from ..._methods.preparation.illness import as_if_sound
from ..._methods.registration import register_pair
from ..._methods.visits.halfway import Halfway, Visit, halfway
from ..derived.heads import stripped
from ..derived.names import digest
from ..derived.sides import turned_among
from ..derived.sums import covers_brain, is_doubtful, sums_of
from ..inputs.arguments import as_scan
from ..inputs.choices import CONTRASTS
from ..inputs.options import LabellingOptions
from ..jobs.running import job, side_by_side
from ..pipeline.checks import MOTION
from ..pipeline.doubts import reasons_of
from ..pipeline.evidence import level_of
from ..pipeline.examine import examine
from ..pipeline.job import LabellingJob, started_job
from ..pipeline.provenance import Provenance
from ..pipeline.result import ScanOutcome
from ..pipeline.stages import label_scan
from ..results.scan_files import COLORS
from ..results.scan_record import ScanRecord, write_record
from .change_report import change_report
from .result import Change, RegionChange

_REVISION = 1
"""Raise it with any change to the results, so that a cohort's people are measured again."""
_SAME_PERSON = 0.6  # of `Halfway.likeness`
_OTHER_VOXELS = 1.25
_OTHER_SIZE = 5.0  # percent of the whole brain
_UNKNOWN_SHARE = 0.05  # of a structure


def change(
    collection: PathLike,
    visits: Sequence[ImageLike],
    output: PathLike | None = None,
    *,
    contrast: str = CONTRASTS[0],
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Change:
    """Label the mean of a person's visits once, and measure each structure's change from their deformations.

    No visit is favoured, so the reverse order gives exactly the reciprocal.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        visits: Two or more scans of one person and of one contrast, from the earliest to the latest.
        output: A folder for change.csv, change.nii.gz, halfway.nii.gz, labels.nii.gz and report.html.
        contrast: As for `segment`, for every visit.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        Each structure's volume at each visit, and its change from the first to the last.

    Raises:
        InputError: If there are fewer than two visits, one cannot be read, or they differ in contrast.

    Examples:
        >>> result = brainshape.change("collection", ["cohort/target.nii.gz", "cohort/target.nii.gz"])
        >>> {round(region.change_percent, 2) + 0 for region in result.regions}
        {0.0}
    """
    if len(given := one_or_more(visits)) < 2:
        raise InputError("visits", f"there are too few ({len(given)})", "Give two or more scans of one person")
    options, store = LabellingOptions(contrast=contrast), Store(collection)
    store.atlases()
    with job(threads, progress, output) as bar:
        images = list(side_by_side(lambda one, _: as_scan(one), given, bar.part(0, 0.02, "Reading the visits")))
        with started_job(store, options, bar.part(0.02, 0.02), PairCache(store.folder, writable=False)) as labelling:
            return measure_change(labelling, images, output, bar.part(0.02, 1), labelling.closing_remarks)


def visits_provenance(labelling: LabellingJob, keys: Sequence[str]) -> Provenance:
    """How the change between the visits with these content keys is measured."""
    return replace(labelling.provenance, image=keys[0], inputs=digest(keys, _REVISION))


def measure_change(
    labelling: LabellingJob,
    images: Sequence[Image],
    output: PathLike | None,
    progress: Progress,
    closing_remarks: Callable[[], Sequence[Remark]] = tuple,
) -> Change:
    """Measure one person's change, and write it into any `output` folder."""
    # They are taken in an order of their own, so that the given one cannot matter.
    keys = [content_key(image) for image in images]
    order = np.argsort(keys, kind="stable")
    ordered, back = [images[n] for n in order], np.argsort(order)
    found = list(side_by_side(partial(_visit, labelling), ordered, progress.part(0, 0.1, "Finding the brain")))
    aligning = progress.part(0.1, 0.13, "Aligning the visits")
    matrices = [np.eye(4), *side_by_side(partial(_rigid, found[0]), found[1:], aligning)]
    middle = halfway(found, matrices, progress.part(0.13, 0.45, "Measuring the change"))
    labelled = label_scan(replace(labelling, takes_masks=False), middle.image, progress.part(0.45, 0.95)).result
    labels, ratios = labelled.labels, [middle.volume_ratios[n] for n in back]
    measuring = list(_measuring_remarks(labels, middle, middle.drifts[back]))
    doubtful = {*(n for remark in measuring for n in remark.labels), *reasons_of(labelled.remarks)}
    mm3_by_label = {n: mm3[back] for n, mm3 in _volumes_mm3(labels, middle).items()}
    regions, sums = _regions(labels, mm3_by_label, doubtful, covers_brain(labelled.remarks))
    percent = np.round(100 * (ratios[-1] / np.maximum(ratios[0], 0.01) - 1), 1) * (labels.voxels != 0)
    result = Change(regions, sums, middle.image, labels, Image(percent, labels.grid, source="the change"), PASS, (), ())
    remarks = [*_check_visits(found, middle.likeness, keys, (sums or regions)[0]), *labelled.remarks, *measuring]
    result = with_remarks(result, [*remarks, *(note for image in images for note in image.notes), *closing_remarks()])
    if output is None:
        return result
    progress.part(0.95, 1, "Writing the results")
    outcome = ScanOutcome("", "", False, {}, qc=result.qc, contrast=labelled.contrast, doubtful=tuple(sorted(doubtful)))
    record = ScanRecord("change", visits_provenance(labelling, keys), with_remarks(outcome, result.remarks))
    record = replace(record, doubtful_sums=[one.name for one in sums if one.doubtful])
    visits = [
        resample(image, labels.grid, PointMap((middle.to_visits[n],))) for image, n in zip(images, back, strict=True)
    ]
    write = partial(_write, result, visits, record)
    return with_remarks(result, publish(output, "change", write))


def _visit(job: LabellingJob, image: Image, progress: Progress) -> Visit:
    """A visit with its brain alone as the foreground, among whole-head atlases too, since the jaw and the neck move."""
    scan = examine(job.store, image, progress, contrast=job.options.contrast).scan
    scan = stripped(image, scan) if scan.whole_head else scan
    # "other" is said of the atlases, and not of the other visits.
    scan = scan if job.options.contrast == "auto" else replace(scan, contrast="same")
    return Visit(image, scan, stripped=not (scan.anatomy and scan.anatomy.head))


def _rigid(first: Visit, other: Visit, progress: Progress) -> np.ndarray:
    """The 4 x 4 rigid map from the first visit to another, which must have its contrast."""
    scans = [as_if_sound(one.scan, lesions=False, damage=False) for one in (first, other)]  # a cut is no outline
    if (found := register_pair(scans[0], scans[1], "rigid", progress)).repainted:
        cause = f"it has another contrast than {first.image.source}, or shows something else"
        remedy = "Give scans of one person in one contrast. If these are, name it with --contrast"
        raise InputError(other.image.source, cause, remedy)
    return found.first_to_second


def _volumes_mm3(labels: LabelMap, middle: Halfway) -> dict[int, np.ndarray]:
    """Each label's volume at each visit, from that visit's deformation and the tissue that it has lost."""
    prepared, places = prepare_labels(labels, labels.grid), middle.conversion.places
    indices, sizes = prepared.indices.copy(), []
    converted = middle.conversion.labels_at_each(middle.image, prepared.indices)
    for ratio, own in zip(middle.volume_ratios, converted, strict=True):
        indices.put(places, own)
        sizes.append(np.bincount(indices.ravel(), ratio.ravel(), len(prepared.values)) * labels.grid.voxel_volume_mm3)
    return {value: mm3 for value, mm3 in zip(prepared.values.tolist(), np.transpose(sizes), strict=True) if value}


def _regions(
    labels: LabelMap, mm3_by_label: Mapping[int, np.ndarray], doubtful: Container[int], whole_brain: bool
) -> tuple[Table[RegionChange], Table[RegionChange]]:
    """A row for each label, and one for each sum."""

    def region(label: int | None, name: str, members: Sequence[int]) -> RegionChange:
        sizes_mm3 = np.array([mm3_by_label[n] for n in members])
        unsure = is_doubtful(np.array([n in doubtful for n in members]), sizes_mm3.mean(axis=1))
        mm3 = sizes_mm3.sum(axis=0)
        first, last = np.maximum(mm3[[0, -1]], labels.grid.voxel_volume_mm3 / 100)  # it may be gone at a visit
        return RegionChange(label, name, float(100 * (last / first - 1)), tuple(mm3.tolist()), bool(unsure))

    sums = sums_of({value: labels.table.get(value, Label(labels.name(value))) for value in mm3_by_label}, whole_brain)
    return (
        Table(region(value, labels.name(value), [value]) for value in mm3_by_label),
        Table((region(None, name, members) for name, members in sums.items()), RegionChange),
    )


def _measuring_remarks(labels: LabelMap, middle: Halfway, drifts: np.ndarray) -> Iterator[Remark]:
    """Say which labels are cut or damaged in a visit, and what drift of scale was taken out."""
    cut, damaged = (
        [label for label, share in shares_within(labels, mask).items() if share > _UNKNOWN_SHARE]
        for mask in (middle.unknown, middle.damaged)
    )
    if cut:
        text = "A visit lacks a part of these structures, so only the rest was measured"
        yield Remark("visit_cut", f"{text}: {some_of([*map(labels.name, cut)], 6)}.", CHECK, cut)
    if damaged:
        text = "A visit shows a cavity, a stroke, a tumour or a void in these structures"
        yield Remark("visit_damaged", f"{text}: {some_of([*map(labels.name, damaged)], 6)}.", CHECK, damaged)
    if drifts.any():
        text = (
            f"The volume of the skull changed by {100 * np.expm1(drifts[-1] - drifts[0]):+.2f}%. That was taken for "
            "the scanner's drift, and taken out of every change. For a growing child, add it back."
        )
        yield Remark("scale_corrected", text, NOTE)


def _check_visits(
    visits: Sequence[Visit], likeness: Sequence[float], keys: Sequence[str], whole: RegionChange
) -> Iterator[Remark]:
    """Are these comparable scans of one person? `likeness` is that of each later visit to the first."""
    first = visits[0].image
    for visit, alike in zip(visits[1:], likeness, strict=True):
        both = f"{first.source} and {visit.image.source}"
        if alike < _SAME_PERSON:
            text = f"{both} seem to be of different people: their folds correlate at only {alike:.2f}."
            yield Remark("different_people", text, FAIL)
        ratios = np.sort(first.grid.spacing_mm) / np.sort(visit.image.grid.spacing_mm)
        if np.abs(np.log(ratios)).max() > np.log(_OTHER_VOXELS):
            text = f"{both} have voxels of different sizes. A change of protocol can read as a change of volume."
            yield Remark("visits_differ", text, CHECK)
    if thick := ", ".join(visit.image.source for visit in visits if visit.scan.slice_axis is not None):
        yield Remark(
            "thick_slices", f"The slices of {thick} are thick, so changes of a few percent may be noise.", CHECK
        )
    for visit in visits:
        if visit.scan.anatomy and (level := level_of(visit.scan.anatomy.motion, MOTION)):
            yield Remark("motion", f"{visit.image.source} is blurred, as when the head moves.", level)
    if len({visit.stripped for visit in visits}) > 1:
        text = "Some visits are stripped and some are whole heads. Give them all in the same form."
        yield Remark("visits_differ", text, CHECK)
    if len({bool(visit.scan.anatomy and visit.scan.anatomy.enhanced) for visit in visits}) > 1:
        text = "Only some visits seem to have a contrast agent, which can read as a change of the cortex."
        yield Remark("visits_differ", text, CHECK)
    yield from turned_among([visit.image for visit in visits], [visit.scan for visit in visits])
    if len(set(keys)) < len(keys):
        yield Remark("same_visit", "Two of the visits are the very same scan.", CHECK)
    if whole.label is None and abs(whole.change_percent) > _OTHER_SIZE:
        text = f"All labels together changed by {whole.change_percent:+.0f}%. Check the voxel sizes in the headers."
        yield Remark("large_change", text, CHECK)


def _write(result: Change, visits: Sequence[Image], record: ScanRecord, folder: Path) -> None:
    """Write the table, the three images, the report and the record. The `visits` lie half-way, but are not deformed."""
    header = ["label", "name", "change_percent", *(f"visit{n + 1}_mm3" for n in range(len(visits)))]
    rows = (
        [one.label, one.name, round(one.change_percent, 3), *(rounded(mm3, 2) for mm3 in one.volumes_mm3)]
        for one in (*result.regions, *result.sums)
    )
    write_table(folder / "change.csv", header, rows)
    image = replace(result.image, voxels=np.round(result.image.voxels))
    for name, volume in (("halfway", image), ("labels", result.labels), ("change", result.change_percent)):
        write_volume(volume, folder / f"{name}.nii.gz")
    write_color_table(folder / COLORS, result.labels, (one.label or 0 for one in result.regions))
    (folder / "report.html").write_text(change_report(result, visits, record.provenance), encoding="utf-8")
    write_record(folder, record)
