"""One step of a flow: registering the scans that know something to one that does not, and tallying what they offer."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import BrainShapeError, InputError, Unaligned
from ..._core.progress import Progress
from ..._methods import registration
from ..._methods.flow import fuser as receiver
from ..._methods.flow.fuser import Delivery, Receiver, unpack
from ..._methods.flow.link import Link
from ..._methods.flow.votes import Estimate, Knowledge
from ..._methods.fusion.labels import PreparedLabels, mirrored_values
from ..._methods.preparation.work_grid import PREPARATION, PreparedScan
from ..._methods.registration import Correspondence, poor_among
from ..common.cached_pairs import Pairs
from ..common.jobs import side_by_side
from ..common.prepared import prepared_labels, prepared_scan, source_knowledge

FLOWED = "-flow-"
"""In the name of every kept array that mixes several scans, all of which go when a scan is removed."""


@dataclass(frozen=True)
class Giver:
    """A scan that offers its own information, or else an estimate that is `cached` or `kept` under a name."""

    record: Record
    similarity: float
    mirrored: bool = False
    cached: str | None = None
    kept: str | None = None

    @property
    def id(self) -> str:
        return self.record.id + " (mirrored)" * self.mirrored + " (propagated)" * bool(self.cached or self.kept)


@dataclass(frozen=True)
class Heard:
    """How a giver fared. One that could not be aligned at all has a fit of 0.

    Attributes:
        label_shares: Of a source that is labelled throughout: each label's share of the labelled volume.
        spacing_mm: Of its work grid.
    """

    giver: Giver
    fit: float = 0.0
    poor: bool = True
    voted: bool = False
    label_shares: Mapping[int, float] = field(default_factory=dict)
    spacing_mm: float = 0.0


@dataclass(frozen=True)
class Channel:
    """The information of one name in a collection, and the registrations that carry it."""

    store: Store
    pairs: Pairs
    name: str = LABELS
    landmark_names: tuple[str, ...] = ()

    def pair_names(self, target_key: str, givers: Sequence[Giver]) -> list[str]:
        return [self.pairs.name(target_key, giver.record.key, giver.mirrored) for giver in givers]

    def deliver(self, givers: Sequence[Giver], receivers: Sequence[Receiver], progress: Progress) -> list[Heard]:
        """The receivers are for one scan, and share its registrations. A poor fit votes only for want of any other."""
        target = receivers[0].scan

        def register(giver: Giver, part: Progress) -> Correspondence | None:
            with suppress(Unaligned):
                return self.pairs.between(target, prepared_scan(self.store, giver.record), part, giver.mirrored)
            return None

        maps = dict(enumerate(side_by_side(register, givers, progress.part(0, 0.6))))
        aligned = {n: found for n, found in maps.items() if found}
        poor = dict(zip(aligned, poor_among(list(aligned.values())), strict=True))
        voters = [n for n in aligned if not poor[n]] or ([] if receivers[0].sums else list(aligned))
        heard = [
            Heard(giver, aligned[n].fit, poor[n]) if n in aligned else Heard(giver) for n, giver in enumerate(givers)
        ]

        def prepare(n: int, _: Progress) -> tuple[Heard, list[Delivery]]:
            scan = prepared_scan(self.store, givers[n].record)
            link, given = Link(target, scan, aligned[n]), self._given(givers[n], scan)
            labels = given.content if isinstance(given, Knowledge) and given.steps is None else None
            shares = labels.shares() if isinstance(labels, PreparedLabels) else {}
            outcome = replace(heard[n], voted=True, label_shares=shares, spacing_mm=scan.spacing_mm)
            return outcome, [one.delivery(link, given) for one in receivers]

        # Closed here, so that an interrupt while tallying stops the other threads too.
        with closing(side_by_side(prepare, voters, progress.part(0.6, 1))) as results:
            for n, (outcome, deliveries) in zip(voters, results, strict=True):
                heard[n] = outcome
                for one, delivery in zip(receivers, deliveries, strict=True):
                    one.add(delivery)
        if not receivers[0].sums:
            raise Unaligned("The scan could not be aligned to any other. Check that they show the same anatomy.")
        return heard

    def with_mirrors(self, givers: Sequence[Giver]) -> list[Giver]:
        """Add the mirror image of each atlas whose label names tell left from right."""

        def two_sided(record: Record) -> bool:
            labels = prepared_labels(self.store, record, prepared_scan(self.store, record))
            return mirrored_values(labels.values, self.store.catalogue.label_names) is not None

        return [*givers, *(replace(g, mirrored=True) for g in givers if self.name == LABELS and two_sided(g.record))]

    def _given(self, giver: Giver, scan: PreparedScan) -> Knowledge | list[Estimate]:
        if giver.cached or giver.kept:
            arrays = self.pairs.cache.get(giver.cached) if giver.cached else self.store.derived(giver.kept or "")
            if arrays is None:
                raise BrainShapeError(f"What was propagated to {giver.record.id!r} is gone. Run `propagate` again.")
            return unpack(arrays) if giver.cached else unpack(arrays)[0].knowledge(scan)
        knowledge = source_knowledge(self.store, giver.record, scan, self.name, self.landmark_names)
        if giver.mirrored:
            assert isinstance(knowledge.content, PreparedLabels)
            values = mirrored_values(knowledge.content.values, self.store.catalogue.label_names)
            knowledge = replace(knowledge, content=replace(knowledge.content, values=np.asarray(values)))
        return knowledge


def digest(*parts: object) -> str:
    """Names a result by all that it depends on, the methods' revisions included. It is shorter than a volume's key."""
    return _digest((PREPARATION, registration.REVISION, receiver.REVISION, parts))


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def labelled_records(store: Store) -> list[Record]:
    labelled = [record for record in store.catalogue.scans.values() if record.labels]
    if not labelled:
        remedy = "Add some from a table with the columns id, image and labels"
        raise InputError(store.folder, "the collection has no labelled scan", remedy)
    return labelled


def atlases_digest(store: Store, with_brains: bool = False) -> str:
    """Changes when an atlas is added, corrected or removed. Learned corrections store it, so its form is fixed."""
    records = (record if with_brains else replace(record, brain=None) for record in labelled_records(store))
    return _digest((1, 2, 1, (sorted(repr((record.key, record.information[LABELS])) for record in records),)))


def propagated_name(record: Record, atlases: str) -> str:
    """Under which `propagate` keeps a scan's labels for `segment`. They serve whichever release made them."""
    return f"{record.key}{FLOWED}kept-{atlases}"
