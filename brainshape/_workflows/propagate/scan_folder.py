"""The task that writes one scan's folder of results."""

from __future__ import annotations

import glob
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._core.errors import BrainShapeError
from ..._core.grid import Grid, index_map
from ..._core.image import Image, LabelMap
from ..._core.landmarks import Landmarks
from ..._core.progress import Progress
from ..._core.resample import resample
from ..._core.results import with_remarks
from ..._core.version import VERSION
from ..._files.disk.outputs import is_untouched, publish
from ..._files.images.formats import write_volume
from ..._files.points.landmarks import write_landmarks
from ..._methods.fusion.fusion import answer, pack, unpack
from ..._methods.fusion.shares import Shares
from ..._methods.fusion.votes import UNREACHED, Estimate, Points
from ..._methods.preparation.work_grid import PreparedScan
from ..collection.information_names import output_files
from ..derived.heads import Subject, stored_head
from ..derived.names import digest, propagated_name
from ..derived.prepared import in_order, own_annotation, prepared_scan
from ..inputs.choices import LABEL_KINDS
from ..pipeline.quality import Quality, atlas_remarks, intracranial_ml, judge
from ..pipeline.result import ScanOutcome, Segmentation, mask_used, outcome_from, segmentation
from ..results.scan_files import write_segmentation
from ..results.volume_table import QUALITY_COLUMNS
from .steps import Flow, Taken

STAMP = ".done.json"
JOB = "propagate"


@dataclass(frozen=True)
class Output:
    """A scan's results: for each flow its last step, or None where the scan is a source that covers itself."""

    record: Record
    results: tuple[tuple[Flow, Taken | None], ...]
    folder: Path
    settings: Mapping[str, object]
    spared: tuple[str, ...]  # the files of the collection's other information, which this run does not carry
    atlases: str  # their digest, under which propagated labels are kept


def write_output(output: Output, progress: Progress) -> ScanOutcome:
    store, record = output.results[0][0].voting.store, output.record
    steps = [(flow.voting.name, taken and taken.step.name) for flow, taken in output.results]
    stamp = digest(record, steps, output.settings, store.catalogue.label_names, VERSION)
    scan = prepared_scan(store, record)
    estimates = [_estimate(taken) if taken else None for _, taken in output.results]
    for (flow, _), estimate in zip(output.results, estimates, strict=True):
        kept_as = propagated_name(record, output.atlases)
        if estimate and flow.voting.name == LABELS and store.derived(kept_as) is None:
            store.keep_derived(kept_as, pack([estimate]))
    if before := _written_before(output.folder, stamp):
        return before

    image = store.image(record)
    outcome = ScanOutcome(record.id, output.folder.name, not any(estimates), record.columns)

    def write(folder: Path) -> None:
        nonlocal outcome
        for ((flow, taken), estimate), part in progress.each(list(zip(output.results, estimates, strict=True))):
            name, paths = flow.voting.name, _path_steps(flow, record, scan, estimate)
            files, notes = output_files(name, flow.kind), _unreached(name, paths)
            if flow.kind == "landmarks":
                write_landmarks(_landmarks(flow, record, estimate), folder / files["content"])
            else:
                volume, confidence, hops = _volumes(flow, record, scan, image.grid, estimate)
                write_volume(hops, folder / files["steps"])
                if name == LABELS:
                    assert isinstance(volume, LabelMap) and confidence
                    result = _labelled(flow, record, scan, image, (volume, confidence), taken, estimate, notes)
                    write_segmentation(result, image, output.settings, folder, part)
                    measured = {name: getattr(result, name) for name in ("volumes", *QUALITY_COLUMNS, "notes")}
                    outcome, notes = replace(outcome, source=estimate is None, **measured), list(result.warnings)
                else:
                    write_volume(volume, folder / files["content"])
                    if confidence:
                        write_volume(confidence, folder / files["confidence"])
            outcome = _with_paths(outcome, paths, notes)
        (folder / STAMP).write_text(json.dumps({"stamp": stamp, "outcome": asdict(outcome)}), "ascii")

    kept = publish(output.folder, JOB, write, _written_by_first_release(output.folder), output.spared)
    return with_remarks(outcome, kept)


def _labelled(
    flow: Flow,
    record: Record,
    scan: PreparedScan,
    image: Image,
    found: tuple[LabelMap, Image],
    taken: Taken | None,
    estimate: Estimate | None,
    doubts: list[str],
) -> Segmentation:
    store, mask = flow.voting.store, mask_used(scan, found[0])
    labels, head = replace(found[0], table=store.catalogue.label_names), stored_head(store, record, image)
    if taken is None or taken.signs is None:  # a source's labels are the truth
        quality = Quality(expected_dice=1.0, intracranial_ml=intracranial_ml(head.cranium() if head else None))
        return segmentation(labels, found[1], mask, (), quality, (), ())
    fits = [one for one in taken.fits if one.atlas.record.id != record.id]
    sources = taken.fits[: len(taken.step.sources)]
    quality = judge(image, Subject(scan, head), labels, mask, sources, taken.signs, flow.fusion, doubts)
    # Labels that are in part the scan's own have no shares there.
    shares = estimate.content if estimate and scan.slice_axis is not None and not record.labels else None
    fine_mm3 = shares.volumes_mm3(scan) if isinstance(shares, Shares) else None
    return segmentation(labels, found[1], mask, fits, quality, *atlas_remarks(fits, record.image), fine_mm3)


def _estimate(taken: Taken) -> Estimate:
    if (arrays := taken.step.flow.voting.pairs.cache.get(taken.step.name)) is None:
        raise BrainShapeError(f"What was propagated to {taken.step.record.id!r} is gone. Run `propagate` again.")
    return answer(unpack(arrays))


