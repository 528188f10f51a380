"""Carrying labels, masks, maps and landmarks from the scans that have them to all the others."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._collection.cache import PairCache
from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store, check_disk_space
from ..._core.errors import BrainShapeError, InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark, reworded
from ..._core.results import Table, with_remarks
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import has_written, publish, set_aside
from ..._files.disk.paths import PathLike
from ..collection.information_names import output_files
from ..derived.names import FLOW_MARK, atlases_digest
from ..derived.search_index import SearchIndex
from ..inputs.arguments import as_choices
from ..inputs.choices import CONTRASTS, FUSIONS, NEIGHBOURS, REGISTRATIONS
from ..inputs.options import LabellingOptions
from ..jobs.executors import Executor, executor
from ..jobs.failures import Failure, or_failure
from ..jobs.running import job
from ..pipeline.job import LabellingJob, started_job
from ..pipeline.result import Propagation, ScanOutcome
from ..results.cohort_folder import CohortFolder, cohort_remarks, collection_names
from ..results.scan_record import RECORD
from ..results.written_table import WRITTEN_TABLE
from . import rounds
from .report import cohort_report
from .scan_folder import JOB, ScanTask, write_results
from .steps import Step, check_scan

# For each work voxel of a scan, rounded up from 1 mm brains.
_STEP_BYTES, _OUTPUT_BYTES = 20, 1


def propagate(
    collection: PathLike,
    output: PathLike,
    *,
    names: Sequence[str] | None = None,
    k: int = 15,
    neighbours: int = NEIGHBOURS,
    fusion: str = FUSIONS[0],
    quality: str = "default",
    registration: str = REGISTRATIONS[0],
    contrast: str = CONTRASTS[0],
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Propagation:
    """Carry labels, maps and landmarks to all of a collection's scans, directly and through each other.

    A rerun does only what an interruption left, or what a change to the collection has outdated.

    Args:
        collection: A folder made by `add`.
        output: Gets a folder for each scan, volumes.csv and report.html.
        names: Which information to carry. The default is all.
        k: How many of its nearest atlases vote for each scan.
        neighbours: How many of its nearest other scans each is linked to, at least. With 0 all steps are direct.
        fusion: As for `segment`. "gif" is the method as published.
        quality: As for `segment`.
        registration: A method of `register`.
        contrast: As for `segment`, for every pair of scans.
        scheduler: The address of a Dask scheduler, whose workers see both folders at the same paths.
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        A row for each scan, and the reasons for any that were skipped.

    Raises:
        InputError: If no scan has anything to carry, or the output cannot be written.
        BrainShapeError: If no scan could be finished.

    Examples:
        >>> atlas = "cohort/atlas1.nii.gz", "cohort/atlas1_labels.nii.gz"
        >>> _ = brainshape.add("study", [atlas, "cohort/target.nii.gz"])
        >>> [(scan.id, scan.source) for scan in brainshape.propagate("study", "results").scans]
        [('atlas1', True), ('target', False)]
    """
    options = LabellingOptions(k, fusion, quality, registration, contrast, neighbours=neighbours)
    store, path = Store(Path(collection).absolute(), remember=True), Path(output).absolute()
    carried = list(_kinds(store, names))
    check_output_folder(path)
    cache = PairCache(store.folder if store.writable else path / ".work", writable=True)

    with (
        job(threads, progress) as bar,
        executor(scheduler, store.folder, bar, output=path) as execute,
        started_job(store, options, bar, cache, carried) as labelling,
    ):
        folder = CohortFolder(path, {record.id: record.columns for record in store.catalogue.scans.values()})
        jobs = [
            labelling.carrying(name, kind, _landmark_names(store, name, kind))
            for name, kind in _kinds(store, carried).items()
        ]
        records, work_voxels, skipped = _readable(jobs, execute, bar.part(0, 0.02, "Reading the scans"))
        remarks = [reworded(r, f"In {one.name!r}: {r}") for one in jobs for r in one.survey.remarks]
        index, linking = SearchIndex(store, store.catalogue), bar.part(0.02, 0.03, "Linking")
        plans = [rounds.plan(one, index, records, part) for one, part in linking.each(jobs)]
        check_disk_space(path, len(records) * len(plans) * work_voxels * _OUTPUT_BYTES)
        fresh = sum(step.name not in cache for plan in plans for step in plan.first.values())
        step_bytes = fresh * work_voxels * _STEP_BYTES * len(labelling.method.weightings)
        pairs = [name for plan in plans for name in plan.pair_names]
        with labelling.pairs.using(pairs, work_voxels, step_bytes) as spare:
            flows: list[tuple[LabellingJob, dict[str, Step]]] = []
            for plan, part in bar.part(0.03, 0.92).each(plans):
                latest, failed, stopped = rounds.run(plan, execute, spare, part)
                flows.append((plan.job, latest))
                skipped, remarks = skipped | failed, remarks + stopped
            finished = [record for record in records if record.id not in skipped]
            done, failed = _written(store, finished, flows, folder, execute, bar.part(0.92, 1, "Writing the results"))
    skipped |= failed
    if not done:
        raise BrainShapeError(f"No scan could be finished. The first failed so: {next(iter(skipped.values()))}")
    scans, left_out = folder.decide(done) if LABELS in carried else (Table(done), [])
    remarks += [
        *labelling.closing_remarks(),
        *left_out,
        *cohort_remarks(scans, skipped),
        *_set_aside_others(path, done),
    ]
    for scan in (scan for scan in scans if scan.unreached == 1):
        remarks.append(Remark("unreached", f"Nothing reaches {scan.id!r}; its results are only a filling."))
    result = with_remarks(Propagation(scans, skipped, ()), remarks)

    def write(staging: Path) -> None:
        edges, provenance = _edges(plans[0], scans), labelling.provenance
        report = cohort_report(
            scans=scans, edges=edges, warnings=result.warnings, notes=result.notes, provenance=provenance
        )
        (staging / "report.html").write_text(report, encoding="utf-8")
        if LABELS in carried:
            folder.write_table(staging, scans, store.catalogue.label_names)

    return with_remarks(result, publish(path, JOB, write, ["volumes.csv"], _files_of_others(store, carried)))


def _written(
    store: Store,
    records: Sequence[Record],
    flows: Sequence[tuple[LabellingJob, dict[str, Step]]],
    folder: CohortFolder,
    execute: Executor,
    progress: Progress,
) -> tuple[list[ScanOutcome], dict[str, str]]:
    """Fill these scans' folders from their last steps in each flow. Returns their outcomes, and why any failed."""
    carried = [one.name for one, _ in flows]
    atlases, spared = atlases_digest(store) if LABELS in carried else "", _files_of_others(store, carried)
    if atlases and store.writable:
        store.forget(f"{FLOW_MARK}kept")
    tasks = []
    for record in records:
        steps = tuple((one, latest.get(record.id)) for one, latest in flows)
        tasks.append(ScanTask(record, folder.path / folder.folders[record.id], steps, spared, atlases))
    done, failed = [], {}
    for record, outcome in zip(records, execute(partial(or_failure, write_results), tasks, progress), strict=True):
        if isinstance(outcome, Failure):
            failed[record.id] = outcome.message
        else:
            done.append(replace(outcome, id=record.id, folder=folder.folders[record.id], columns=record.columns))
    return done, failed


