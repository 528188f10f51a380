"""Planning one flow over the cohort, and running its rounds until nothing improves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._collection.catalogue import Record
from ..._core.progress import Progress
from ..._methods.fusion.detours import routes
from ..._methods.fusion.graph import neighbour_graph
from ..derived.prepared import in_order
from ..derived.search_index import SearchIndex
from ..jobs.executors import Executor
from ..pipeline.fuse import Atlas, Route, Voting
from .steps import Failure, Flow, Step, Taken, following, or_failure, register, take

MOST_ROUNDS = 20
# A scan is solved again while a neighbour's last step improved more of that neighbour than this.
_WORTHWHILE_GAIN = 0.05
_WORTHWHILE_PUBLISHED_GAIN = 0.001


@dataclass(frozen=True)
class Plan:
    """Each target's first step, and its neighbours' ids with their similarities."""

    flow: Flow
    first: dict[str, Step]
    neighbours: dict[str, dict[str, float]]

    @property
    def edges(self) -> list[tuple[Record, Record, float]]:
        """Between targets, each once."""
        pairs = ((a, b, s) for a, others in self.neighbours.items() for b, s in others.items() if a < b)
        return [(self.first[a].record, self.first[b].record, similarity) for a, b, similarity in pairs]

    @property
    def pair_names(self) -> list[str]:
        voting = self.flow.voting
        direct = [name for step in self.first.values() for name in voting.pair_names(step.record.key, step.sources)]
        return direct + [voting.pairs.name(a.key, b.key) for e in self.edges for a, b in (e[:2], e[1::-1])]


@dataclass(frozen=True)
class Flowed:
    """Each scan's last step, the scans that failed, and those that were still improving when the rounds ran out."""

    latest: dict[str, Taken]
    failed: dict[str, Failure]
    unfinished: tuple[str, ...]


def plan(
    flow: Flow,
    index: SearchIndex,
    records: Sequence[Record],
    k: int,
    neighbours: int,
    mirrors: bool,
    progress: Progress,
) -> Plan:
    sources = [record for record in records if flow.voting.name in record.information]
    targets = [record for record in records if not _knows_all(flow, record)]
    mirrored = flow.voting.with_mirrors([Atlas(record, 0) for record in sources]) if mirrors else []
    two_sided = {atlas.record.id for atlas in mirrored if atlas.mirrored}
    first = {}
    for record, part in progress.part(0, 0.5).each(targets):
        # A lone partial source votes for itself, which adds nothing and leaves the rest of it unreached.
        others, signature = [r for r in sources if r is not record] or [record], index.row(record.image)["signature"]
        atlases = [
            Atlas(*match) for match in index.chosen(signature, partial(index.stored_warp, record), others, k, part)
        ]
        atlases += [Atlas(g.record, g.similarity, mirrored=True) for g in atlases if g.record.id in two_sided]
        first[record.id] = Step(flow, record, tuple(atlases))
    linked: dict[str, dict[str, float]] = {record.id: {} for record in targets}
    if neighbours and len(targets) > 1:
        graph = neighbour_graph(index.compared(targets, progress.part(0.5, 1)).rows, neighbours)
        linked = {targets[n].id: {targets[m].id: row[m] for m in row} for n, row in enumerate(graph)}
    if flow.takes_detours:
        first = {a: replace(step, routes=_routes(step, [first[b] for b in linked[a]])) for a, step in first.items()}
    return Plan(flow, first, linked)


def _routes(step: Step, neighbours: Sequence[Step]) -> tuple[Route, ...]:
    """Only by pairs that are registered anyway."""
    sources, by_id = _direct_sources(step), {other.record.id: other for other in neighbours}
    found = routes(list(sources), {name: _direct_sources(other) for name, other in by_id.items()})
    return tuple(Route(by_id[neighbour].record, sources[source]) for neighbour, source in found)


def _direct_sources(step: Step) -> dict[str, Record]:
    return {g.record.id: g.record for g in step.sources if not g.mirrored and g.record.id != step.record.id}


def run(planned: Plan, execute: Executor, spare: Callable[[Iterable[str]], None], progress: Progress) -> Flowed:
    """Each round takes its votes from the round before."""
    latest: dict[str, Taken] = {}
    failed: dict[str, Failure] = {}
    name = planned.flow.voting.name
    worthwhile = _WORTHWHILE_PUBLISHED_GAIN if planned.flow.fusion == "gif" else _WORTHWHILE_GAIN

    def round_of(steps: Sequence[Step], part: Progress) -> set[str]:
        spare(entry for step in steps for entry in (step.name, step.direct_name))
        improved = set()
        for step, result in zip(steps, list(execute(partial(or_failure, take), steps, part)), strict=True):
            if isinstance(result, Failure):
                failed[step.record.id] = result
                latest.pop(step.record.id, None)
            else:
                latest[step.record.id] = result
                improved |= {step.record.id} if result.gain > worthwhile else set()
        return improved

    list(execute(partial(or_failure, register), _shared_pairs(planned), progress.part(0, 0.3, "Registering the scans")))
    improved = round_of(list(planned.first.values()), progress.part(0.3, 0.75, f"Carrying {name} from the sources"))
    for n in itertools.count():
        steps = [
            following(
                taken, [(latest[b], similarity) for b, similarity in planned.neighbours[a].items() if b in latest]
            )
            for a, taken in latest.items()
            if improved & planned.neighbours[a].keys()
        ]
        if not steps or n == MOST_ROUNDS:
            break
        improved = round_of(
            steps, progress.part(1 - 0.25 / 2**n, 1 - 0.125 / 2**n, f"Passing {name} on, round {n + 1}")
        )
    return Flowed(latest, failed, tuple(step.record.id for step in steps))


def _shared_pairs(planned: Plan) -> list[tuple[Voting, Record, list[Record]]]:
    """The pairs that several steps need and the cache lacks. They are registered first, so that each is done once."""
    voting, todo = planned.flow.voting, []
    passed_through = {route.neighbour.id for step in planned.first.values() for route in step.routes}
    for a, step in planned.first.items():
        others = [planned.first[b].record for b in planned.neighbours[a] if a < b]
        others += _direct_sources(step).values() if a in passed_through else ()
        if missing := [r for r in others if voting.pairs.name(step.record.key, r.key) not in voting.pairs.cache]:
            todo.append((voting, step.record, missing))
    return todo


def _knows_all(flow: Flow, record: Record) -> bool:
    voting = flow.voting
    if (own := record.information.get(voting.name)) is None:
        return False
    if flow.kind == "landmarks":
        return bool(np.isfinite(in_order(voting.store.landmarks(record, voting.name), voting.landmark_names)).all())
    return own.coverage is None
