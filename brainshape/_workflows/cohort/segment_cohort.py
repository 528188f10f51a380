"""Labelling many scans that are not in the collection."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._collection.cache import PairCache
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark, some_of
from ..._core.results import with_remarks
from ..._files.cohorts.bids import is_our_derivative
from ..._files.cohorts.scan_lists import ScanFiles, ScanInputs, list_scans
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..derived.pairs import BYTES_A_VOXEL
from ..derived.prepared import prepared_scan
from ..inputs.choices import CONTRASTS, FUSIONS, REGISTRATIONS
from ..inputs.options import LabellingOptions
from ..jobs.executors import Executor, executor
from ..jobs.failures import Failure, or_failure
from ..jobs.running import job
from ..maps.reading import MAP_KINDS
from ..pipeline.job import started_job
from ..pipeline.result import Cohort, ScanOutcome
from ..results.bids_derivatives import bids_stems, check_derivatives_folder, write_derivatives
from ..results.cohort_folder import CohortFolder, cohort_remarks
from ..results.corrections import remember_scans, unlearned
from ..results.scan_files import OVERVIEW
from ..results.scan_record import LABELS_FILE
from ..studies.norms import person_in, read_norms
from .report import cohort_report
from .scan_folder import ScanTask, earlier_outcome, new_outcome

_FEW_ATLASES, _ANATOMY_BYTES = 10, 6e6


def segment_cohort(
    collection: PathLike,
    inputs: ScanInputs,
    output: PathLike,
    *,
    k: int = 15,
    fusion: str = FUSIONS[0],
    quality: str = "default",
    registration: str = REGISTRATIONS[0],
    contrast: str = CONTRASTS[0],
    bids: bool = False,
    norms: PathLike | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Cohort:
    """Label many scans as `segment` does, without adding them to the collection.

    A rerun labels only what is missing or outdated. It keeps labels that you have corrected, and counts them anew. It
    also keeps what you did in volumes.csv: verdicts that you set, cells and columns that you filled, and deleted rows.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        inputs: Images, folders, BIDS folders or tables, as for `add`. A table's column brain_mask gives each scan
            what `mask` gives `segment`, and a column map:NAME one of its `maps`. Other columns go into the results.
        output: Gets a folder for each scan, volumes.csv, report.html, and for each map NAME_means.csv.
        k: As for `segment`.
        fusion: As for `segment`.
        quality: As for `segment`.
        registration: As for `segment`.
        contrast: As for `segment`.
        bids: As for `segment`.
        norms: As for `segment`. Each scan's age and sex are taken from its columns of those names.
        scheduler: The address of a Dask scheduler, whose workers see the scans and both folders at the same paths.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        A row for each scan, and the reasons for any that were skipped.

    Raises:
        InputError: If the scans cannot be listed, or none of them can be labelled.

    Examples:
        >>> cohort = brainshape.segment_cohort("collection", ["cohort/target.nii.gz"], "results", k=3)
        >>> [(scan.id, scan.qc) for scan in cohort.scans]
        [('target', 'pass')]
    """
    options = LabellingOptions(k, fusion, quality, registration, contrast)
    store, path = Store(Path(collection).absolute(), remember=True), Path(output).absolute()
    store.atlases()
    listed = list_scans(inputs, absolute=True, strict=False)
    check_output_folder(path)
    if bids:
        check_derivatives_folder(path)
    folder = CohortFolder(path, {scan.id: scan.columns for scan in listed})

    with (
        job(threads, progress) as bar,
        executor(scheduler, store.folder, bar, output=path) as execute,
        started_job(store, options, bar, _cache(store, len(listed))) as labelling,
    ):
        among = None if norms is None else read_norms(norms, labelling.provenance, path)
        tasks = [
            ScanTask(labelling, scan, path / folder.folders[scan.id], among, person_in(folder.columns[scan.id]))
            for scan in listed
            if not scan.fault
        ]
        found = {scan.id: Failure(str(scan.fault)) for scan in listed if scan.fault} | _outcomes(tasks, execute, bar)
        bar.part(0.99, 1, "Writing the report")

    done, skipped = [], {}
    for scan in listed:
        if isinstance(outcome := found[scan.id], Failure):
            skipped[scan.id] = outcome.message
        else:
            done.append(replace(outcome, id=scan.id, folder=folder.folders[scan.id], columns=scan.columns))
    if not done:
        first = next(iter(skipped.values()), "There are none.").removesuffix(".")
        raise InputError("the scans", "none of them could be labelled", first)
    scans, left_out = folder.decide(done)
    remarks = [*_list_remarks(listed, done, path), *labelling.closing_remarks(), *left_out]
    remarks += unlearned(store, path, scans)
    result = with_remarks(Cohort(scans, skipped, ()), [*remarks, *cohort_remarks(scans, skipped)])

    def write(staging: Path) -> None:
        found_visits = ("subject", "session") if any(scan.found_visit for scan in listed) else ()
        folder.write_table(staging, scans, store.catalogue.label_names, found_visits)
        remember_scans(staging, path, listed)
        report = cohort_report(result, path, labelling.provenance, folder.reviewed)
        (staging / "report.html").write_text(report, encoding="utf-8")

    kept = publish(path, "segment cohort", write)
    if bids or is_our_derivative(path):
        stems = bids_stems({scan.id: scan.columns for scan in listed})
        kept += write_derivatives(path, {stems[scan.id]: scan for scan in scans}, store.catalogue.label_names)
    return with_remarks(result, kept)


def _cache(store: Store, scans: int) -> PairCache:
    """Where atlases are few, more are likely to follow. So the pairs are kept for the next run, if there is room."""
    cache, atlases = PairCache(store.folder, writable=False), store.atlases()
    with suppress(InputError):  # each scan that needs an unreadable atlas says so
        if store.writable and len(atlases) <= _FEW_ATLASES:
            pair_bytes = BYTES_A_VOXEL * prepared_scan(store, atlases[0]).voxels.size
            cache.writable = cache.could_hold(scans * (len(atlases) * pair_bytes + _ANATOMY_BYTES))
    return cache


def _outcomes(tasks: Sequence[ScanTask], execute: Executor, progress: Progress) -> dict[str, ScanOutcome | Failure]:
    """Take up the earlier results that still hold, and label the other scans. Returns each scan's outcome by its id."""
    begun = [task for task in tasks if (task.folder / LABELS_FILE).exists()]
    earlier = execute(
        partial(or_failure, earlier_outcome), begun, progress.part(0, 0.02, "Checking the earlier results")
    )
    found = {task.files.id: outcome for task, outcome in zip(begun, earlier, strict=True) if outcome}
    todo = [task for task in tasks if task.files.id not in found]
    new = execute(partial(or_failure, new_outcome), todo, _with_time_left(progress.part(0.02, 0.99), len(todo)))
    return found | {task.files.id: outcome for task, outcome in zip(todo, new, strict=True)}


