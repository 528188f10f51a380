"""Labelling many scans that are not in the collection."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import some_of
from ..._core.results import Table, with_remarks
from ..._core.version import VERSION
from ..._files.cohorts.scan_lists import ScanInputs, list_scans
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.outputs import REPLACED, publish
from ..._files.disk.paths import PathLike
from ..._methods import fitted
from ..._methods.head.outline import STRIPPING
from ..collection.stored_correction import learned_network
from ..collection.upgrade import upgrade
from ..derived.names import atlases_digest, digest
from ..inputs.choices import CONTRASTS, FUSIONS, REGISTRATIONS
from ..jobs.executors import executor
from ..jobs.running import job
from ..pipeline.result import Cohort, ScanOutcome
from ..pipeline.stages import Labeller
from ..propagate.steps import Failure, or_failure
from ..results.scan_files import folder_names, write_volume_table
from ..results.volume_table import own_columns
from .report import contact_sheet
from .scan_folder import STAMP, ScanFolder, finished, labelled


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
    scheduler: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> Cohort:
    """Label many scans as `segment` does, without adding them to the collection.

    A rerun labels only what is missing or outdated. It keeps labels that you have corrected, and counts them anew.

    Args:
        collection: A folder made by `add`, with at least one labelled scan.
        inputs: Images, folders, BIDS folders or tables, as for `add`. A table's other columns go into the results.
        output: Gets a folder for each scan, volumes.csv and report.html.
        k: As for `segment`.
        fusion: As for `segment`.
        quality: As for `segment`.
        registration: As for `segment`.
        contrast: As for `segment`.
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
    store, folder = Store(Path(collection).absolute(), remember=True), Path(output).absolute()
    labeller = Labeller(store, k, fusion, quality, registration, contrast, keeps_pairs=False)
    listed = list_scans(inputs, absolute=True, strict=False)
    check_output_folder(folder)
    earlier_columns = own_columns(folder / "volumes.csv")
    given = {name.casefold() for scan in listed for name in scan.columns}
    for n, scan in enumerate(listed):  # users add columns there, for `compare`
        added = {name: cell for name, cell in earlier_columns.get(scan.id, {}).items() if name.casefold() not in given}
        listed[n] = replace(scan, columns=scan.columns | added)
    warnings = list(dict.fromkeys(note for scan in listed for note in scan.notes if "labels" not in note))
    if with_labels := [scan.id for scan in listed if scan.labels is not None]:
        warnings.append(f"These scans came with labels, which were not used: {some_of(with_labels)}.")
    names = folder_names(scan.id for scan in listed)
    found: dict[str, ScanOutcome | Failure | None] = {s.id: Failure(str(s.fault)) if s.fault else None for s in listed}

    with job(threads, progress) as bar, executor(scheduler, store.folder, bar, output=folder) as execute:
        warnings += upgrade(store, bar.part(0, 0))
        method = _method(labeller)
        scans = [ScanFolder(files, folder / names[files.id], labeller, method) for files in listed if not files.fault]
        begun = [scan for scan in scans if (scan.folder / STAMP).exists()]
        earlier = execute(partial(or_failure, finished), begun, bar.part(0, 0.02, "Checking the earlier results"))
        found |= zip((scan.files.id for scan in begun), earlier, strict=True)
        todo = [scan for scan in scans if found[scan.files.id] is None]
        fresh = execute(partial(or_failure, labelled), todo, _with_time_left(bar.part(0.02, 0.99), len(todo)))
        found |= zip((scan.files.id for scan in todo), fresh, strict=True)
        bar.part(0.99, 1, "Writing the report")

    skipped = {scan_id: one.message for scan_id, one in found.items() if isinstance(one, Failure)}
    if not (done := Table(one for one in found.values() if isinstance(one, ScanOutcome))):
        first = next(iter(skipped.values()), "There are none.").removesuffix(".")
        raise InputError("the scans", "none of them could be labelled", first)
    result = Cohort(done, skipped, (*warnings, *_remarks(done, skipped, folder)))

    def write(staging: Path) -> None:
        write_volume_table(staging, done)
        report = contact_sheet(result, folder, labeller.settings | {"BrainShape": VERSION})
        (staging / "report.html").write_text(report, encoding="utf-8")

    return with_remarks(result, publish(folder, "segment cohort", write))


def _method(labeller: Labeller) -> str:
    store, constants = labeller.store, [value for name, value in vars(fitted).items() if name.isupper()]
    options = [value for name, value in labeller.settings.items() if name != "Collection"]
    learned = learned_network(store)[0] is not None
    return digest(options, atlases_digest(store, True), store.catalogue.label_names, learned, constants, STRIPPING)


def _with_time_left(progress: Progress, count: int) -> Progress:
    start, step, told = time.monotonic(), f"Labelling {count} scan{'s' * (count != 1)}", 0

    def report(fraction: float, inner_step: str) -> None:
        nonlocal step, told
        if told < (done := int(fraction * count)) < count:
            told, minutes = done, (time.monotonic() - start) * (1 - fraction) / fraction / 60
            left = f"{minutes / 60:.1f} h" if minutes > 90 else f"{max(round(minutes), 1)} min"
            step = f"Labelled {done} of {count} scans, about {left} left"
        progress.relay(fraction, inner_step if inner_step.startswith("Waiting") else step)

    return Progress(report)


def _remarks(scans: Sequence[ScanOutcome], skipped: dict[str, str], folder: Path) -> list[str]:
    remarks = [f"Skipped {scan_id!r}: {why}" for scan_id, why in skipped.items()]
    for qc, words in (("fail", "failed quality control"), ("check", "should be checked")):
        if ids := [scan.id for scan in scans if scan.qc == qc]:
            remarks.append(f"{len(ids)} of {len(scans)} scans {words}: {some_of(ids)}.")
    remarks += [
        warning for scan in scans for warning in scan.warnings if str(folder / scan.folder / REPLACED) in warning
    ]
    if others := sorted({stamp.parent.name for stamp in folder.glob(f"*/{STAMP}")} - {scan.folder for scan in scans}):
        remarks.append(f"These folders are from an earlier run, and are not in the table: {some_of(others)}.")
    return remarks
