"""The tasks that carry information over the graph. A step is the stages `register` and `fuse` for one scan."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._collection.arrays import Arrays
from ..._collection.catalogue import LABELS, Record
from ..._core.errors import BrainShapeError, Unaligned
from ..._core.progress import Progress
from ..._methods.fusion.detours import detour
from ..._methods.fusion.expected_dice import VoteSummary
from ..._methods.fusion.fusion import Fusion
from ..._methods.fusion.layers import improved_share, pack, unpack
from ..._methods.fusion.votes import Vote
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.registration import poor_fit
from ..derived.names import FLOW_MARK, digest, source_keys
from ..derived.prepared import own_annotation, prepared_scan
from ..jobs.running import side_by_side
from ..pipeline.choose import Atlas, Choice
from ..pipeline.fuse import Fused, count_votes, new_fusion, settle, summarise_votes
from ..pipeline.job import LabellingJob
from ..pipeline.register import AtlasFit, register

# A cached step holds a `VoteSummary` under these keys, in the order of its fields. They are part of the step's name.
_SUMMARY: tuple[str, ...]
_SUMMARY = ("voters", "agreement", "fit", "odd", "blurred", "spacing", "heads", "repainted", "uneven", "uneven_share")
_SUMMARY += ("labels", "odd_labels", "unseen", "scales")
_FORMAT_VERSION = 2


class Route(NamedTuple):
    """A detour: the `source` reaches a scan by way of that scan's `neighbour`."""

    neighbour: Record
    source: Record


@dataclass(frozen=True)
class Step:
    """A scan's estimate from its chosen sources, directly and by `routes`, and from its neighbours' latest estimates.

    `previous` is the name of the scan's own latest estimate.
    """

    job: LabellingJob
    record: Record
    choice: Choice
    routes: tuple[Route, ...] = ()
    neighbours: tuple[Atlas, ...] = ()
    previous: str | None = None

    @property
    def direct_name(self) -> str:
        """The name in the cache of the sums from the sources, which are the same in every round."""
        job, atlases = self.job, self.choice.atlases
        sources = [(source_keys(atlas.record, job.name), job.kind, atlas.mirrored) for atlas in atlases]
        findings = [astuple(job.survey.of(atlas.record)) for atlas in atlases]
        names = job.store.catalogue.label_names if any(atlas.mirrored for atlas in atlases) else {}
        twins = {value: label.name for value, label in names.items()}
        # These two options act only through the sources, routes and neighbours, which the name holds anyway.
        options = {name: value for name, value in job.provenance.options.items() if name not in ("k", "neighbours")}
        settings = options, job.name == LABELS, job.landmark_names
        routes = [(route.neighbour.key, route.source.key) for route in self.routes]
        parts = _FORMAT_VERSION, _SUMMARY, job.provenance.revision, sources, findings, twins, routes, settings
        return f"{self.record.key}{FLOW_MARK}direct-{digest(parts)}"

    @property
    def name(self) -> str:
        """The name in the cache of its estimate."""
        parts = self.direct_name, [a.cached for a in self.neighbours], self.previous, self.job.provenance.correction
        return f"{self.record.key}{FLOW_MARK}estimate-{digest(parts)}"

    def after(self, neighbours: Iterable[tuple[Step, float]]) -> Step:
        """The next step, in which these neighbours' steps vote. Each comes with its scan's similarity to this one."""
        atlases = tuple(Atlas(other.record, similarity, cached=other.name) for other, similarity in neighbours)
        return replace(self, neighbours=atlases, previous=self.name)

    def fused(self) -> Fused:
        """Its result, from the cache."""
        if (arrays := self.job.pairs.cache.get(self.name)) is None:
            raise BrainShapeError(f"What was propagated to {self.record.id!r} is gone. Run `propagate` again.")
        return Fused(unpack(arrays), *_read_votes(arrays, (*self.choice.atlases, *self.neighbours)))


def check_scan(item: tuple[Record, Sequence[LabellingJob]], progress: Progress) -> int:
    """Read all that these jobs will ask of a scan. Returns the number of its work grid's voxels."""
    record, jobs = item
    scan = prepared_scan(jobs[0].store, record)
    if jobs[0].options.registration == "hammer":
        tissue_centres(scan, record.id)
    for job in jobs:
        if job.name in record.information:
            own_annotation(job.store, record, scan, job.name, job.landmark_names)
    return scan.voxels.size


