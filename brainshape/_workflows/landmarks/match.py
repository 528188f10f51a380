"""Finding one scan's landmarks on another."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from ..._core.progress import SILENT, Progress, ProgressCallback
from ..._core.remarks import Remark, some_of
from ..._core.results import Result
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..._files.points.landmarks import check_landmark_output, write_landmarks
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import Correspondence, fit_warnings, in_one_contrast, poor_fit, register_pair
from ..._methods.wavelet_attributes.matching import FLAG_BELOW, Matcher
from ..._methods.wavelet_attributes.models import LandmarkModel
from ..._methods.wavelet_attributes.opinions import reliability_of
from ..._methods.wavelet_attributes.refinement import View, place
from ..derived.heads import prepared_pair
from ..derived.landmark_views import SCHEDULE, agreeing_views, described, registered_views, twin_points
from ..derived.pairs import Pairs
from ..derived.sides import turned_among
from ..inputs.arguments import read_pair
from ..inputs.choices import MATCHES, MODEL_MATCHES, check_choice
from ..inputs.points import as_landmarks, check_within, listed, only_placed
from ..jobs.running import job
from .detours import detours
from .model_file import read_model
from .sources import stored_sources

_MOST_RESCALING = 4.5


@dataclass(frozen=True)
class Matches(Result):
    """The result of `match`.

    Attributes:
        landmarks: On the subject, in the order given. Each description holds the reliability, any flag and error bar.
        reliability: From 0 to 1 for each landmark. Under "refined", it is 0.5 where a human's error bar is 4.5 mm.
        flagged: Whether each is doubtful.
        warnings: What the user should know, such as which landmarks to check.
        error_mm: Under "refined", each point's error bar: nine in ten true points lie within it. Otherwise None.
    """

    landmarks: Landmarks
    reliability: tuple[float, ...]
    flagged: tuple[bool, ...]
    warnings: tuple[Remark, ...]
    error_mm: tuple[float | None, ...] = ()

    def to_pandas(self) -> Any:
        """The landmarks' `pandas.DataFrame`, with the columns reliability, flagged and error_mm."""
        return self.landmarks.to_pandas().assign(
            reliability=self.reliability, flagged=self.flagged, error_mm=self.error_mm or None
        )


