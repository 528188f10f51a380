"""Carrying labels, masks, maps and landmarks from the scans that have them to all the others."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from ..._collection.cache import PairCache
from ..._collection.catalogue import LABELS, Catalogue, Record
from ..._collection.store import Store, check_disk_space
from ..._core.errors import BrainShapeError, InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.results import Table, with_remarks
from ..._core.version import VERSION
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import REPLACED, publish, set_aside
from ..._files.disk.paths import PathLike
from ..collection.information_names import output_files
from ..collection.stored_correction import learned_network
from ..collection.upgrade import upgrade
from ..derived.names import FLOWED, atlases_digest
from ..derived.pairs import Pairs, method_for
from ..derived.search_index import SearchIndex, outgrown
from ..derived.sides import mirror_warnings
from ..inputs.arguments import as_choices, check_count
from ..inputs.choices import CONTRASTS, FUSIONS, NEIGHBOURS, REGISTRATIONS
from ..jobs.executors import Executor, executor
from ..jobs.running import job
from ..pipeline.fuse import Voting
from ..pipeline.result import Propagation, ScanOutcome
from ..pipeline.stages import check_methods
from ..results.scan_files import folder_names, write_volume_table
from . import rounds
from .report import cohort_report
from .scan_folder import JOB, STAMP, Output, write_output
from .steps import Failure, Flow, Taken, check_scan, or_failure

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
    check_count("k", k)
    check_count("neighbours", neighbours, least=0)
    check_methods(fusion, quality, registration, contrast)
    store, folder = Store(Path(collection).absolute()), Path(output).absolute()
    kinds = _kinds(store, names)
    check_output_folder(folder)
    network, warnings = learned_network(store) if fusion == "patch" and LABELS in kinds else (None, [])
    # Tasks carry their own records, so they are given a store with none.
    bare = Store(store.folder, catalogue=Catalogue(label_names=store.catalogue.label_names))
    pairs = Pairs(
        bare,
        method_for(quality, registration),
        PairCache(store.folder if store.writable else folder / ".work", writable=True),
        contrast=contrast,
    )
    flows = [
        Flow(
            Voting(bare, pairs, name, _landmark_names(store, name, kind)),
            kind,
            fusion,
            network if name == LABELS else None,
        )
        for name, kind in kinds.items()
    ]
    settings = {"Collection": store.folder.name, "Sources (k)": k, "Neighbours": neighbours, "Fusion": fusion}
    settings |= {"Quality": quality, "Registration": registration, "Learned correction": "yes" if network else "no"}
    settings["Contrast"] = contrast

    with job(threads, progress) as bar, executor(scheduler, store.folder, bar, output=folder) as execute:
        warnings += upgrade(store, bar.part(0, 0))
        records, work_voxels, skipped = _readable(store, flows, execute, bar.part(0, 0.02, "Reading the scans"))
        warnings += mirror_warnings(store, records) if LABELS in kinds else []
        index, linking = SearchIndex(store, store.catalogue), bar.part(0.02, 0.03, "Linking").each(flows)
        plans = [rounds.plan(flow, index, records, k, neighbours, quality == "best", part) for flow, part in linking]
        fresh = sum(step.direct_name not in pairs.cache for plan in plans for step in plan.first.values())
        check_disk_space(folder, len(records) * len(flows) * work_voxels * _OUTPUT_BYTES)
        step_bytes = fresh * work_voxels * _STEP_BYTES * (10 if fusion == "gif" else 1)
        with pairs.using([name for plan in plans for name in plan.pair_names], work_voxels, step_bytes) as spare:
            latest: list[dict[str, Taken]] = []
            for plan, part in bar.part(0.03, 0.92).each(plans):
                flowed = rounds.run(plan, execute, spare, part)
                latest.append(flowed.latest)
                skipped |= {scan_id: failure.message for scan_id, failure in flowed.failed.items()}
                warnings += _unfinished(plan.flow.voting.name, flowed.unfinished)
            atlases = atlases_digest(store) if LABELS in kinds else ""
            if atlases and store.writable:
                store.forget(f"{FLOWED}kept")
            folders = folder_names(store.catalogue.scans)
            spared = _files_of_others(store, kinds)
            outputs = [
                Output(
                    r,
                    tuple(zip(flows, (one.get(r.id) for one in latest), strict=True)),
                    folder / folders[r.id],
                    settings,
                    spared,
                    atlases,
                )
                for r in records
                if r.id not in skipped
            ]
            written = list(
                execute(partial(or_failure, write_output), outputs, bar.part(0.92, 1, "Writing the results"))
            )
    skipped |= {o.record.id: w.message for o, w in zip(outputs, written, strict=True) if isinstance(w, Failure)}
    scans = Table(outcome for outcome in written if isinstance(outcome, ScanOutcome))
    if not scans:
        raise BrainShapeError(f"No scan could be finished. The first failed so: {next(iter(skipped.values()))}")
    warnings += [f"Skipped {scan_id!r}: {why}" for scan_id, why in skipped.items()]
    warnings += [
        f"Nothing reaches {scan.id!r}; its results are only a filling." for scan in scans if scan.unreached == 1
    ]
    warnings += [warning for scan in scans for warning in scan.warnings if f"{os.sep}{REPLACED}{os.sep}" in warning]
    result = Propagation(scans, skipped, (*warnings, *outgrown(store)))
    result = with_remarks(result, _set_aside_others(folder, scans))
    write = partial(_write_cohort, result, plans[0], settings)
    return with_remarks(result, publish(folder, JOB, write, ["volumes.csv"], spared))


def _unfinished(name: str, ids: Sequence[str]) -> list[str]:
    warning = (
        f"The flow of {name!r} was stopped after {rounds.MOST_ROUNDS} rounds, while it could still improve "
        f"{', '.join(ids)}. Label one of these scans, or give more neighbours."
    )
    return [warning] if ids else []


def _files_of_others(store: Store, carried: Collection[str]) -> tuple[str, ...]:
    """Names may be carried one at a time into the same folder."""
    others = {name: kind for name, kind in _kinds(store, None).items() if name not in carried}
    files = [file for name, kind in others.items() for file in output_files(name, kind).values()]
    return (*files, *(("brain_mask.nii.gz", "volumes.csv", "report.html") if LABELS in others else ()))


def _set_aside_others(folder: Path, scans: Sequence[ScanOutcome]) -> list[str]:
    """The folder of a scan that was since removed or skipped would pass for one of the new results."""
    current = {os.stat(folder / scan.folder).st_ino for scan in scans}  # a file system may respell a name
    names = {scan.folder for scan in scans}
    earlier = (stamp.parent for stamp in sorted(folder.glob(f"*/{STAMP}")))
    others = [one.name for one in earlier if one.name not in names and one.stat().st_ino not in current]
    if not others:
        return []
    return [
        f"The earlier results of {', '.join(others)} are not part of this run. They are in {set_aside(folder, others)}."
    ]


def _kinds(store: Store, names: Sequence[str] | None) -> dict[str, str]:
    """The kind of each name that is to be carried, with the main labels first."""
    kinds = {name: item.kind for record in store.catalogue.scans.values() for name, item in record.information.items()}
    if not kinds:
        cause = "no scan in it has labels or anything else to carry"
        raise InputError(store.folder, cause, "Add some from a table with the columns id, image and labels")
    wanted = as_choices("name", names, list(kinds))
    return {name: kinds[name] for name in sorted(wanted, key=lambda name: (name != LABELS, name))}


def _landmark_names(store: Store, name: str, kind: str) -> tuple[str, ...]:
    found: dict[str, None] = {}
    for record in store.catalogue.scans.values():
        if kind == "landmarks" and name in record.information:
            with suppress(InputError):  # the scan is skipped, and named, later
                found |= dict.fromkeys(store.landmarks(record, name).names)
    return tuple(found)


def _readable(
    store: Store, flows: Sequence[Flow], execute: Executor, progress: Progress
) -> tuple[list[Record], int, dict[str, str]]:
    """The scans that can be read, the largest work grid's voxels, and why the others cannot."""
    records, votings = list(store.catalogue.scans.values()), tuple(flow.voting for flow in flows)
    sizes = list(execute(partial(or_failure, check_scan), [(record, votings) for record in records], progress))
    skipped = {
        record.id: size.message for record, size in zip(records, sizes, strict=True) if isinstance(size, Failure)
    }
    records = [record for record in records if record.id not in skipped]
    for voting in votings:
        if not any(voting.name in record.information for record in records):
            raise InputError(store.folder, f"no source of {voting.name!r} can be read", "Add them again")
    return records, max(size for size in sizes if isinstance(size, int)), skipped


def _write_cohort(result: Propagation, plan: rounds.Plan, settings: Mapping[str, object], folder: Path) -> None:
    edges = [(a.id, b.id, similarity) for a, b, similarity in plan.edges]
    edges += [(a, g.record.id, g.similarity) for a, step in plan.first.items() for g in step.sources if not g.mirrored]
    done = {scan.id for scan in result.scans}
    report = cohort_report(
        scans=result.scans,
        edges=[edge for edge in edges if edge[0] in done and edge[1] in done],
        warnings=result.warnings,
        settings={**settings, "BrainShape": VERSION},
    )
    (folder / "report.html").write_text(report, encoding="utf-8")
    if any(scan.volumes for scan in result.scans):
        write_volume_table(folder, result.scans)
