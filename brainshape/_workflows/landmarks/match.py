"""Finding one scan's landmarks on another."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result
from ..._files.disk.outputs import publish_file
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..._files.points.landmarks import check_landmark_output, write_landmarks
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import Correspondence, fit_warnings, in_one_contrast, register_pair
from ..._methods.wavelet_attributes.matching import FLAG_BELOW, Matcher
from ..._methods.wavelet_attributes.models import LandmarkModel
from ..._methods.wavelet_attributes.opinions import consensus, distortion_mm, likely_error_mm, spread_mm
from ..._methods.wavelet_attributes.refinement import refine
from ..derived.heads import prepared_pair
from ..derived.sides import turned_among
from ..inputs.arguments import read_pair
from ..inputs.choices import MATCHES, MODEL_MATCHES, check_choice
from ..inputs.points import as_landmarks, check_within, listed, only_placed
from ..jobs.running import job
from .detours import detours
from .model_file import read_model

_MOST_RESCALING = 4.5


@dataclass(frozen=True)
class Matches(Result):
    """The result of `match`.

    Attributes:
        landmarks: On the subject, in the order given. Each description holds the reliability and any flag.
        reliability: From 0 to 1 for each landmark. Under "refined", it is 0.5 where an error of 3 mm is likely.
        flagged: Whether each is doubtful.
        warnings: What the user should know, such as which landmarks to check.
    """

    landmarks: Landmarks
    reliability: tuple[float, ...]
    flagged: tuple[bool, ...]
    warnings: tuple[Remark, ...]

    def to_pandas(self) -> Any:
        """The landmarks' `pandas.DataFrame`, with the columns reliability and flagged."""
        return self.landmarks.to_pandas().assign(reliability=self.reliability, flagged=self.flagged)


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
        collection: For "refined": scans of the same anatomy, through which the landmarks are also carried. They need no
            landmarks of their own.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The points on the subject, with their reliabilities.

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
        stage = "fast" if method in ("refined", "registration") else "affine"
        found = register_pair(scan, other, stage, bar.part(0.2, 0.45, "Registering"))
        carrying = bar.part(0.45, 0.75 if store else 0.45, "Registering the collection's scans" if store else None)
        others = store.consistently(partial(detours, store, scan, other, given.points_lps, carrying)) if store else None
        matching = bar.part(0.75 if store else 0.45, 1, "Matching")
        points_lps, reliability = match_prepared(
            in_one_contrast(scan, other, found), found, given.points_lps, method, learned, matching, others
        )
    beyond = ~images[1].grid.contains(points_lps)
    reliability[beyond] = 0
    flagged = reliability < FLAG_BELOW
    descriptions = tuple(
        "; ".join(filter(None, (f"reliability {value:.2f}", "flagged" if flag else "", text)))
        for value, flag, text in zip(reliability, flagged, map(_without_reliability, given.descriptions), strict=True)
    )
    result = Landmarks(given.names, points_lps, descriptions)
    warnings = [*images[0].notes, *images[1].notes, *given.notes, *fit_warnings(found)]
    warnings += turned_among(images, (scan, other))
    if others is not None and not len(others):
        text = f"No other scan of {collection} fits both scans, so the landmarks were matched directly."
        warnings.append(Remark("matched_directly", text))
    if beyond.any():
        text = f"These landmarks fall outside {images[1].source}: {listed(given, beyond)}."
        warnings.append(Remark("doubtful_landmarks", text))
    if flagged.any():
        warnings.append(Remark("doubtful_landmarks", f"Check these doubtful landmarks: {listed(given, flagged)}."))
    if output is not None:
        warnings += publish_file(output, lambda path: write_landmarks(result, path))
    return Matches(result, tuple(reliability.tolist()), tuple(flagged.tolist()), tuple(warnings))


def match_prepared(
    scans: tuple[PreparedScan, PreparedScan],
    found: Correspondence,
    points_lps: np.ndarray,
    method: str,
    model: LandmarkModel | None,
    progress: Progress,
    detours_lps: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Find (n, 3) points of the first scan on the second, in LPS mm, with their n reliabilities from 0 to 1.

    `found` is the scans' registration: deformable for "refined" and "registration", and otherwise affine.
    """
    matcher = Matcher(*scans, found.first_to_second, model)
    starts, forward = matcher.frame.index(points_lps), progress.part(0.1, 0.9)
    misfit, error_mm = np.ones(len(points_lps)), np.zeros(len(points_lps))
    if method == "refined":
        moved_lps, direct_mm, misfit = refine(matcher, scans, found, points_lps, forward)
        detour_mm = None
        if detours_lps is not None and len(detours_lps):
            moved_lps, detour_mm = consensus(moved_lps, detours_lps, matcher.scale), spread_mm(detours_lps, moved_lps)
        error_mm = likely_error_mm(distortion_mm(found, points_lps, matcher.scale), direct_mm, detour_mm)
    elif method in ("registration", "affine"):
        moved_lps = found.move(points_lps)
    else:
        moved_lps = matcher.subject_lps(matcher.forward(starts, method, forward))
    pairs = list(zip(starts, matcher.subject_index(moved_lps), strict=True))
    backward_mm = np.array([matcher.backward_mm(*pair) for pair, _ in progress.part(0.9, 1).each(pairs)])
    return moved_lps, matcher.reliability(misfit * backward_mm, error_mm)


def _without_reliability(description: str) -> str:
    """A landmark's description without the reliability and the flag that an earlier match wrote into it."""
    return re.sub(r"^reliability \d\.\d\d(; flagged)?(; |$)", "", description)
