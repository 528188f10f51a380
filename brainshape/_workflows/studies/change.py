"""How each structure's volume changed between the visits of one person."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.image import Image, Label, LabelMap, content_key
from ..._core.progress import Progress, ProgressCallback
from ..._core.results import Table, rounded, with_remarks
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike, write_volume
from ..._files.tables.delimited import write_table
from ..._methods.preparation.work_grid import prepare
from ..._methods.registration import Correspondence, register_pair
from ..._methods.visits.halfway import Visit, halfway
from ..collection.upgrade import upgrade
from ..derived.heads import prepared_like
from ..inputs.arguments import as_image
from ..jobs.running import job, side_by_side
from ..pipeline.quality import CHECK, FAIL, VERDICTS
from ..pipeline.stages import Labeller
from .change_report import change_report
from .regions import sums_of
from .result import Change, RegionChange

_SAME_PERSON = 0.6  # of `Halfway.likeness`
_OTHER_VOXELS = 1.25
_OTHER_SIZE = 5.0  # percent of the whole brain


def change(
    collection: PathLike,
    visits: Sequence[ImageLike],
    output: PathLike | None = None,
    *,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Change:
    """Label the mean of a person's visits once, and measure each structure's change from their deformations.

    No visit is favoured, so the reverse order gives exactly the reciprocal.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        visits: Two or more scans of one person and of one contrast, from the earliest to the latest.
        output: A folder for change.csv, change.nii.gz, halfway.nii.gz, labels.nii.gz and report.html.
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
    labeller = Labeller(Store(collection), keeps_pairs=False)
    check_output_folder(output)
    with job(threads, progress) as bar:
        images = list(side_by_side(lambda one, _: as_image(one), given, bar.part(0, 0.02, "Reading the visits")))
        warnings = [*(note for image in images for note in image.notes), *upgrade(labeller.store, bar.part(0.02, 0.02))]
        # They are taken in an order of their own, so that the given one cannot matter.
        keys = [content_key(image) for image in images]
        order = np.argsort(keys, kind="stable")
        ordered = [images[n] for n in order]
        found = list(side_by_side(partial(_visit, labeller.store), ordered, bar.part(0.02, 0.12, "Finding the brain")))
        rigid = list(side_by_side(partial(_rigid, found[0]), found[1:], bar.part(0.12, 0.15, "Aligning the visits")))
        matrices = [np.eye(4), *(one.first_to_second for one in rigid)]
        middle = halfway(found, matrices, bar.part(0.15, 0.45, "Measuring the change"))
        labelled = labeller.label(middle.image, bar.part(0.45, 0.95))[0]
        ratios = [middle.volume_ratios[n] for n in np.argsort(order)]
        regions, sums = _regions(labelled.labels, ratios)
        doubts = sorted(
            _doubts(found, middle.likeness, keys, (sums or regions)[0]), key=lambda one: -VERDICTS.index(one[0])
        )
        percent = np.round(100 * (ratios[-1] / np.maximum(ratios[0], 0.01) - 1), 1) * (labelled.labels.voxels != 0)
        result = Change(
            regions,
            sums,
            middle.image,
            labelled.labels,
            Image(percent, middle.image.grid, source="the change"),
            max([labelled.qc, *(qc for qc, _ in doubts)], key=VERDICTS.index),
            (*(doubt for _, doubt in doubts), *labelled.warnings, *warnings),
            labelled.notes,
        )
        if output is None:
            return result
        bar.part(0.95, 1, "Writing the results")
        return with_remarks(
            result, publish(output, "change", partial(_write, result, [image.source for image in images]))
        )


def _visit(store: Store, image: Image, progress: Progress) -> Visit:
    subject = prepared_like(store, image, None, progress)
    if (head := subject.head) is None:
        return Visit(image, subject.scan, stripped=True)
    # Among whole-head atlases too, since the jaw and the neck move.
    brain = head.find_brain((), progress) if head.brain is None else None
    return Visit(image, subject.scan if brain is None else prepare(image, brain), stripped=False)


def _rigid(first: Visit, other: Visit, progress: Progress) -> Correspondence:
    if (found := register_pair(first.scan, other.scan, "rigid", progress)).repainted:
        cause = f"it has another contrast than {first.image.source}, or shows something else"
        raise InputError(other.image.source, cause, "Give scans of one person in one contrast, such as all T1")
    return found


def _regions(labels: LabelMap, ratios: Sequence[np.ndarray]) -> tuple[Table[RegionChange], Table[RegionChange]]:
    inside = labels.voxels != 0
    values, index = np.unique(labels.voxels[inside], return_inverse=True)
    sizes = np.transpose([np.bincount(index, ratio[inside]) for ratio in ratios]) * labels.grid.voxel_volume_mm3
    by_label = dict(zip(values.tolist(), sizes, strict=True))

    def region(label: int | None, name: str, mm3: np.ndarray) -> RegionChange:
        return RegionChange(label, name, float(100 * (mm3[-1] / mm3[0] - 1)), tuple(mm3.tolist()))

    sums = sums_of({value: Label(labels.name(value)) for value in by_label})
    return (
        Table(region(value, labels.name(value), mm3) for value, mm3 in by_label.items()),
        Table(
            (region(None, name, np.sum([by_label[n] for n in some], axis=0)) for name, some in sums.items()),
            RegionChange,
        ),
    )


def _doubts(
    visits: Sequence[Visit], likeness: Sequence[float], keys: Sequence[str], whole: RegionChange
) -> Iterator[tuple[str, str]]:
    first = visits[0].image
    for visit, alike in zip(visits[1:], likeness, strict=True):
        both = f"{first.source} and {visit.image.source}"
        if alike < _SAME_PERSON:
            yield FAIL, f"{both} seem to be of different people: their folds correlate at only {alike:.2f}."
        ratios = np.sort(first.grid.spacing_mm) / np.sort(visit.image.grid.spacing_mm)
        if np.abs(np.log(ratios)).max() > np.log(_OTHER_VOXELS):
            yield CHECK, f"{both} have voxels of different sizes. A change of protocol can read as a change of volume."
    if thick := [visit.image.source for visit in visits if visit.scan.slice_axis is not None]:
        yield CHECK, f"The slices of {', '.join(thick)} are thick, so changes of a few percent may be noise."
    if len({visit.stripped for visit in visits}) > 1:
        yield CHECK, "Some visits are stripped and some are whole heads. Give them all in the same form."
    if len(set(keys)) < len(keys):
        yield CHECK, "Two of the visits are the very same scan."
    if whole.label is None and abs(whole.change_percent) > _OTHER_SIZE:
        yield CHECK, f"The whole brain changed by {whole.change_percent:+.0f}%. Check the voxel sizes in the headers."


def _write(result: Change, sources: Sequence[str], folder: Path) -> None:
    header = ["label", "name", "change_percent", *(f"visit{n + 1}_mm3" for n in range(len(sources)))]
    rows = (
        [one.label, one.name, round(one.change_percent, 3), *(rounded(mm3, 2) for mm3 in one.volumes_mm3)]
        for one in (*result.regions, *result.sums)
    )
    write_table(folder / "change.csv", header, rows)
    image = replace(result.image, voxels=np.round(result.image.voxels))
    for name, volume in (("halfway", image), ("labels", result.labels), ("change", result.change_percent)):
        write_volume(volume, folder / f"{name}.nii.gz")
    (folder / "report.html").write_text(change_report(result, sources), encoding="utf-8")
