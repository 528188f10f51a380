"""The tasks that carry information over the graph."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._core.errors import InputError, Unaligned
from ..._core.progress import Progress
from ..._methods.fusion.correction import Network
from ..._methods.fusion.expected_dice import Signs
from ..._methods.fusion.fusion import Fuser, gain, pack, unpack
from ..._methods.moment_attributes.tissues import tissue_centres
from ..derived.names import FLOWED, digest
from ..derived.prepared import own_annotation, prepared_scan
from ..inputs.choices import LABEL_KINDS
from ..jobs.failures import persistently
from ..pipeline.fuse import Atlas, AtlasFit, Route, Voting
from ..pipeline.quality import signs_of

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Failure:
    """Why a scan was skipped."""

    message: str


def or_failure(task: Callable[[T, Progress], R], item: T, progress: Progress) -> R | Failure:
    """One scan's fault must not stop the cohort. A full disk or a cancel does."""
    try:
        return persistently(task, item, progress)
    except (InputError, Unaligned) as error:
        return Failure(str(error))


@dataclass(frozen=True)
class Flow:
    """How the information of one name flows."""

    voting: Voting
    kind: str
    fusion: str
    network: Network | None

    @property
    def takes_detours(self) -> bool:
        return (
            self.fusion == "patch"
            and self.kind in LABEL_KINDS
            and self.voting.pairs.method in ("fast", "brisk", "coarse")
        )


@dataclass(frozen=True)
class Step:
    """A scan's estimate from its sources, directly and by `routes`, and from its neighbours' latest estimates.

    `previous` names its own.
    """

    flow: Flow
    record: Record
    sources: tuple[Atlas, ...]
    routes: tuple[Route, ...] = ()
    neighbours: tuple[Atlas, ...] = ()
    previous: str | None = None

    @property
    def direct_name(self) -> str:
        """Of the sums from the sources, which are the same in every round."""
        voting = self.flow.voting
        sources = [(g.record.key, g.record.information[voting.name], g.mirrored) for g in self.sources]
        twins = voting.store.catalogue.label_names if any(g.mirrored for g in self.sources) else None
        settings = self.flow.fusion, voting.pairs.method, voting.pairs.contrast, voting.landmark_names, twins
        routes = [(route.neighbour.key, route.source.key) for route in self.routes]
        return f"{self.record.key}{FLOWED}direct-{digest(sources, routes, settings)}"

    @property
    def name(self) -> str:
        network = self.flow.network and self.flow.network.weights[-1].tobytes()
        parts = self.direct_name, [atlas.cached for atlas in self.neighbours], self.previous, network
        return f"{self.record.key}{FLOWED}estimate-{digest(parts)}"


@dataclass(frozen=True)
class Taken:
    """A step that is in the cache, the share of the scan that it improved, and its atlases' fits.

    Only a step of the main labels has `signs`, which are of its sources' votes.
    """

    step: Step
    gain: float
    fits: tuple[AtlasFit, ...]
    signs: Signs | None


def check_scan(item: tuple[Record, tuple[Voting, ...]], progress: Progress) -> int:
    """Read all that the scan will be asked for. Returns its work grid's voxels."""
    record, votings = item
    scan = prepared_scan(votings[0].store, record)
    if votings[0].pairs.method == "hammer":
        tissue_centres(scan, record.id)
    for voting in votings:
        if voting.name in record.information:
            own_annotation(voting.store, record, scan, voting.name, voting.landmark_names)
    return scan.voxels.size


def register(item: tuple[Voting, Record, Sequence[Record]], progress: Progress) -> None:
    """Put a scan's pairs with some others into the cache."""
    voting, record, others = item
    scan = prepared_scan(voting.store, record)
    for other, part in progress.each(others):
        with suppress(Unaligned):
            voting.pairs.between(scan, prepared_scan(voting.store, other), part)


def take(step: Step, progress: Progress) -> Taken:
    arrays = step.flow.voting.pairs.cache.get(step.name) or _solve(step, progress)
    fared = zip((*step.sources, *step.neighbours), arrays["fits"].tolist(), strict=True)
    fits = tuple(
        AtlasFit(atlas, fit, bool(poor), bool(voted), repainted=bool(repainted))
        for atlas, (fit, poor, voted, repainted) in fared
    )
    return Taken(
        step, float(arrays["gain"]), fits, Signs(**json.loads(str(arrays["signs"]))) if "signs" in arrays else None
    )


def _solve(step: Step, progress: Progress) -> dict[str, np.ndarray]:
    voting, cache = step.flow.voting, step.flow.voting.pairs.cache
    scan, direct = prepared_scan(voting.store, step.record), cache.get(step.direct_name)
    fuser = Fuser(scan, step.flow.fusion, direct)
    if direct is None:
        fits = voting.collect(step.sources, [fuser], progress.part(0, 0.3 if step.routes else 0.7))
        direct = {"fits": _fit_rows(fits)}
        if voting.name == LABELS:
            direct["signs"] = np.array(json.dumps(vars(signs_of(fuser, fits))))
        voted = {one.atlas.record.id for one in fits if one.voted and not one.atlas.mirrored}
        if routes := [route for route in step.routes if route.source.id in voted]:
            voting.collect_detours(routes, fuser, progress.part(0.3, 0.7))
        cache.put(step.direct_name, fuser.sums | direct, compress=True)
    rows = np.vstack([direct["fits"], _fit_rows(voting.collect(step.neighbours, [fuser], progress.part(0.7, 0.85)))])
    signs = {"signs": direct["signs"]} if "signs" in direct else {}
    repainted = signs and json.loads(str(signs["signs"]))["repainted"]
    layers = fuser.estimates(None if repainted else step.flow.network, progress.part(0.85, 1))
    del fuser, direct  # under "gif" they are the largest part of the memory
    before = cache.get(step.previous) if step.previous else None
    arrays = pack(layers) | {"fits": rows, "gain": np.array(gain(layers, unpack(before)) if before else 1.0)}
    arrays |= signs
    cache.put(step.name, arrays, compress=True)
    return arrays


def _fit_rows(fits: list[AtlasFit]) -> np.ndarray:
    return np.array([(one.fit, one.poor, one.voted, one.repainted) for one in fits], float).reshape(-1, 4)


def following(taken: Taken, neighbours: list[tuple[Taken, float]]) -> Step:
    atlases = tuple(Atlas(other.step.record, similarity, cached=other.step.name) for other, similarity in neighbours)
    return replace(taken.step, neighbours=atlases, previous=taken.step.name)
