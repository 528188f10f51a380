"""The task that writes one scan's folder of results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._core.grid import Grid, index_map
from ..._core.image import Image, LabelMap
from ..._core.progress import Progress
from ..._core.remarks import CHECK, WARNING, Remark
from ..._core.resample import resample
from ..._core.results import with_remarks
from ..._files.disk.outputs import is_untouched, publish
from ..._files.disk.paths import file_digest
from ..._files.images.formats import write_volume
from ..._files.points.landmarks import write_landmarks
from ..._methods.fusion.layers import merged_layers, pack
from ..._methods.fusion.shares import Shares
from ..._methods.fusion.votes import UNREACHED, Estimate, Points
from ..._methods.preparation.work_grid import PreparedScan
from ..collection.information_names import output_files
from ..derived.names import digest, propagated_name, source_keys
from ..derived.prepared import own_annotation
from ..inputs.choices import LABEL_KINDS
from ..pipeline.examine import Examined, examine_stored
from ..pipeline.finish import finish, finish_source, full_confidence, likeliest_labels
from ..pipeline.job import LabellingJob
from ..pipeline.result import ScanOutcome
from ..results.old_stamps import stamped_files
from ..results.scan_files import write_scan_files
from ..results.scan_record import LABELS_FILE, RECORD, ScanRecord, outcome_of, read_record, write_record
from .landmarks import final_landmarks
from .steps import Step

JOB = "propagate"
_RECORD_WITHOUT_LABELS = ".carried.json"  # so that the record of labels from an earlier run stays beside them


@dataclass(frozen=True)
class ScanTask:
    """One scan of the collection, and its own folder of results.

    Attributes:
        flows: The job of each name that is carried, and the scan's last step, or None if it needed none.
        spared: The files of the collection's other information, which this run does not carry.
        atlases: Their digest, under which propagated labels are kept for `segment`.
    """

    record: Record
    folder: Path
    flows: tuple[tuple[LabellingJob, Step | None], ...]
    spared: tuple[str, ...]
    atlases: str


def write_results(task: ScanTask, progress: Progress) -> ScanOutcome:
    """Fill a scan's folder, unless it holds these very results."""
    record, (first, first_step) = task.record, task.flows[0]  # the main labels come first
    has_labels, store = first.name == LABELS, first.store
    if has_labels and first_step and store.derived(kept_as := propagated_name(record, task.atlases)) is None:
        store.keep_derived(kept_as, pack([merged_layers(first_step.fused().layers)]))
    steps = [(job.name, step and step.name) for job, step in task.flows]
    own = [source_keys(record, job.name) for job, _ in task.flows if job.name in record.information]
    provenance = replace(first.provenance, image=record.image, inputs=digest(steps, own))
    record_name = RECORD if has_labels else _RECORD_WITHOUT_LABELS
    earlier = read_record(task.folder, record_name)
    if earlier and earlier.provenance == provenance and is_untouched(task.folder, JOB):
        return earlier.outcome
    target, outcomes = examine_stored(store, record, first), []

    def write(staging: Path) -> None:
        for (job, step), part in progress.each(task.flows):
            outcomes.append(_write_information(job, step, target, staging, part))
        labels_file = file_digest(staging / LABELS_FILE) if has_labels else ""
        write_record(staging, ScanRecord(JOB, provenance, _joined(outcomes), labels_file), record_name)

    kept = publish(task.folder, JOB, write, stamped_files(task.folder), task.spared)
    return with_remarks(_joined(outcomes), kept)


def _write_information(
    job: LabellingJob, step: Step | None, target: Examined, folder: Path, progress: Progress
) -> ScanOutcome:
    """Write the files of one name for a scan. Returns the scan's outcome as far as that name goes."""
    assert target.record is not None
    fused, files = step and step.fused(), output_files(job.name, job.kind)
    estimate = merged_layers(fused.layers) if fused else None
    hops = _hops(job, target.record, target.scan, estimate)
    unreached, indirect = float(np.mean(hops == UNREACHED)), float(np.mean((hops > 1) & (hops != UNREACHED)))
    outcome = ScanOutcome("", "", step is None, {}, warnings=_unreached_remarks(job.name, unreached))
    if job.kind == "landmarks":
        if step and estimate:
            landmarks, doubts = final_landmarks(step, estimate, target.image.grid, progress)
        else:
            landmarks, doubts = job.store.landmarks(target.record, job.name), []
        write_landmarks(landmarks, folder / files["content"])
        return with_remarks(replace(outcome, unreached=unreached, indirect=indirect), doubts)
    write_volume(_hops_map(job, target, estimate), folder / files["steps"])
    if job.name == LABELS:
        labelled = finish(job, target, step.choice, fused) if step and fused else finish_source(job, target)
        labelled = labelled._replace(result=with_remarks(labelled.result, outcome.warnings))
        write_scan_files(labelled, folder, progress)
        outcome = outcome_of(labelled.result, outcome.source)
    elif job.kind in LABEL_KINDS:
        labels, confidence = _other_labels(job, target, estimate)
        write_volume(labels, folder / files["content"])
        write_volume(confidence, folder / files["confidence"])
    else:
        write_volume(_map(job, target, estimate), folder / files["content"])
    return replace(outcome, unreached=unreached, indirect=indirect)


