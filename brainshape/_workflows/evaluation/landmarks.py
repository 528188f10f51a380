"""Matching landmarks between scans that have their own, to see how far off each method lands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import BrainShapeError, InputError, Unaligned
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result, Table
from ..._files.disk.paths import PathLike, input_file
from ..inputs.arguments import as_choices
from ..inputs.choices import MATCHES, MODEL_MATCHES, check_count
from ..inputs.points import check_names, only_placed
from ..jobs.running import job
from ..landmarks.match import match
from .scores_file import with_files

_LANDMARKS = "landmarks"


@dataclass(frozen=True)
class LandmarkScore:
    """How far one point of one pair landed from its true place."""

    source: str
    subject: str
    method: str
    name: str
    error_mm: float
    reliability: float
    flagged: bool


@dataclass(frozen=True)
class MatchScore:
    """One method's errors over all pairs and points."""

    method: str
    mean_mm: float
    median_mm: float
    worst_mm: float
    points: int
    flagged: int
    flagged_mm: float | None
    unflagged_mm: float | None


@dataclass(frozen=True)
class LandmarkEvaluation(Result):
    """The result of `evaluate_landmarks`.

    Attributes:
        methods: For each: `method`, the error's `mean_mm`, `median_mm` and `worst_mm`, the counts of `points` and of
            `flagged` ones, and the mean errors `flagged_mm` and `unflagged_mm`, which are None for no points.
        scores: For each pair, method and point: `source`, `subject`, `method`, `name`, `error_mm`, `reliability` and
            `flagged`.
    """

    methods: Table[MatchScore]
    scores: Table[LandmarkScore]
    warnings: tuple[Remark, ...]


def evaluate_landmarks(
    collection: PathLike,
    output: PathLike | None = None,
    *,
    methods: str | Sequence[str] | None = None,
    model: PathLike | None = None,
    pairs: int = 20,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> LandmarkEvaluation:
    """Match one scan's landmarks to another as `match` does, and compare them with that scan's own, by name.

    Args:
        collection: A folder made by `add`, in which at least two scans have landmarks.
        output: A folder for methods.csv and scores.csv.
        methods: Those to compare. The default is all, less those that need a model if there is none.
        model: A file from `learn_landmarks`, best learned from other scans.
        pairs: The most ordered pairs of scans to match.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The errors of each method, on average and for each point.

    Raises:
        InputError: If no two scans have landmarks of the same name, or a method lacks its model.

    Examples:
        >>> rows = [{"image": f"cohort/atlas{n}.nii.gz", "landmarks": f"cohort/atlas{n}.mrk.json"} for n in (1, 2)]
        >>> _ = brainshape.add("marked", rows)
        >>> brainshape.evaluate_landmarks("marked", methods="registration", pairs=1).methods[0].mean_mm < 5
        True
    """
    usable = [method for method in MATCHES if model is not None or method not in MODEL_MATCHES]
    methods = as_choices("method", methods or usable, MATCHES)
    for method in methods:
        if method not in usable:
            raise InputError("method", f"{method!r} needs a model", "Give one from `brainshape learn landmarks`")
    check_count("pairs", pairs)
    model = None if model is None else input_file(model)
    store = Store(collection)
    marks = {r.id: _placed_landmarks(store, r) for r in store.catalogue.scans.values() if _LANDMARKS in r.information}
    possible = _ordered_pairs(store, marks)
    warnings = []
    if pairs < len(possible):
        warnings.append(Remark("subset_used", f"Used {pairs} of the {len(possible)} ordered pairs."))
    scores: list[LandmarkScore] = []
    with job(threads, progress, output) as bar:
        for pair, part in bar.each(possible[:pairs], lambda pair: f"Matching {pair[0]} to {pair[1]}"):
            if lacking := [repr(name) for name in marks[pair[0]].names if name not in marks[pair[1]].names]:
                text = f"{pair[1]!r} lacks {', '.join(lacking)}, so these were not scored on it."
                warnings.append(Remark("not_scored", text))
            try:
                scores += _score_pair(store, pair, marks, methods, model, part)
            except Unaligned as error:
                text = f"Skipped {pair[0]!r} to {pair[1]!r}, which is in none of the figures: {error}"
                warnings.append(Remark("not_scored", text))
    if not scores:
        raise BrainShapeError(f"No pair could be evaluated. {warnings[-1]}")
    summary = Table(_method_score(method, [s for s in scores if s.method == method]) for method in methods)
    result = LandmarkEvaluation(summary, Table(scores), tuple(dict.fromkeys(warnings)))
    return with_files(result, output, "landmarks", ("methods", "scores"))


def _placed_landmarks(store: Store, record: Record) -> Landmarks:
    """Read a stored scan's placed landmarks, and refuse them if a name is repeated."""
    landmarks = only_placed(store.landmarks(record, _LANDMARKS))
    check_names(landmarks, landmarks.names, record.id)
    return landmarks


def _ordered_pairs(store: Store, marks: dict[str, Landmarks]) -> list[tuple[str, str]]:
    """List the (source, subject) ids of all different scans that share a landmark's name.

    Each scan is paired with the next, then with the one after that, so that the first few pairs use every scan.
    """
    ids = sorted(marks)
    pairs = [
        (source, subject)
        for step in range(1, len(ids))
        for source, subject in zip(ids, ids[step:] + ids[:step], strict=True)
        if store.record(source).image != store.record(subject).image
        and set(marks[source].names) & set(marks[subject].names)
    ]
    if not pairs:
        cause = "no two different scans have a placed landmark of the same name"
        raise InputError(store.folder, cause, "Add scans from a table with the columns id, image and landmarks")
    return pairs


def _score_pair(
    store: Store,
    pair: tuple[str, str],
    marks: dict[str, Landmarks],
    methods: Sequence[str],
    model: PathLike | None,
    bar: Progress,
) -> list[LandmarkScore]:
    """Match the first scan's landmarks to the second by each method, and measure each point's error in mm."""
    image, subject = (store.image(store.record(scan_id)) for scan_id in pair)
    given, truth = (marks[scan_id] for scan_id in pair)
    true_lps = dict(zip(truth.names, truth.points_lps, strict=True))
    scores = []
    for method, part in bar.each(methods):
        found = match(image, given, subject, model=model, method=method, progress=part.relay)
        for n, name in enumerate(found.landmarks.names):
            if name in true_lps:
                error_mm = float(np.linalg.norm(found.landmarks.points_lps[n] - true_lps[name]))
                trust = float(found.reliability[n]), bool(found.flagged[n])
                scores.append(LandmarkScore(*pair, method, name, error_mm, *trust))
    return scores


def _method_score(method: str, scores: Sequence[LandmarkScore]) -> MatchScore:
    """Sum up one method's errors over all points, and apart for the flagged and the unflagged ones."""
    errors_mm, flagged = np.array([s.error_mm for s in scores]), np.array([s.flagged for s in scores])
    spread_mm = float(errors_mm.mean()), float(np.median(errors_mm)), float(errors_mm.max())
    doubted_mm, trusted_mm = (float(errors_mm[which].mean()) if which.any() else None for which in (flagged, ~flagged))
    return MatchScore(method, *spread_mm, len(scores), int(flagged.sum()), doubted_mm, trusted_mm)
