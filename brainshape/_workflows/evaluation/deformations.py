"""Registering a scan to warped copies of itself, where the true map is known (Wu et al., section 3.2)."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ..._core.errors import InputError
from ..._core.image import LabelMap
from ..._core.landmarks import Landmarks
from ..._core.pointmap import IDENTITY
from ..._core.progress import ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result, Table
from ..._core.transform import Space, Transform, fixed_to_moving
from ..._files.cohorts.scan_lists import one_or_more
from ..._files.disk.paths import PathLike, input_file
from ..._files.images.checks import labels_on_image
from ..._files.images.formats import ImageLike, read_labels
from ..._methods.validation.overlap import dice_by_label
from ..._methods.validation.simulation import Simulation, simulate
from ..inputs.arguments import as_choices, as_image
from ..inputs.choices import REGISTRATIONS, check_count
from ..inputs.points import as_landmarks, only_placed
from ..jobs.running import job
from ..landmarks.match import match
from ..registration.register import register
from ..registration.scales import checked_radii
from .scores_file import with_files

Scales = PathLike | int | Sequence[int]


@dataclass(frozen=True)
class DeformationScore:
    """One method's errors in one simulation. What was not measured is None.

    `simulation` counts from 1, and is None in a mean over all of them.
    """

    method: str
    simulation: int | None
    mean_mm: float | None = None
    percentile95_mm: float | None = None
    overlap: float | None = None
    volume_error: float | None = None
    landmark_mm: float | None = None


@dataclass(frozen=True)
class DeformationEvaluation(Result):
    """The result of `evaluate_deformations`.

    Attributes:
        methods: The means of `scores` for each method. "none" is no registration, and "match" the default of `match`.
        scores: For each `method` and `simulation`: the error's `mean_mm` and `percentile95_mm` over the anatomy; the
            labels' mean `overlap` (intersection over union) and `volume_error` (a fraction); and `landmark_mm`.
    """

    methods: Table[DeformationScore]
    scores: Table[DeformationScore]
    warnings: tuple[Remark, ...]


def evaluate_deformations(
    image: ImageLike,
    output: PathLike | None = None,
    *,
    labels: ImageLike | None = None,
    landmarks: Landmarks | PathLike | None = None,
    methods: str | Sequence[str] = REGISTRATIONS,
    scales: PathLike | int | Sequence[Scales] = (),
    count: int = 5,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> DeformationEvaluation:
    """Warp a scan by about 4 mm, add noise, register the copy back, and compare the result with the true warp.

    Args:
        image: The scan, which is the fixed one of each registration.
        output: A folder for methods.csv and scores.csv.
        labels: The scan's labels, for overlap and volume error.
        landmarks: The scan's landmarks, for their error under each registration and under `match`.
        methods: The registrations to compare.
        scales: Files from `learn_scales`, fixed radii, or triples of radii, as in [4, (3, 4, 7)]. "hammer" runs once
            with each.
        count: How many simulations. They are the same in every run.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The errors of each method, on average and in each simulation.

    Raises:
        InputError: If an input cannot be read, or a method is unknown.

    Examples:
        >>> result = brainshape.evaluate_deformations("cohort/target.nii.gz", methods="fast", count=1)
        >>> before, after = result.methods
        >>> after.mean_mm < before.mean_mm
        True
    """
    variants = _variants(methods, scales)
    check_count("count", count)
    image = as_image(image)
    if labels is not None:
        labels = labels_on_image(read_labels(labels), image)
    if landmarks is not None:
        landmarks = only_placed(as_landmarks(landmarks))
    warnings = [note for item in (image, labels, landmarks) if item is not None for note in item.notes]
    scores, unmoved = [], Transform(Space("", image.grid), Space("", image.grid), IDENTITY, IDENTITY)
    with job(threads, progress, output) as bar:
        for number, part in bar.each(range(1, count + 1), lambda number: f"Simulation {number}"):
            simulation = simulate(image, number)
            truth = _SimulatedCase(number, simulation, labels, labels and simulation.moved(labels), landmarks)
            if landmarks is not None:  # first, as it refuses points that are outside the scan
                matched = match(image, landmarks, simulation.image, progress=part.part(0.05, 0.15).relay)
                scores.append(DeformationScore("match", number, landmark_mm=truth.landmark_mm(matched.landmarks)))
            scores.append(truth.score("none", unmoved))
            for (name, method, own_scales), step in part.part(0.15, 1).each(variants):
                found = register(image, simulation.image, method=method, scales=own_scales, progress=step.relay)
                scores.append(truth.score(name, found.transform))
                warnings += found.warnings
    names = ["none", *(name for name, _, _ in variants), *(["match"] if landmarks is not None else [])]
    summary = Table(_mean_score(name, [score for score in scores if score.method == name]) for name in names)
    result = DeformationEvaluation(summary, Table(scores), tuple(dict.fromkeys(warnings)))
    return with_files(result, output, "deformations", ("methods", "scores"))


def _variants(
    methods: str | Sequence[str], scales: PathLike | int | Sequence[Scales]
) -> list[tuple[str, str, Scales | None]]:
    """List the registrations to compare, each as its name in the results, its method and its scales.

    "hammer" appears once for each of the given scales, which are checked here, before any work is done.
    """
    methods = as_choices("method", methods, REGISTRATIONS)
    given: list[Scales] = one_or_more(scales)
    each = {str(one) if isinstance(one, str | os.PathLike) else ",".join(map(str, np.ravel(one))): one for one in given}
    if each and "hammer" not in methods:
        raise InputError("scales", "only the method hammer uses them", "Add that method, or leave them out")
    for one in each.values():
        if isinstance(one, str | os.PathLike):
            input_file(one)
        else:
            checked_radii(one)
    variants: list[tuple[str, str, Scales | None]] = []
    for method in methods:
        scaled = [(f"{method} {name}", method, one) for name, one in each.items() if method == "hammer"]
        variants += scaled or [(method, method, None)]
    return variants


@dataclass(frozen=True)
class _SimulatedCase:
    """One simulated warp of the scan, with the known answers against which registrations are scored."""

    number: int
    simulation: Simulation
    labels: LabelMap | None
    simulated_labels: LabelMap | None
    landmarks: Landmarks | None

    def score(self, name: str, transform: Transform) -> DeformationScore:
        """Score a transform, whose fixed scan is the original and whose moving scan is the simulated one."""
        simulated_lps = self.simulation.anatomy_lps
        found_lps = fixed_to_moving(transform).move(self.simulation.to_original.move(simulated_lps))
        errors_mm = np.linalg.norm(found_lps - simulated_lps, axis=1)
        overlap = volume_error = None
        if self.labels is not None and self.simulated_labels is not None:
            overlap, volume_error = _label_errors(transform.to_fixed(self.simulated_labels), self.labels)
        landmark_mm = None if self.landmarks is None else self.landmark_mm(transform.to_moving(self.landmarks))
        spread_mm = float(errors_mm.mean()), float(np.percentile(errors_mm, 95))
        return DeformationScore(name, self.number, *spread_mm, overlap, volume_error, landmark_mm)

    def landmark_mm(self, found: Landmarks) -> float:
        """The mean distance in mm from landmarks found on the simulated scan to their true places."""
        assert self.landmarks is not None
        true_lps = self.simulation.moved(self.landmarks).points_lps
        return float(np.linalg.norm(found.points_lps - true_lps, axis=1).mean())


def _label_errors(found: LabelMap, truth: LabelMap) -> tuple[float, float]:
    """Return the intersection over union and the relative error of volume, each averaged over the true labels."""
    dice = dice_by_label(found, truth)
    in_found, in_truth = (dict(zip(*np.unique(m.voxels, return_counts=True), strict=True)) for m in (found, truth))
    overlap = np.mean([value / (2 - value) for value in dice.values()])
    return float(overlap), float(np.mean([abs(in_found.get(label, 0) / in_truth[label] - 1) for label in dice]))


def _mean_score(name: str, scores: Sequence[DeformationScore]) -> DeformationScore:
    """Average one method's scores over the simulations. A measure that any of them lacks is None."""
    measures = zip(*(astuple(score)[2:] for score in scores), strict=True)
    return DeformationScore(name, None, *(None if None in values else float(np.mean(values)) for values in measures))