def _files_of_others(store: Store, carried: Collection[str]) -> tuple[str, ...]:
    """The files of the names that this run does not carry. An earlier run may have written them, and they stay."""
    others = {name: kind for name, kind in _kinds(store, None).items() if name not in carried}
    files = [file for name, kind in others.items() for file in output_files(name, kind).values()]
    with_labels = "brain_mask.nii.gz", "damage.nii.gz", "volumes.csv", "report.html", RECORD, WRITTEN_TABLE
    return (*files, *(with_labels if LABELS in others else ()))


def _set_aside_others(folder: Path, scans: Sequence[ScanOutcome]) -> list[Remark]:
    """Move away the folders of scans that were since removed or skipped, which would pass for new results."""
    current = {os.stat(folder / scan.folder).st_ino for scan in scans}  # a file system may respell a name
    names = {*(scan.folder for scan in scans), *collection_names(folder)}
    earlier = [one for one in sorted(folder.iterdir()) if has_written(one, JOB) or (one / ".done.json").exists()]
    others = [one.name for one in earlier if one.name not in names and one.stat().st_ino not in current]
    if not others:
        return []
    place = set_aside(folder, others)
    text = f"The earlier results of {', '.join(others)} are not part of this run. They are in {place}."
    return [Remark("earlier_results", text)]


def _kinds(store: Store, names: Sequence[str] | None) -> dict[str, str]:
    """The kind of each name that is to be carried, with the main labels first."""
    kinds = {name: item.kind for record in store.catalogue.scans.values() for name, item in record.information.items()}
    if not kinds:
        cause = "no scan in it has labels or anything else to carry"
        raise InputError(store.folder, cause, "Add some from a table with the columns id, image and labels")
    wanted = as_choices("name", names, list(kinds))
    return {name: kinds[name] for name in sorted(wanted, key=lambda name: (name != LABELS, name))}


def _landmark_names(store: Store, name: str, kind: str) -> tuple[str, ...]:
    """The names of all the points that any scan has under this name, in order. None unless it is landmarks."""
    found: dict[str, None] = {}
    for record in store.catalogue.scans.values():
        if kind == "landmarks" and name in record.information:
            with suppress(InputError):  # the scan is skipped, and named, later
                found |= dict.fromkeys(store.landmarks(record, name).names)
    return tuple(found)


def _readable(
    jobs: Sequence[LabellingJob], execute: Executor, progress: Progress
) -> tuple[list[Record], int, dict[str, str]]:
    """The scans that can be read, the number of voxels in the largest work grid, and why the others cannot be."""
    store, for_tasks = jobs[0].store, [rounds.task_job(one) for one in jobs]
    records = list(store.catalogue.scans.values())
    sizes = list(execute(partial(or_failure, check_scan), [(record, for_tasks) for record in records], progress))
    skipped = {r.id: size.message for r, size in zip(records, sizes, strict=True) if isinstance(size, Failure)}
    records = [record for record in records if record.id not in skipped]
    for one in jobs:
        if not any(one.name in record.information for record in records):
            raise InputError(store.folder, f"no source of {one.name!r} can be read", "Add them again")
    return records, max(size for size in sizes if isinstance(size, int)), skipped


def _edges(plan: rounds.Plan, scans: Sequence[ScanOutcome]) -> list[tuple[str, str, float]]:
    """The links among these scans for the report's graph, each as two ids and their similarity."""
    edges = [(a.id, b.id, similarity) for a, b, similarity in plan.edges]
    for scan_id, step in plan.first.items():
        edges += [(scan_id, one.record.id, one.similarity) for one in step.choice.atlases if not one.mirrored]
    shown = {scan.id for scan in scans}
    return [edge for edge in edges if edge[0] in shown and edge[1] in shown]
