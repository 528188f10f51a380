"""Planning the flow of one kind of information over the cohort, and running its rounds until nothing improves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._collection.catalogue import Catalogue, Record
from ..._collection.store import Store
from ..._core.progress import Progress
from ..._core.remarks import Remark
from ..._methods.fusion.detours import routes
from ..._methods.fusion.graph import neighbour_graph
from ..._methods.registration.deformable import is_small
from ..derived.prepared import in_order, prepared_scan
from ..derived.search_index import SearchIndex
from ..inputs.choices import LABEL_KINDS
from ..jobs.executors import Executor
from ..jobs.failures import Failure, or_failure
from ..pipeline.choose import choose_for_stored
from ..pipeline.job import LabellingJob
from ..pipeline.register import pair_names
from .steps import Route, Step, register_ahead, take

MOST_ROUNDS = 20


@dataclass(frozen=True)
class Plan:
    """Each target's first step, and its neighbours' ids with their similarities."""

    job: LabellingJob
    first: dict[str, Step]
    neighbours: dict[str, dict[str, float]]

    @property
    def edges(self) -> list[tuple[Record, Record, float]]:
        """The links between targets, each once, with their similarities."""
        pairs = ((a, b, s) for a, others in self.neighbours.items() for b, s in others.items() if a < b)
        return [(self.first[a].record, self.first[b].record, similarity) for a, b, similarity in pairs]

    @property
    def pair_names(self) -> list[str]:
        direct = [name for s in self.first.values() for name in pair_names(self.job, s.record.key, s.choice.atlases)]
        return direct + [self.job.pairs.name(a.key, b.key) for e in self.edges for a, b in (e[:2], e[1::-1])]


def plan(job: LabellingJob, index: SearchIndex, records: Sequence[Record], progress: Progress) -> Plan:
    """Choose each target's sources, neighbours and detours among these scans."""
    sources = [record for record in records if job.name in record.information]
    targets = [record for record in records if not _knows_all(job, record)]
    choices = choose_for_stored(job, targets, sources, progress.part(0, 0.5))
    job = task_job(job)
    first = {record.id: Step(job, record, choices[record.id]) for record in targets}
    linked: dict[str, dict[str, float]] = {record.id: {} for record in targets}
    if job.options.neighbours and len(targets) > 1:
        graph = neighbour_graph(index.compared(targets, progress.part(0.5, 1)).rows, job.options.neighbours)
        linked = {targets[n].id: {targets[m].id: row[m] for m in row} for n, row in enumerate(graph)}
    if job.method.by_patches and job.kind in LABEL_KINDS and job.options.registration == "fast":
        small = is_small(prepared_scan(job.store, min(sources, key=lambda record: record.image)))
        first = {
            a: replace(step, routes=_routes(step, [first[b] for b in linked[a]], small)) for a, step in first.items()
        }
    return Plan(job, first, linked)


def task_job(job: LabellingJob) -> LabellingJob:
    """The job as it is sent with each task. Tasks carry their own records, so its store lists no scan."""
    store = Store(job.store.folder, catalogue=Catalogue(label_names=job.store.catalogue.label_names))
    store.memory, store.unkept = job.store.memory, job.store.unkept
    return replace(job, store=store, pairs_reserved=True)


def run(
    planned: Plan, execute: Executor, spare: Callable[[Iterable[str]], None], progress: Progress
) -> tuple[dict[str, Step], dict[str, str], list[Remark]]:
    """Run rounds, each of which takes its votes from the one before. `spare` keeps names in the cache.

    Returns each scan's last step, why any failed, and a warning if some could still improve when the rounds ran out.
    """
    latest: dict[str, Step] = {}
    failed: dict[str, str] = {}
    job, name = planned.job, planned.job.name

    def round_of(steps: Sequence[Step], part: Progress) -> set[str]:
        spare(entry for step in steps for entry in (step.name, step.direct_name))
        improved = set()
        for step, share in zip(steps, list(execute(partial(or_failure, take), steps, part)), strict=True):
            if isinstance(share, Failure):
                failed[step.record.id] = share.message
                latest.pop(step.record.id, None)
            elif share is not None:
                latest[step.record.id] = step
                improved |= {step.record.id} if share > job.method.least_improvement else set()
        return improved

    registering = progress.part(0, 0.3, "Registering the scans")
    list(execute(partial(or_failure, register_ahead), _shared_pairs(planned), registering))
    improved = round_of(list(planned.first.values()), progress.part(0.3, 0.75, f"Carrying {name} from the sources"))
    for n in itertools.count():
        steps = [
            step.after((latest[b], similarity) for b, similarity in planned.neighbours[a].items() if b in latest)
            for a, step in latest.items()
            if improved & planned.neighbours[a].keys()
        ]
        if not steps or n == MOST_ROUNDS:
            break
        passing = progress.part(1 - 0.25 / 2**n, 1 - 0.125 / 2**n, f"Passing {name} on, round {n + 1}")
        improved = round_of(steps, passing)
    text = (
        f"The flow of {name!r} was stopped after {MOST_ROUNDS} rounds, while it could still improve "
        f"{', '.join(step.record.id for step in steps)}. Label one of these scans, or give more neighbours."
    )
    return latest, failed, [Remark("flow_stopped", text)] if steps else []


def _routes(step: Step, neighbours: Sequence[Step], small: bool) -> tuple[Route, ...]:
    """A step's detours through its neighbours. They use only pairs that are registered anyway."""
    sources, by_id = _direct_sources(step), {other.record.id: other for other in neighbours}
    found = routes(list(sources), {name: _direct_sources(other) for name, other in by_id.items()}, small)
    return tuple(Route(sources[source], tuple(by_id[name].record for name in names)) for source, names in found)


def _direct_sources(step: Step) -> dict[str, Record]:
    """A step's sources by their ids, without mirror images and without the scan itself."""
    return {a.record.id: a.record for a in step.choice.atlases if not a.mirrored and a.record.id != step.record.id}


def _shared_pairs(planned: Plan) -> list[tuple[LabellingJob, Record, list[Record]]]:
    """The pairs that several steps need and the cache lacks. They are registered first, so that each is done once."""
    pairs, todo = planned.job.pairs, []
    passed_through = {one.id for step in planned.first.values() for route in step.routes for one in route.neighbours}
    for a, step in planned.first.items():
        others = [planned.first[b].record for b in planned.neighbours[a] if a < b]
        others += _direct_sources(step).values() if a in passed_through else ()
        if missing := [r for r in others if pairs.name(step.record.key, r.key) not in pairs.cache]:
            todo.append((planned.job, step.record, missing))
    return todo


def _knows_all(job: LabellingJob, record: Record) -> bool:
    """Whether a scan has this job's information throughout, so that none needs to be carried to it."""
    if (own := record.information.get(job.name)) is None:
        return False
    if job.kind == "landmarks":
        return bool(np.isfinite(in_order(job.store.landmarks(record, job.name), job.landmark_names)).all())
    return own.coverage is None
