"""Labelling scans whose labels are known, to see how well each fusion does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

from ..._collection.store import Store
from ..._core.errors import BrainShapeError, Unaligned
from ..._core.progress import Progress, ProgressCallback
from ..._core.results import Result, Table
from ..._core.version import VERSION
from ..._files.cohorts.scan_lists import ScanInputs
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.paths import PathLike
from ..._methods.fusion.correction import Network
from ..._methods.fusion.fusion import Fuser
from ..._methods.validation.surfaces_and_confidence import Calibration
from ..collection.stored_correction import learned_network
from ..collection.upgrade import upgrade
from ..derived.pairs import Pairs, method_for
from ..derived.search_index import nearest
from ..derived.sides import mirror_warnings
from ..inputs.arguments import as_choices, check_choice, check_count
from ..inputs.choices import FUSIONS, QUALITIES
from ..jobs.running import job
from ..pipeline.fuse import Atlas, Voting
from .label_report import label_report
from .label_scores import FusionScore, LabelScore, fusion_score
from .scores_file import with_files
from .targets import Target, held_out, left_out


@dataclass(frozen=True)
class LabelEvaluation(Result):
    """The result of `evaluate_labels`.

    Attributes:
        fusions: For each: `fusion`, mean `dice`, `mean_surface_mm` and `hausdorff95_mm`, the count of `missed` labels,
            and `calibration_error`.
        scores: For each scan, fusion and true label: `id`, `fusion`, `label`, `name` and the same three measures.
        learned_correction: Whether the "patch" fusion had the collection's correction.
    """

    fusions: Table[FusionScore]
    scores: Table[LabelScore]
    learned_correction: bool
    warnings: tuple[str, ...]


def evaluate_labels(
    collection: PathLike,
    output: PathLike | None = None,
    *,
    targets: ScanInputs | None = None,
    fusions: str | Sequence[str] = FUSIONS,
    k: int = 15,
    quality: str = "default",
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> LabelEvaluation:
    """Label scans as `segment` does, and compare the results with their true labels.

    Args:
        collection: A folder made by `add`. No scan is labelled from an atlas with its own image.
        output: A folder for scores.csv and report.html.
        targets: Held-out scans with labels, as `add` takes them. The default is to leave out each of the collection's
            labelled scans in turn, without the learned correction, which has seen them.
        fusions: Those to compare. They share the registrations.
        k: As for `segment`.
        quality: As for `segment`.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The scores of each fusion, on average and for each scan and label.

    Raises:
        InputError: If there are too few labelled scans, or a target cannot be read.

    Examples:
        >>> targets = [("cohort/target.nii.gz", "cohort/target_labels.nii.gz")]
        >>> brainshape.evaluate_labels("collection", targets=targets, fusions="majority", k=3).fusions[0].dice > 0.7
        True
    """
    fusions = as_choices("fusion", fusions, FUSIONS)
    check_count("k", k)
    check_choice("quality", quality, QUALITIES)
    store = Store(collection)
    atlas_images = {record.image for record in store.atlases()}
    check_output_folder(output)
    network, warnings = learned_network(store) if targets is not None and "patch" in fusions else (None, [])
    scores: list[LabelScore] = []
    calibrated: list[dict[str, Calibration]] = []
    with job(threads, progress) as bar:
        warnings += upgrade(store, bar.part(0, 0)) + mirror_warnings(store, store.atlases())
        checking = bar.part(0, 0.03, "Checking the scans")
        cases, notes = left_out(store, checking) if targets is None else held_out(store, targets, checking)
        warnings += notes
        if network and any(case.image in atlas_images for case in cases):
            network = None
            warnings.append("The learned correction has seen some of the targets, so it was not used.")
        for case, part in bar.part(0.03, 1).each(cases, lambda case: f"Labelling {case.id}"):
            try:
                found, calibration, notes = _evaluate(store, case, fusions, k, quality, network, part)
            except Unaligned as error:
                warnings.append(f"Skipped {case.id!r}, which is in none of the figures: {error}")
                continue
            scores += found
            warnings += notes
            calibrated.append(calibration)
    if not scores:
        raise BrainShapeError(f"No scan could be evaluated. {warnings[-1]}")
    pooled = {fusion: reduce(add, (one[fusion] for one in calibrated)) for fusion in fusions}
    summary = Table(fusion_score(fusion, scores, pooled[fusion]) for fusion in fusions)
    result = LabelEvaluation(summary, Table(scores), network is not None, tuple(warnings))
    settings = {"Collection": store.folder.resolve().name, "Atlases (k)": k, "Quality": quality}
    report = label_report(
        design=_design(len(calibrated), targets is None),
        fusions=summary,
        scores=scores,
        calibrations=pooled,
        warnings=warnings,
        settings=settings | {"Learned correction": "yes" if network else "no", "BrainShape": VERSION},
    )
    return with_files(result, output, "labels", ("scores",), report)


def _evaluate(
    store: Store, case: Target, fusions: Sequence[str], k: int, quality: str, network: Network | None, bar: Progress
) -> tuple[list[LabelScore], dict[str, Calibration], list[str]]:
    scan, truth = case.prepared(), case.truth()
    voting, fusers = (
        Voting(store, Pairs(store, method_for(quality))),
        [Fuser(scan, fusion) for fusion in fusions],
    )
    others = [record for record in store.atlases() if record.image != case.image]
    atlases = [Atlas(*match) for match in nearest(store, scan, others, k)]
    atlases = voting.with_mirrors(atlases) if quality == "best" else atlases
    with voting.pairs.using(voting.pair_names(scan.key, atlases), scan.voxels.size):
        fits = voting.collect(atlases, fusers, bar.part(0, 0.85))
    scores: list[LabelScore] = []
    calibrations = {}
    for (fusion, fuser), part in bar.part(0.85, 1).each(list(zip(fusions, fusers, strict=True))):
        labels, confidence = fuser.elected(truth.labels.grid, network, part)
        scores += truth.scores(fusion, labels)
        calibrations[fusion] = truth.calibration(labels, confidence)
    poor = sum(one.poor for one in fits)
    return scores, calibrations, [f"{poor} of {len(fits)} atlases fit {case.id!r} poorly."] if poor else []


def _design(count: int, leave_one_out: bool) -> str:
    if leave_one_out:
        return (
            f"Leave-one-out: {count} of the collection's scans, each labelled from the others. "
            "No learned correction is used, since it would have seen them."
        )
    return f"Held-out scans, labelled from the collection's atlases: {count}."