def _written_before(folder: Path, stamp: str) -> ScanOutcome | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        done = json.loads((folder / STAMP).read_bytes())
        if done["stamp"] == stamp and is_untouched(folder, JOB):
            return outcome_from(done["outcome"])
    return None


def _written_by_first_release(folder: Path) -> list[str]:
    """It recorded names and sizes, which prove nothing untouched."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [glob.escape(Path(name).name) for name in json.loads((folder / STAMP).read_bytes())["sizes"]]
    return []


def _path_steps(flow: Flow, record: Record, scan: PreparedScan, estimate: Estimate | None) -> np.ndarray:
    """For each foreground voxel or landmark, with 0 for what the scan knows itself."""
    voting = flow.voting
    if estimate is None:
        return np.zeros(1, np.uint8)
    if voting.name not in record.information:
        return estimate.steps
    own = own_annotation(voting.store, record, scan, voting.name, voting.landmark_names)
    if isinstance(own.content, Points):
        return np.where(np.isfinite(own.content.lps).all(axis=1), 0, estimate.steps)
    return np.zeros(1, np.uint8) if own.steps is None else np.minimum(own.steps.ravel()[scan.inside], estimate.steps)


def _unreached(name: str, steps: np.ndarray) -> list[str]:
    share = float(np.mean(steps == UNREACHED))
    if share == 1:
        return [f"No source of {name!r} reaches this scan. What is written for it is only a filling."]
    return [f"No source of {name!r} reaches {share:.0%} of this scan."] if share > 0.05 else []


def _with_paths(outcome: ScanOutcome, steps: np.ndarray, notes: list[str]) -> ScanOutcome:
    """Keep the worst over the scan's kinds of information."""
    return replace(
        outcome,
        unreached=max(outcome.unreached, float(np.mean(steps == UNREACHED))),
        indirect=max(outcome.indirect, float(np.mean((steps > 1) & (steps != UNREACHED)))),
        warnings=(*outcome.warnings, *notes),
    )


def _volumes(
    flow: Flow, record: Record, scan: PreparedScan, grid: Grid, estimate: Estimate | None
) -> tuple[LabelMap | Image, Image | None, LabelMap]:
    """The information, its confidence if it is labels, and its steps. What the scan knows itself stays as it is."""
    store, name, labels = flow.voting.store, flow.voting.name, flow.kind in LABEL_KINDS
    own = None
    if name in record.information:
        own = store.labels(record, name) if labels else store.numbers(record, name)
    if estimate is None:
        assert own is not None
        confidence = Image(np.ones(grid.shape, np.float32), grid) if labels else None
        return own, confidence, LabelMap(np.zeros(grid.shape, np.uint8), grid)

    # The background is known as soon as anything is.
    least = int(estimate.steps.min())
    nearest = LabelMap(scan.dense(estimate.steps, least), scan.grid)
    steps = _nearest(nearest, grid, least)
    volume: LabelMap | Image
    if isinstance(estimate.content, Shares):
        volume, confidence = estimate.content.elected(scan, grid)
    else:
        assert isinstance(estimate.content, np.ndarray)
        volume, confidence = _numbers(estimate.content, scan, grid), None
    if own is not None and (coverage := store.coverage(record, name)):
        covered = coverage.voxels != 0
        volume = replace(volume, voxels=np.where(covered, own.voxels, volume.voxels))
        steps[covered] = 0
        if confidence:
            confidence.voxels[covered] = 1
    return volume, confidence, LabelMap(steps, grid)


def _nearest(volume: LabelMap, grid: Grid, outside: int) -> np.ndarray:
    """Both grids have the scan's own axes, so each index of one depends on a single index of the other."""
    matrix = index_map(grid, volume.grid)
    padded, index = np.pad(volume.voxels, 1, constant_values=outside), []
    for axis, size in enumerate(volume.grid.size):
        along = int(np.abs(matrix[axis, :3]).argmax())
        places = np.rint(matrix[axis, along] * np.arange(grid.size[along]) + matrix[axis, 3]).astype(int)
        index.append((np.clip(places, -1, size) + 1).reshape(-1, *(1,) * along))
    return padded[tuple(index[::-1])]


def _numbers(rows: np.ndarray, scan: PreparedScan, grid: Grid) -> Image:
    """0 outside the foreground, and not mixed with that 0 inside it."""
    lowest = min(float(rows.min()), 0.0)  # `resample` fills with the lowest value, which this makes 0
    total, weight = (
        resample(Image(scan.dense(v), scan.grid), grid).voxels for v in (rows - lowest, np.ones_like(rows))
    )
    inside = np.clip(total / np.maximum(weight, 0.5) + lowest, rows.min(), rows.max())  # against rounding
    return Image(np.where(weight >= 0.5, inside, 0).astype(np.float32), grid)


def _landmarks(flow: Flow, record: Record, estimate: Estimate | None) -> Landmarks:
    name, names = flow.voting.name, flow.voting.landmark_names
    own = flow.voting.store.landmarks(record, name) if name in record.information else None
    if estimate is None:
        assert own is not None
        return own
    assert isinstance(estimate.content, Points)
    points_lps = in_order(own, names) if own else np.full((len(names), 3), np.nan)
    placed = np.isfinite(points_lps).all(axis=1)
    steps = np.where(placed, 0, estimate.steps).tolist()
    notes = tuple("not reached" if n == UNREACHED else f"steps: {n}" for n in steps)
    return Landmarks(names, np.where(placed[:, None], points_lps, estimate.content.lps), notes)
