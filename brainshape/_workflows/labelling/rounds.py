"""Planning one flow over the cohort, and running its rounds until nothing improves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._collection.catalogue import Record
from ..._core.progress import Progress
from ..._methods.flow.graph import neighbour_graph
from ..common.executors import Executor
from ..common.prepared import in_order
from .steps import Failure, Flow, Step, Taken, following, or_failure, register, take
from .voting import Atlas

_MOST_ROUNDS = 20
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


def plan(flow: Flow, records: Sequence[Record], similarity: np.ndarray, k: int, neighbours: int, mirrors: bool) -> Plan:
    sources = [n for n, record in enumerate(records) if flow.voting.name in record.information]
    targets = [n for n, record in enumerate(records) if not _knows_all(flow, record)]
    mirrored = flow.voting.with_mirrors([Atlas(records[n], 0) for n in sources]) if mirrors else []
    two_sided = {atlas.record.id for atlas in mirrored if atlas.mirrored}
    first = {}
    for n in targets:
        # A lone partial source votes for itself, which adds nothing and leaves the rest of it unreached.
        others = sorted((m for m in sources if m != n), key=lambda m: -similarity[n, m])[:k] or [n]
        atlases = [Atlas(records[m], float(similarity[n, m])) for m in others]
        atlases += [Atlas(g.record, g.similarity, mirrored=True) for g in atlases if g.record.id in two_sided]
        first[records[n].id] = Step(flow, records[n], tuple(atlases))
    graph = neighbour_graph(similarity[np.ix_(targets, targets)], neighbours)
    linked = {
        records[n].id: {records[targets[m]].id: float(similarity[n, targets[m]]) for m in row}
        for n, row in zip(targets, graph, strict=True)
    }
    return Plan(flow, first, linked)


def run(
    planned: Plan, execute: Executor, spare: Callable[[Iterable[str]], None], progress: Progress
) -> tuple[dict[str, Taken], dict[str, Failure]]:
    """Each scan's last step, and the scans that failed. Each round takes its votes from the round before."""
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

    improved = round_of(list(planned.first.values()), progress.part(0, 0.65, f"Carrying {name} from the sources"))
    # Ahead of the rounds, so that the two ends of an edge do not both register it.
    voting = planned.flow.voting
    pairs: list[Any] = [(voting, a, b) for a, b, _ in planned.edges if a.id in latest and b.id in latest]
    list(execute(partial(or_failure, register), pairs, progress.part(0.65, 0.75, "Registering neighbours")))
    for n in range(_MOST_ROUNDS):
        steps = [
            following(
                taken, [(latest[b], similarity) for b, similarity in planned.neighbours[a].items() if b in latest]
            )
            for a, taken in latest.items()
            if improved & planned.neighbours[a].keys()
        ]
        if not steps:
            break
        improved = round_of(
            steps, progress.part(1 - 0.25 / 2**n, 1 - 0.125 / 2**n, f"Passing {name} on, round {n + 1}")
        )
    return latest, failed


def _knows_all(flow: Flow, record: Record) -> bool:
    voting = flow.voting
    if (own := record.information.get(voting.name)) is None:
        return False
    if flow.kind == "landmarks":
        return bool(np.isfinite(in_order(voting.store.landmarks(record, voting.name), voting.landmark_names)).all())
    return own.coverage is None
