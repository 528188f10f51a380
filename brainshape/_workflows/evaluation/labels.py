"""Labelling scans whose labels are known, to see how well each fusion does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

from ..._collection.store import Store
from ..._core.errors import BrainShapeError, InputError, Unaligned
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import WARNING, Remark, at_most, summed_up
from ..._core.results import Result, Table, with_remarks
from ..._files.cohorts.scan_lists import ScanInputs
from ..._files.disk.paths import PathLike
from ..._methods.validation.calibration import Calibration
from ..inputs.arguments import as_choices
from ..inputs.choices import FUSIONS
from ..inputs.options import LabellingOptions
from ..jobs.running import job
from ..pipeline.choose import choose
from ..pipeline.finish import finish
from ..pipeline.fuse import fuse
from ..pipeline.job import LabellingJob, labelling_job, started_job
from ..pipeline.register import register
from .label_report import label_report
from .label_scores import FusionScore, LabelScore, fusion_score
from .scores_file import with_files
from .slips import border_slips, slips_of, without_echoes
from .targets import Target, held_out, left_out
from .volume_agreement import VolumeAgreement, few_scans, volume_agreement


@dataclass(frozen=True)
class LabelEvaluation(Result):
    """The result of `evaluate_labels`.

    Attributes:
        fusions: For each: `fusion`, mean `dice`, `mean_surface_mm` and `hausdorff95_mm`, the count of `missed` labels,
            and `calibration_error`.
        scores: For each scan, fusion and true label: `id`, `fusion`, `label`, `name` the same three measures,
            `volume_mm3` and `true_mm3`.
        agreement: For each fusion and label, its volumes against the true ones: `fusion`, `label`, `name`, `scans`, the
            mean `true_mm3`, `bias_percent`, the limits of agreement `lower_percent` and `upper_percent`, `icc` and
            `slope`.
        learned_correction: Whether the "patch" fusion had the collection's correction.
    """

    fusions: Table[FusionScore]
    scores: Table[LabelScore]
    learned_correction: bool
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...] = ()
    agreement: Table[VolumeAgreement] = Table((), VolumeAgreement)  # noqa: RUF009 (it is a tuple)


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

    The warnings name any true labels that seem to be shifted, to lack a slice, or to follow another protocol.

    Args:
        collection: A folder made by `add`. No scan is labelled from an atlas with its own image.
        output: A folder for scores.csv, agreement.csv and report.html.
        targets: Held-out scans with labels, as `add` takes them. The default is to leave out each of the collection's
            labelled scans in turn, without the learned correction, which has seen them.
        fusions: Those to compare.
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
    options, store = LabellingOptions(k, fusions[0], quality), Store(collection)
    atlas_images = {record.image for record in store.atlases()}
    scores: list[LabelScore] = []
    calibrated: list[dict[str, Calibration]] = []
    said: dict[str, list[Remark]] = {}
    slips: dict[str, list[Remark]] = {}
    with job(threads, progress, output) as bar, started_job(store, options, bar) as first:
        jobs = [first, *(labelling_job(store, replace(options, fusion=fusion)) for fusion in fusions[1:])]
        checking = bar.part(0, 0.03, "Checking the scans")
        cases, remarks = left_out(store, checking) if targets is None else held_out(store, targets, checking)
        remarks += [*first.survey.remarks, *(remark for one in jobs for remark in one.remarks)]
        if any(one.network for one in jobs) and any(case.image in atlas_images for case in cases):
            jobs = [replace(one, network=None) for one in jobs]
            text = "The learned correction has seen some of the targets, so it was not used."
            remarks += [] if targets is None else [Remark("correction_unused", text)]
        for case, part in bar.part(0.03, 1).each(cases, lambda case: f"Labelling {case.id}"):
            try:
                found, calibration, said[case.id], slips[case.id] = _evaluate(jobs, case, part)
            except (Unaligned, InputError) as error:
                remarks.append(Remark("scan_skipped", f"Skipped {case.id!r}, which is in none of the figures: {error}"))
                continue
            scores += found
            calibrated.append(calibration)
    if not scores:
        raise BrainShapeError(f"No scan could be evaluated. {remarks[-1]}")
    pooled = {fusion: reduce(add, (one[fusion] for one in calibrated)) for fusion in fusions}
    summary = Table(fusion_score(fusion, scores, pooled[fusion]) for fusion in fusions)
    learned = any(one.network for one in jobs)
    explained = {key: {value for remark in own for value in remark.labels} for key, own in slips.items()}
    borders = border_slips([one for one in scores if one.fusion == fusions[0]], explained, store.catalogue.label_names)
    agreement = Table(volume_agreement(scores))
    remarks += [*without_echoes(slips, scores), *borders, *few_scans(agreement)]
    result = LabelEvaluation(summary, Table(scores), learned, (), agreement=agreement)
    result = with_remarks(result, [*remarks, *first.closing_remarks(), *summed_up(said)])
    if output is None:
        return result
    settings = first.provenance.settings() | {"Fusion": ", ".join(fusions)}
    report = label_report(
        design=_design(len(calibrated), targets is None),
        fusions=summary,
        scores=scores,
        agreement=agreement,
        calibrations=pooled,
        warnings=result.warnings,
        settings=settings | {"Learned correction": "yes" if learned else "no"},
    )
    return with_files(result, output, "labels", ("scores", "agreement"), report)


def _evaluate(
    jobs: Sequence[LabellingJob], case: Target, progress: Progress
) -> tuple[list[LabelScore], dict[str, Calibration], list[Remark], list[Remark]]:
    """Label one scan under each job's fusion.

    Returns its scores, each fusion's calibration, what `segment` would have said of it, and any slips in its labels.
    """
    target, truth, first = case.examined(), case.truth(), jobs[0]
    others = [record for record in first.store.atlases() if record.image != case.image]
    choice = choose(first, target, others, progress.part(0, 0.01))
    by_method = {one.pairs.method: one for one in jobs}.values()
    fits = {
        one.pairs.method: register(one, target.scan, choice.atlases, part)
        for one, part in progress.part(0.01, 0.4).each(list(by_method))
    }
    scores: list[LabelScore] = []
    calibrations, remarks, survey = {}, [], first.survey
    own = [record for record in first.store.atlases() if (record.id, record.image) == (case.id, case.image)]
    slips = [survey.slips[record.id] for record in own if record.id in survey.slips]
    undrawn = [value for record in own for value in survey.of(record).undrawn]
    for one, part in progress.part(0.4, 1).each(jobs):
        result = finish(one, target, choice, fuse(one, target.scan, fits[one.pairs.method], part)).result
        scores += truth.scores(one.options.fusion, result.labels, {row.label: row.volume_mm3 for row in result.volumes})
        calibrations[one.options.fusion] = truth.calibration(result.labels, result.confidence, undrawn)
        if one is first:
            slips += slips_of(truth, result.labels, target.image, {value for one in slips for value in one.labels})
        remarks += [
            at_most(WARNING, remark)
            for remark in result.remarks
            if remark not in (*target.image.notes, *survey.remarks)
        ]
    return scores, calibrations, remarks, slips


def _design(count: int, leave_one_out: bool) -> str:
    """A sentence for the report on how these scans were tested."""
    if leave_one_out:
        return (
            f"Leave-one-out: {count} of the collection's scans, each labelled from the others. "
            "No learned correction is used, since it would have seen them."
        )
    return f"Held-out scans, labelled from the collection's atlases: {count}."