def _with_time_left(progress: Progress, count: int) -> Progress:
    """A progress bar for so many scans, whose step tells how many are done and how long the rest will take."""
    start, step, told = time.monotonic(), f"Labelling {count} scan{'s' * (count != 1)}", 0

    def report(fraction: float, inner_step: str) -> None:
        nonlocal step, told
        if told < (done := int(fraction * count)) < count:
            told, minutes = done, (time.monotonic() - start) * (1 - fraction) / fraction / 60
            left = f"{minutes / 60:.1f} h" if minutes > 90 else f"{max(round(minutes), 1)} min"
            step = f"Labelled {done} of {count} scans, about {left} left"
        progress.relay(fraction, inner_step if inner_step.startswith("Waiting") else step)

    return Progress(report)


def _list_remarks(listed: Sequence[ScanFiles], done: Sequence[ScanOutcome], path: Path) -> list[Remark]:
    """What was assumed in listing the scans, and which folders hold the results of scans that are not among them."""
    remarks = [note for scan in listed for note in scan.notes if note.code != "bids_labels"]
    if with_labels := [scan.id for scan in listed if scan.labels is not None]:
        text = f"These scans came with labels, which were not used: {some_of(with_labels)}."
        remarks.append(Remark("labels_unused", text))
    if unused := sorted(
        {f"{kind}:{n}" for scan in listed for n, (kind, _) in scan.others.items() if kind not in MAP_KINDS}
    ):
        text = f"These columns were not used, as only `propagate` carries them: {some_of(unused)}."
        remarks.append(Remark("labels_unused", text))
    if others := sorted({file.parent.name for file in path.glob(f"*/{OVERVIEW}")} - {scan.folder for scan in done}):
        text = f"These folders are from an earlier run, and are not in the table: {some_of(others)}."
        remarks.append(Remark("earlier_results", text))
    return remarks
