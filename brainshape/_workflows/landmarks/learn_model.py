"""Learning a model of landmarks from a collection."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.grid import apply_matrix
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._files.disk.atomic import check_output_file
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..._methods.head.examination import examined_scan
from ..._methods.registration import poor_fit, register_pair
from ..._methods.wavelet_attributes.frames import attribute_weights, frame_of
from ..._methods.wavelet_attributes.models import FEWEST_SCANS, LandmarkModel, fit_attributes, fit_shape
from ..derived.prepared import prepared_scan
from ..inputs.arguments import as_image
from ..inputs.points import as_landmarks, check_names, check_within, common_points, has_landmarks, only_placed
from ..jobs.running import job, side_by_side
from .model_file import write_model


@dataclass(frozen=True)
class LearnedLandmarks(Result):
    """The landmarks' names, the ids of the collection's scans that were learned from, and any warnings."""

    names: tuple[str, ...]
    scans: tuple[str, ...]
    warnings: tuple[Remark, ...]


def learn_landmarks(
    collection: PathLike,
    output: PathLike,
    *,
    image: ImageLike | None = None,
    landmarks: Landmarks | PathLike | None = None,
    name: str = "landmarks",
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> LearnedLandmarks:
    """Learn how landmarks look and how they lie to each other, for `match`.

    Args:
        collection: Without `image`, its scans that have landmarks are learned from.
        output: The model's file.
        image: A scan whose `landmarks` are carried by registration to all the collection's scans, and learned there.
        landmarks: Those of `image`.
        name: What the collection calls the landmarks: the column of the table that they were added by.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The landmarks' names, and the scans that were learned from.

    Raises:
        InputError: If there are fewer than three usable scans, or their landmarks have different names.

    Examples:
        >>> rows = [{"image": f"cohort/atlas{n}.nii.gz", "landmarks": f"cohort/atlas{n}.mrk.json"} for n in (1, 2, 3)]
        >>> _ = brainshape.add("marked", rows)
        >>> brainshape.learn_landmarks("marked", "model.npz").scans
        ('atlas1', 'atlas2', 'atlas3')
    """
    if (image is None) != (landmarks is None):
        raise InputError("image and landmarks", "only one of them is given", "Give both or neither")
    check_output_file(output)
    store = Store(collection)
    records = list(store.catalogue.scans.values())
    if image is None:
        records = [r for r in records if has_landmarks(r, name)]
    records = list({record.image: record for record in records}.values())
    with job(threads, progress) as bar:
        placed: dict[str, Landmarks] = {}
        if image is None or landmarks is None:
            remedy = "Add landmarked scans, or give one with --image and --landmarks"
            _check_enough(collection, len(records), f"different scans with {name!r}", remedy)
            placed, warnings = _stored_landmarks(store, records, name, bar.part(0, 0.1, "Checking the landmarks"))
            first, *records = (record for record in records if record.id in placed)
            given, reference, used = placed[first.id], prepared_scan(store, first), [first.id]
        else:
            given, template = only_placed(as_landmarks(landmarks)), as_image(image)
            check_names(given, given.names, given.source)
            check_within(given, template)
            reference, used, warnings = examined_scan(template), [], [*template.notes, *given.notes]
            records = [record for record in records if record.image != reference.key]
            _check_enough(collection, len(records) + 1, "different scans, counting the image", "Add more scans")
        frame = frame_of(reference)
        own = frame.attributes(reference)

        def observe(record: Record, part: Progress) -> tuple[np.ndarray, np.ndarray] | None:
            """A scan's landmarks in the reference's space, and their attribute vectors. None if it fits poorly."""
            scan = prepared_scan(store, record)
            found = register_pair(reference, scan, "affine" if placed else "fast", part)
            if poor_fit(found):
                return None
            there_lps = placed[record.id].points_lps if placed else found.move(given.points_lps)
            here_lps = apply_matrix(np.linalg.inv(found.first_to_second), there_lps)
            return here_lps, frame.attributes(scan, found.first_to_second).at(frame.index(here_lps))

        seen = [(given.points_lps, own.at(frame.index(given.points_lps)))]
        for record, one in zip(records, side_by_side(observe, records, bar.part(0.1, 1, "Learning")), strict=True):
            if one is None:
                warnings.append(Remark("scans_left_out", f"{record.id} fits {given.source} poorly, and was left out."))
            else:
                seen.append(one)
                used.append(record.id)
        _check_enough(collection, len(seen), f"scans that fit {given.source}", "Add scans of the same contrast")
        points_lps, vectors = map(np.array, zip(*seen, strict=True))
        weights, gaussians = fit_attributes(vectors, attribute_weights(frame, reference, own))
        shape = fit_shape(points_lps, frame.spacing_mm)
    model = LandmarkModel(given.names, frame.spacing_mm, frame.intensities, weights, gaussians, shape)
    warnings += publish_file(output, lambda path: write_model(model, path))
    return LearnedLandmarks(given.names, tuple(used), tuple(warnings))


def _check_enough(collection: PathLike, count: int, what: str, remedy: str) -> None:
    """Refuse a collection with too few scans for a model. `what` names the scans that were counted."""
    if count < FEWEST_SCANS:
        raise InputError(collection, f"it has {count} {what}, and a model needs {FEWEST_SCANS}", remedy)


def _stored_landmarks(
    store: Store, records: list[Record], name: str, progress: Progress
) -> tuple[dict[str, Landmarks], list[Remark]]:
    """Read these scans' landmarks by id, all placed, in one order and within their images, with any warnings."""
    lists = {record.id: store.landmarks(record, name) for record in records}
    placed, warnings = common_points(lists, FEWEST_SCANS, keep_points=True)
    for scan_id, _ in progress.each(list(placed)):
        check_within(placed[scan_id], store.image(store.record(scan_id)))
    return placed, warnings