def register_ahead(item: tuple[LabellingJob, Record, Sequence[Record]], progress: Progress) -> None:
    """Put a scan's pairs with some others into the cache."""
    job, record, others = item
    register(job, job.scan(record), [Atlas(other, 0.0) for other in others], progress)


def take(step: Step, progress: Progress) -> float:
    """See that a step's estimate is in the cache. Returns the share of its scan that it improved."""
    return float((step.job.pairs.cache.get(step.name) or _solve(step, progress))["improved"])


def _solve(step: Step, progress: Progress) -> Arrays:
    """Add the neighbours' votes to the sources', and put the estimate into the cache. Returns what was put there."""
    job, cache = step.job, step.job.pairs.cache
    fusion = new_fusion(job, job.scan(step.record), step.choice.atlases)
    fits, summary = _count_sources(step, fusion, progress.part(0, 0.7))
    neighbours = register(job, fusion.scan, step.neighbours, progress.part(0.7, 0.75))
    fits += count_votes(job, fusion, neighbours, progress.part(0.75, 0.85))
    layers = settle(job, fusion, fits, summary, progress.part(0.85, 1)).layers
    del fusion  # with a tally for each temperature, it is the largest part of the memory
    before = cache.get(step.previous) if step.previous else None
    improved = improved_share(layers, unpack(before)) if before else 1.0
    arrays = pack(layers) | _stored_votes(fits, summary) | {"improved": np.array(improved)}
    cache.put(step.name, arrays, compress=True)
    return arrays


def _count_sources(step: Step, fusion: Fusion, progress: Progress) -> tuple[list[AtlasFit], VoteSummary | None]:
    """Add the sources' direct votes and their detours to a new fusion, or take up their sums from an earlier round."""
    job, cache, split = step.job, step.job.pairs.cache, 0.45 if step.routes else 1
    if (kept := cache.get(step.direct_name)) is not None:
        fusion.restore(kept)
        return _read_votes(kept, step.choice.atlases)
    fits = register(job, fusion.scan, step.choice.atlases, progress.part(0, 0.6 * split))
    fits = count_votes(job, fusion, fits, progress.part(0.6 * split, split))
    summary = summarise_votes(fusion, fits) if job.name == LABELS else None
    voted = {one.atlas.record.id for one in fits if one.voted and not one.atlas.mirrored}
    if routes := [route for route in step.routes if route.source.id in voted]:
        with closing(side_by_side(partial(_detour_votes, job, fusion), routes, progress.part(split, 1))) as votes:
            fusion.add_detours(filter(None, votes))
    cache.put(step.direct_name, fusion.sums() | _stored_votes(fits, summary), compress=True)
    return fits, summary


def _detour_votes(job: LabellingJob, fusion: Fusion, route: Route, progress: Progress) -> Iterable[Vote] | None:
    """A source's votes by way of a neighbour. None if a part of the route fits poorly or crosses contrasts."""
    via, source = map(job.scan, route)
    with suppress(Unaligned):
        maps = (
            job.pairs.between(fusion.scan, via, progress.part(0, 0.1)),
            job.pairs.between(via, source, progress.part(0.1, 0.2)),
        )
        if not any(poor_fit(found) or found.repainted for found in maps):
            link = detour((fusion.compared_scan, via, source), maps, job.pairs.method, progress.part(0.2, 1))
            if not poor_fit(link.target_to_atlas):
                return fusion.votes_of(link, job.annotation(route.source, source))
    return None


def _stored_votes(fits: Sequence[AtlasFit], summary: VoteSummary | None) -> dict[str, np.ndarray]:
    """How the atlases fared and the summary of their votes, as arrays for the cache."""
    rows = [(one.fit, one.poor, one.repainted, one.voted) for one in fits]
    stored = summary and dict(zip(_SUMMARY, astuple(summary), strict=True))
    return {"votes": np.array(json.dumps({"fits": rows, "summary": stored}))}


def _read_votes(arrays: Arrays, atlases: Sequence[Atlas]) -> tuple[list[AtlasFit], VoteSummary | None]:
    """The reverse of `_stored_votes`, for the atlases that it was given."""
    stored = json.loads(str(arrays["votes"]))
    fits = [AtlasFit(atlas, *row) for atlas, row in zip(atlases, stored["fits"], strict=True)]
    return fits, stored["summary"] and VoteSummary(*(stored["summary"][key] for key in _SUMMARY))