def match(
    image: ImageLike,
    landmarks: Landmarks | PathLike,
    subject: ImageLike,
    output: PathLike | None = None,
    *,
    model: PathLike | None = None,
    method: str = "refined",
    collection: PathLike | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Matches:
    """Find the points of a subject that correspond to the landmarks of an image.

    Args:
        image: The scan that the landmarks were placed on.
        landmarks: They must lie within the image. Any that is not placed is left out.
        subject: The scan to find them on.
        output: A .mrk.json or .fcsv file for the result.
        model: A file from `learn_landmarks`, for landmarks of the same names.
        method: "refined" improves on "registration" by attributes. "direct", "pca" and "shape" are Xue's schemes, which
            start from "affine"; the last two need a model.
        collection: For "refined": scans of the same anatomy. Those with landmarks of these names are sources too. If
            there are none, the landmarks are also carried through the others.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The points on the subject, with their reliabilities and error bars.

    Raises:
        InputError: If an input cannot be read, a point lies outside the image, or the method lacks its model.

    Examples:
        >>> found = brainshape.match("cohort/atlas1.nii.gz", "cohort/atlas1.mrk.json", "cohort/target.nii.gz")
        >>> found.landmarks.names == brainshape.read_landmarks("cohort/atlas1.mrk.json").names
        True
    """
    check_choice("method", method, MATCHES)
    if model is None and method in MODEL_MATCHES:
        raise InputError("model", f"the method {method!r} needs one", "Make it with `brainshape learn landmarks`")
    if collection is not None and method != "refined":
        raise InputError("collection", f"the method {method!r} uses none", "Leave it out, or choose the method refined")
    store = None if collection is None else Store(collection)
    check_landmark_output(output)
    given = as_landmarks(landmarks)
    learned, given = None if model is None else read_model(model, given), only_placed(given)
    with job(threads, progress) as bar:
        images = read_pair(image, subject, bar.part(0, 0.1, "Reading"))
        check_within(given, images[0])
        scan, other = prepared_pair(images, bar.part(0.1, 0.2, "Finding the anatomy"))
        if learned and not 1 / _MOST_RESCALING < learned.spacing_mm / scan.spacing_mm < _MOST_RESCALING:
            cause = (
                f"it was learned on voxels of {learned.spacing_mm:.3g} mm, and the scan's are {scan.spacing_mm:.3g} mm"
            )
            raise InputError(model, cause, "Learn it again from scans like this one")
        matching, error_mm = bar.part(0.2, 1), None
        if method == "refined":
            points_lps, error_mm, remarks = _refined(scan, given, other, learned, store, matching)
            reliability = reliability_of(error_mm, other.grid)
        else:
            points_lps, reliability, remarks = _by_one_scheme(scan, given, other, learned, method, matching)
    beyond = ~images[1].grid.contains(points_lps)
    reliability[beyond] = 0
    flagged = (reliability < FLAG_BELOW).tolist()
    bars = [None if error_mm is None or outside else float(error_mm[n]) for n, outside in enumerate(beyond)]
    firsts = (f"reliability {value:.2f}" for value in reliability)
    result = Landmarks(given.names, points_lps, tuple(map(described, firsts, flagged, bars, given.descriptions)))
    warnings = [*images[0].notes, *images[1].notes, *given.notes, *remarks, *turned_among(images, (scan, other))]
    if beyond.any():
        text = f"These landmarks fall outside {images[1].source}: {listed(given, beyond)}."
        warnings.append(Remark("doubtful_landmarks", text))
    if any(flagged):
        warnings.append(
            Remark("doubtful_landmarks", f"Check these doubtful landmarks: {listed(given, np.array(flagged))}.")
        )
    if output is not None:
        warnings += publish_file(output, lambda path: write_landmarks(result, path))
    return Matches(result, tuple(reliability.tolist()), tuple(flagged), tuple(warnings), tuple(bars))


def _by_one_scheme(
    scan: PreparedScan,
    given: Landmarks,
    subject: PreparedScan,
    model: LandmarkModel | None,
    method: str,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, list[Remark]]:
    """The (n, 3) points by a registration alone or by one of Xue's schemes, and their reliabilities by the way back."""
    stage = "fast" if method == "registration" else "affine"
    found = register_pair(scan, subject, stage, progress.part(0, 0.4, "Registering"))
    matcher = Matcher(*in_one_contrast(scan, subject, found), found.first_to_second, model)
    starts = matcher.frame.index(given.points_lps)
    if method in ("registration", "affine"):
        moved_lps = found.move(given.points_lps)
    else:
        moved_lps = matcher.subject_lps(matcher.forward(starts, method, progress.part(0.5, 0.9, "Matching")))
    pairs = list(zip(starts, matcher.subject_index(moved_lps), strict=True))
    backward_mm = np.array([matcher.backward_mm(*pair) for pair, _ in progress.part(0.9, 1).each(pairs)])
    return moved_lps, matcher.reliability(backward_mm), fit_warnings(found)


def _refined(
    scan: PreparedScan,
    given: Landmarks,
    subject: PreparedScan,
    model: LandmarkModel | None,
    store: Store | None,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, list[Remark]]:
    """The (n, 3) points from the scan and from a collection's sources, and their error bars in mm."""
    stored, remarks = store.consistently(partial(stored_sources, store, given, scan, subject)) if store else ([], [])

    def register(source: PreparedScan, other: PreparedScan, part: Progress, mirrored: bool) -> Correspondence:
        if store and source is not scan:
            return Pairs(store, SCHEDULE).between(source, other, part, mirrored)
        return register_pair(source, other, SCHEDULE, part, mirrored)

    sources = [(scan, given.points_lps), *((one.scan, one.points_lps) for one in stored)]
    split = 0.4 if store and not stored else 0.85
    (first, *others), mirrors = registered_views(
        sources, twin_points(given), subject, register, progress.part(0, split, "Registering")
    )
    first = first or View(scan, register(scan, subject, SILENT, False), given.points_lps)  # which says why it failed
    fitting = {one.id: view for one, view in zip(stored, others, strict=True) if view and not poor_fit(view.to_subject)}
    if unfit := [one.id for one in stored if one.id not in fitting]:
        remarks.append(
            Remark("poor_fit", f"These sources fit the subject poorly, and were left out: {some_of(unfit)}.")
        )
    views, differing = agreeing_views({given.source: first} | fitting, mirrors, given.names, subject)
    if not np.isfinite([view.points_lps for view in views]).any(axis=0).all():  # only the given scan has them all
        views.append(first)
    carried = []
    if store and not stored:
        carrying = progress.part(split, 0.85, "Registering the collection's scans")
        if not (
            carried := list(store.consistently(partial(detours, store, scan, subject, given.points_lps, carrying)))
        ):
            text = f"No other scan of {store.folder} fits both scans, so the landmarks were matched directly."
            remarks.append(Remark("matched_directly", text))
    energy = None
    if model:
        found = first.to_subject
        energy = Matcher(*in_one_contrast(scan, subject, found), found.first_to_second, model).model_energies
    placed = place(subject, views, progress.part(0.85, 1, "Matching"), carried, energy)
    return *placed, [*fit_warnings(first.to_subject), *remarks, *differing]
