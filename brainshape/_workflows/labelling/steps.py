"""The tasks that carry information over the graph."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._core.errors import InputError, Unaligned
from ..._core.progress import Progress
from ..._methods.flow.fuser import Receiver, gain, pack, unpack
from ..._methods.fusion.correction import Network
from ..._methods.fusion.expected_dice import Signs
from ..._methods.moment_attributes.tissues import tissue_centres
from ..common.prepared import prepared_scan, source_knowledge
from .verdict import signs_of
from .voting import FLOWED, Channel, Giver, Heard, digest

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Failure:
    """Why a scan was skipped."""

    message: str


def or_failure(task: Callable[[T, Progress], R], item: T, progress: Progress) -> R | Failure:
    """One scan's fault must not stop the cohort. A full disk or a cancel does."""
    try:
        return task(item, progress)
    except (InputError, Unaligned) as error:
        return Failure(str(error))


@dataclass(frozen=True)
class Flow:
    """How the information of one name flows."""

    channel: Channel
    kind: str
    fusion: str
    network: Network | None


@dataclass(frozen=True)
class Step:
    """A scan's estimate from its sources and from its neighbours' latest estimates. `previous` names its own."""

    flow: Flow
    record: Record
    sources: tuple[Giver, ...]
    neighbours: tuple[Giver, ...] = ()
    previous: str | None = None

    @property
    def direct_name(self) -> str:
        """Of the sums from the sources, which are the same in every round."""
        channel = self.flow.channel
        sources = [(g.record.key, g.record.information[channel.name], g.mirrored) for g in self.sources]
        twins = channel.store.catalogue.label_names if any(g.mirrored for g in self.sources) else None
        settings = self.flow.fusion, channel.pairs.method, channel.landmark_names, twins
        return f"{self.record.key}{FLOWED}direct-{digest(sources, settings)}"

    @property
    def name(self) -> str:
        network = self.flow.network and self.flow.network.weights[-1].tobytes()
        parts = self.direct_name, [giver.cached for giver in self.neighbours], self.previous, network
        return f"{self.record.key}{FLOWED}estimate-{digest(parts)}"


@dataclass(frozen=True)
class Taken:
    """A step that is in the cache, the share of the scan that it improved, and how its givers fared.

    Only a step of the main labels has `signs`, which are of its sources' votes.
    """

    step: Step
    gain: float
    heard: tuple[Heard, ...]
    signs: Signs | None


def check_scan(item: tuple[Record, tuple[Channel, ...]], progress: Progress) -> int:
    """Read all that the scan will be asked for. Returns its work grid's voxels."""
    record, channels = item
    scan = prepared_scan(channels[0].store, record)
    if channels[0].pairs.method == "hammer":
        tissue_centres(scan, record.id)
    for channel in channels:
        if channel.name in record.information:
            source_knowledge(channel.store, record, scan, channel.name, channel.landmark_names)
    return scan.voxels.size


def register(item: tuple[Channel, Record, Record], progress: Progress) -> None:
    channel, first, second = item
    channel.pairs.between(prepared_scan(channel.store, first), prepared_scan(channel.store, second), progress)


def take(step: Step, progress: Progress) -> Taken:
    arrays = step.flow.channel.pairs.cache.get(step.name) or _solve(step, progress)
    fared = zip((*step.sources, *step.neighbours), arrays["fits"].tolist(), strict=True)
    heard = tuple(Heard(giver, fit, bool(poor), bool(voted)) for giver, (fit, poor, voted) in fared)
    return Taken(
        step, float(arrays["gain"]), heard, Signs(**json.loads(str(arrays["signs"]))) if "signs" in arrays else None
    )


def _solve(step: Step, progress: Progress) -> dict[str, np.ndarray]:
    channel, cache = step.flow.channel, step.flow.channel.pairs.cache
    scan, direct = prepared_scan(channel.store, step.record), cache.get(step.direct_name)
    receiver = Receiver(scan, step.flow.fusion, direct)
    if direct is None:
        heard = channel.deliver(step.sources, [receiver], progress.part(0, 0.7))
        direct = {"fits": _fits(heard)}
        if channel.name == LABELS:
            direct["signs"] = np.array(json.dumps(vars(signs_of(receiver, heard))))
        cache.put(step.direct_name, receiver.sums | direct, compress=True)
    fits = np.vstack([direct["fits"], _fits(channel.deliver(step.neighbours, [receiver], progress.part(0.7, 0.85)))])
    layers = receiver.estimates(step.flow.network, progress.part(0.85, 1))
    before = cache.get(step.previous) if step.previous else None
    arrays = pack(layers) | {"fits": fits, "gain": np.array(gain(layers, unpack(before)) if before else 1.0)}
    arrays |= {"signs": direct["signs"]} if "signs" in direct else {}
    cache.put(step.name, arrays, compress=True)
    return arrays


def _fits(heard: list[Heard]) -> np.ndarray:
    return np.array([(one.fit, one.poor, one.voted) for one in heard], float).reshape(-1, 3)


def following(taken: Taken, neighbours: list[tuple[Taken, float]]) -> Step:
    givers = tuple(Giver(other.step.record, similarity, cached=other.step.name) for other, similarity in neighbours)
    return replace(taken.step, neighbours=givers, previous=taken.step.name)
