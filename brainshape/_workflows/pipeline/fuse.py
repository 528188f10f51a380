"""Registering a collection's atlases to a target, and collecting their votes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import BrainShapeError, Unaligned
from ..._core.progress import Progress
from ..._methods.fusion.detours import detour
from ..._methods.fusion.fusion import AtlasVotes, Fuser, unpack
from ..._methods.fusion.labels import PreparedLabels, mirrored_values
from ..._methods.fusion.link import Link
from ..._methods.fusion.votes import Annotation, Estimate
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import Correspondence, poor_among, poor_fit
from ..derived.pairs import Pairs
from ..derived.prepared import own_annotation, prepared_labels, prepared_scan
from ..jobs.running import side_by_side


@dataclass(frozen=True)
class Atlas:
    """A scan that votes with its own information, or else with an estimate that is `cached` or `kept` under a name."""

    record: Record
    similarity: float
    mirrored: bool = False
    cached: str | None = None
    kept: str | None = None

    @property
    def id(self) -> str:
        return self.record.id + " (mirrored)" * self.mirrored + " (propagated)" * bool(self.cached or self.kept)


@dataclass(frozen=True)
class Route:
    """The way of a detour."""

    neighbour: Record
    source: Record


@dataclass(frozen=True)
class AtlasFit:
    """How well an atlas fitted the target. One that could not be aligned at all has a fit of 0.

    Attributes:
        label_shares: Of a source that is labelled throughout: each label's share of the labelled volume.
        spacing_mm: Of its work grid.
        repainted: Whether it and the target differ in contrast.
    """

    atlas: Atlas
    fit: float = 0.0
    poor: bool = True
    voted: bool = False
    label_shares: Mapping[int, float] = field(default_factory=dict)
    spacing_mm: float = 0.0
    repainted: bool = False


@dataclass(frozen=True)
class Voting:
    """The information of one name in a collection, and the registrations that carry it."""

    store: Store
    pairs: Pairs
    name: str = LABELS
    landmark_names: tuple[str, ...] = ()

    def pair_names(self, target_key: str, atlases: Sequence[Atlas]) -> list[str]:
        return [self.pairs.name(target_key, atlas.record.key, atlas.mirrored) for atlas in atlases]

    def collect(self, atlases: Sequence[Atlas], fusers: Sequence[Fuser], progress: Progress) -> list[AtlasFit]:
        """The fusers are for one target, and share its registrations. A poor fit votes only for want of any other."""
        target = fusers[0].scan

        def register(atlas: Atlas, part: Progress) -> Correspondence | None:
            with suppress(Unaligned):
                return self.pairs.between(target, prepared_scan(self.store, atlas.record), part, atlas.mirrored)
            return None

        maps = dict(enumerate(side_by_side(register, atlases, progress.part(0, 0.6))))
        aligned = {n: found for n, found in maps.items() if found}
        poor = dict(zip(aligned, poor_among(list(aligned.values())), strict=True))
        voters = [n for n in aligned if not poor[n]] or ([] if fusers[0].sums else list(aligned))
        fits = [
            AtlasFit(atlas, aligned[n].fit, poor[n], repainted=bool(aligned[n].repainted))
            if n in aligned
            else AtlasFit(atlas)
            for n, atlas in enumerate(atlases)
        ]

        def prepare(n: int, _: Progress) -> tuple[AtlasFit, list[AtlasVotes]]:
            scan = prepared_scan(self.store, atlases[n].record)
            link, annotation = Link(fusers[0].seen, scan, aligned[n]), self._annotation(atlases[n], scan)
            labels = annotation.content if isinstance(annotation, Annotation) and annotation.steps is None else None
            shares = labels.shares() if isinstance(labels, PreparedLabels) else {}
            outcome = replace(fits[n], voted=True, label_shares=shares, spacing_mm=scan.spacing_mm)
            return outcome, [one.votes_of(link, annotation) for one in fusers]

        # Closed here, so that an interrupt while tallying stops the other threads too.
        with closing(side_by_side(prepare, voters, progress.part(0.6, 1))) as results:
            for n in voters:
                fits[n], votes = next(results)
                for one in fusers:
                    one.add(votes.pop(0))  # so that they are freed before the next are made
        if not fusers[0].sums:
            raise Unaligned("The scan could not be aligned to any other. Check that they show the same anatomy.")
        return fits

    def collect_detours(self, routes: Sequence[Route], fuser: Fuser, progress: Progress) -> None:
        """After the sources themselves. A route is left out if a part of it fits poorly, or crosses contrasts."""

        def votes(route: Route, part: Progress) -> AtlasVotes | None:
            via, scan = (prepared_scan(self.store, record) for record in (route.neighbour, route.source))
            with suppress(Unaligned):
                maps = (
                    self.pairs.between(fuser.scan, via, part.part(0, 0.1)),
                    self.pairs.between(via, scan, part.part(0.1, 0.2)),
                )
                if not any(poor_fit(found) or found.repainted for found in maps):
                    link = detour((fuser.seen, via, scan), maps, self.pairs.method, part.part(0.2, 1))
                    if not poor_fit(link.target_to_atlas):
                        return fuser.votes_of(link, own_annotation(self.store, route.source, scan, self.name))
            return None

        with closing(side_by_side(votes, routes, progress)) as results:
            fuser.add_detours(filter(None, results))

    def with_mirrors(self, atlases: Sequence[Atlas]) -> list[Atlas]:
        """Add the mirror image of each atlas whose label names tell left from right."""

        def two_sided(record: Record) -> bool:
            labels = prepared_labels(self.store, record, prepared_scan(self.store, record))
            return mirrored_values(labels.values, self.store.catalogue.label_names) is not None

        return [*atlases, *(replace(g, mirrored=True) for g in atlases if self.name == LABELS and two_sided(g.record))]

    def _annotation(self, atlas: Atlas, scan: PreparedScan) -> Annotation | list[Estimate]:
        if atlas.cached or atlas.kept:
            arrays = self.pairs.cache.get(atlas.cached) if atlas.cached else self.store.derived(atlas.kept or "")
            # An older release may have found another foreground.
            if arrays is None or (atlas.kept and len(unpack(arrays)[0].steps) != len(scan.inside)):
                raise BrainShapeError(f"What was propagated to {atlas.record.id!r} is gone. Run `propagate` again.")
            return unpack(arrays) if atlas.cached else unpack(arrays)[0].as_annotation(scan)
        annotation = own_annotation(self.store, atlas.record, scan, self.name, self.landmark_names)
        if atlas.mirrored:
            assert isinstance(annotation.content, PreparedLabels)
            values = mirrored_values(annotation.content.values, self.store.catalogue.label_names)
            annotation = replace(annotation, content=replace(annotation.content, values=np.asarray(values)))
        return annotation