def _joined(outcomes: list[ScanOutcome]) -> ScanOutcome:
    """One outcome from those of all names: the first one's, with every remark and the worst of their paths."""
    worst = replace(
        outcomes[0],
        source=outcomes[0].source if outcomes[0].qc else all(one.source for one in outcomes),
        unreached=max(one.unreached for one in outcomes),
        indirect=max(one.indirect for one in outcomes),
    )
    return with_remarks(worst, (remark for one in outcomes[1:] for remark in one.remarks))


def _hops(job: LabellingJob, record: Record, scan: PreparedScan, estimate: Estimate | None) -> np.ndarray:
    """The hops from a source for each foreground voxel or landmark, with 0 for what the scan knows itself."""
    if estimate is None:
        return np.zeros(1, np.uint8)
    if job.name not in record.information:
        return estimate.steps
    own = own_annotation(job.store, record, scan, job.name, job.landmark_names)
    if isinstance(own.content, Points):
        return np.where(np.isfinite(own.content.lps).all(axis=1), 0, estimate.steps)
    return np.zeros(1, np.uint8) if own.steps is None else np.minimum(own.steps.ravel()[scan.inside], estimate.steps)


def _unreached_remarks(name: str, share: float) -> tuple[Remark, ...]:
    """A remark if no path leads to this share of a scan. Only that of the main labels bears on the verdict."""
    text = f"No source of {name!r} reaches {share:.0%} of this scan."
    if share == 1:
        text = f"No source of {name!r} reaches this scan. What is written for it is only a filling."
    return (Remark("unreached", text, CHECK if name == LABELS else WARNING),) if share > 0.05 else ()


def _own_coverage(job: LabellingJob, record: Record | None) -> np.ndarray | None:
    """Where a partial source knows this job's information itself, on its image's grid. None for any other scan."""
    coverage = job.store.coverage(record, job.name) if record and job.name in record.information else None
    return None if coverage is None else coverage.voxels != 0


def _hops_map(job: LabellingJob, target: Examined, estimate: Estimate | None) -> LabelMap:
    """The hops from a source at each voxel of the scan's own grid."""
    scan, grid = target.scan, target.image.grid
    if estimate is None:
        return LabelMap(np.zeros(grid.shape, np.uint8), grid)
    least = int(estimate.steps.min())  # the background is known as soon as anything is
    hops = _nearest(LabelMap(scan.dense(estimate.steps, least), scan.grid), grid, least)
    if (covered := _own_coverage(job, target.record)) is not None:
        hops[covered] = 0
    return LabelMap(hops, grid)


def _other_labels(job: LabellingJob, target: Examined, estimate: Estimate | None) -> tuple[LabelMap, Image]:
    """A mask, or labels other than the main ones, on the scan's own grid, and their confidence."""
    if estimate is None:
        assert target.record is not None
        return job.store.labels(target.record, job.name), full_confidence(target.image)
    assert isinstance(estimate.content, Shares)
    return likeliest_labels(job, target, estimate.content)


def _map(job: LabellingJob, target: Examined, estimate: Estimate | None) -> Image:
    """A numeric map on the scan's own grid. What the scan knows itself stays as it is."""
    assert target.record is not None
    if estimate is None:
        return job.store.numbers(target.record, job.name)
    assert isinstance(estimate.content, np.ndarray)
    found = _resampled_numbers(estimate.content, target.scan, target.image.grid)
    if (covered := _own_coverage(job, target.record)) is None:
        return found
    return replace(found, voxels=np.where(covered, job.store.numbers(target.record, job.name).voxels, found.voxels))


def _nearest(volume: LabelMap, grid: Grid, outside: int) -> np.ndarray:
    """A work grid's volume at the voxels of the scan's own grid, by nearest neighbour and `outside` beyond it.

    Both grids have the scan's own axes, so each index of one depends on a single index of the other.
    """
    matrix = index_map(grid, volume.grid)
    padded, index = np.pad(volume.voxels, 1, constant_values=outside), []
    for axis, size in enumerate(volume.grid.size):
        along = int(np.abs(matrix[axis, :3]).argmax())
        places = np.rint(matrix[axis, along] * np.arange(grid.size[along]) + matrix[axis, 3]).astype(int)
        index.append((np.clip(places, -1, size) + 1).reshape(-1, *(1,) * along))
    return padded[tuple(index[::-1])]


def _resampled_numbers(rows: np.ndarray, scan: PreparedScan, grid: Grid) -> Image:
    """The foreground voxels' values on another grid: 0 outside the foreground, and not mixed with that 0 inside."""
    lowest = min(float(rows.min()), 0.0)  # `resample` fills with the lowest value, which this makes 0
    total, weight = (
        resample(Image(scan.dense(v), scan.grid), grid).voxels for v in (rows - lowest, np.ones_like(rows))
    )
    inside = np.clip(total / np.maximum(weight, 0.5) + lowest, rows.min(), rows.max())  # against rounding
    return Image(np.where(weight >= 0.5, inside, 0).astype(np.float32), grid)
