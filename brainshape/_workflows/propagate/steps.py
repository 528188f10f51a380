"""The tasks that carry information over the graph. A step is the stages `register` and `fuse` for one scan."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._collection.arrays import Arrays
from ..._collection.catalogue import LABELS, Record
from ..._core.errors import BrainShapeError, Unaligned
from ..._core.progress import SILENT, Progress
from ..._methods.fusion.detours import detour, lattice_in
from ..._methods.fusion.expected_dice import VoteSummary
from ..._methods.fusion.fusion import Fusion
from ..._methods.fusion.layers import DISTANCES, clearly_shorter, improved_share, pack, unpack
from ..._methods.fusion.link import Link
from ..._methods.fusion.votes import Vote
from ..._methods.moment_attributes.tissues import tissue_centres
from ..._methods.registration import Correspondence, poor_fit
from ..derived.contrasts import compared_scan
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
_FORMAT_VERSION = 3
_LEAST_SHORTENED = 0.005


class Route(NamedTuple):
    """A detour: the `source` reaches a scan by way of these `neighbours` of that scan's."""

    source: Record
    neighbours: tuple[Record, ...]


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
        routes = [[one.key for one in (route.source, *route.neighbours)] for route in self.routes]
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


def take(step: Step, progress: Progress) -> float | None:
    """See that a step's estimate is in the cache. Returns the share of its scan that it improved.

    That is None if the step was not worth taking, so that the scan's previous estimate stands.
    """
    cache = step.job.pairs.cache
    if (kept := cache.get(step.name)) is None:
        if _could_improve(step, progress.part(0, 0.1)):
            kept = _solve(step, progress.part(0.1, 1))
        else:
            cache.put(step.name, kept := {"declined": np.array(True)})
    return None if "declined" in kept else float(kept["improved"])


def _could_improve(step: Step, progress: Progress) -> bool:
    """Whether the neighbours offer clearly shorter paths to enough of a scan. Their votes would cost far more."""
    job, cache = step.job, step.job.pairs.cache
    if not step.previous or job.kind == "landmarks" or job.method.weightings[0].by_hops:
        return True
    scan = job.scan(step.record)
    target = compared_scan(job.store, [a.record for a in step.choice.atlases], scan, job.name)
    shorter = reached = np.zeros(1, bool)
    own, *others = (
        cache.get(name, [DISTANCES]) for name in (step.previous, *(a.cached or "" for a in step.neighbours))
    )
    for (atlas, part), theirs in zip(progress.each(step.neighbours), others, strict=True):
        if own is None or theirs is None:  # solving says what is gone
            return True
        with suppress(Unaligned):
            found = job.pairs.between(scan, neighbour := job.scan(atlas.record), part)
            if not poor_fit(found):
                rows, lengths = Link(target, neighbour, found).sampled_paths(theirs[DISTANCES])
                shorter = shorter | clearly_shorter(lengths, own[DISTANCES][rows])
                reached = np.isfinite(own[DISTANCES][rows])
    # Of what any path reaches, since a source may cover only one small structure.
    return bool(np.sum(shorter) > _LEAST_SHORTENED * np.sum(shorter | reached))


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
    job, cache, split = step.job, step.job.pairs.cache, 0.7 if step.routes else 1
    if (kept := cache.get(step.direct_name)) is not None:
        fusion.restore(kept)
        return _read_votes(kept, step.choice.atlases)
    fits = register(job, fusion.scan, step.choice.atlases, progress.part(0, 0.6 * split))
    fits = count_votes(job, fusion, fits, progress.part(0.6 * split, split))
    summary = summarise_votes(fusion, fits) if job.name == LABELS else None
    voted = {one.atlas.record.id for one in fits if one.voted and not one.atlas.mirrored}
    if routes := [route for route in step.routes if route.source.id in voted]:
        _count_detours(step, fusion, routes, progress.part(split, 1))
    if step.neighbours or job.method.weightings[0].by_hops:  # otherwise a further round is rare
        cache.put(step.direct_name, fusion.sums() | _stored_votes(fits, summary), compress=True)
    return fits, summary


def _count_detours(step: Step, fusion: Fusion, routes: Sequence[Route], progress: Progress) -> None:
    """Add the sources' votes by these routes, without any part that fits poorly or crosses contrasts."""
    job, target = step.job, fusion.compared_scan

    def map_of(first: Record, second: Record) -> Correspondence:
        return job.pairs.cached(first.key, second.key) or job.pairs.between(job.scan(first), job.scan(second), SILENT)

    def sound_map(first: Record, second: Record) -> Correspondence | None:
        with suppress(Unaligned):
            return None if poor_fit(found := map_of(first, second)) or found.repainted else found
        return None

    neighbours = {one.id: one for route in routes for one in route.neighbours}.values()
    reached = {one.id: lattice_in(target, found) for one in neighbours if (found := sound_map(step.record, one))}

    def votes_by(route: Route, _: Progress) -> Iterable[Vote] | None:
        usable = (one for one in route.neighbours if one.id in reached)
        ways = [(reached[one.id], found) for one in usable if (found := sound_map(one, route.source))]
        if not ways:
            return None
        source = job.scan(route.source)
        link = detour(Link(target, source, map_of(step.record, route.source)), ways)
        return fusion.votes_of(link, job.annotation(route.source, source)) if link else None

    with closing(side_by_side(votes_by, routes, progress)) as votes:
        fusion.add_detours(filter(None, votes))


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
