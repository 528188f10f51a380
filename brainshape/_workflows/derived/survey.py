"""A collection's atlases, checked against each other in the space of its search index. Each result is kept."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.progress import Progress
from ..._methods.atlases.sketches import NOWHERE, SKETCHES, Findings, Sketch, compared, sketch, values_at
from ..._methods.fusion.labels import PreparedLabels
from ..jobs.running import side_by_side
from .names import FLOW_MARK, digest
from .prepared import own_annotation, prepared_scan
from .search_index import SearchIndex
from .sides import is_turned
from .survey_result import Survey, survey_as_json, survey_from_json, with_names

T = TypeVar("T")

_PEERS = 7  # that each atlas is compared with, besides one for each label that those lack
_MOST_UNKEPT = 50  # atlases that are compared in every job, where the result cannot be kept


def survey(store: Store, progress: Progress, name: str = LABELS) -> Survey:
    """Check the sources of the labels with this name. One that cannot be read is left to the job that needs it."""
    scans = store.catalogue.scans.values()
    sources = [one for one in scans if name in one.information and one.information[name].kind == "labels"]
    if not sources:
        return Survey()
    surveyor, names = _Surveyor(store, name), store.catalogue.label_names if name == LABELS else {}
    parts = [(one.id, surveyor.kept_as(one)) for one in sources], {n: label.name for n, label in names.items()}
    kept_as = f"{surveyor.index.record.name}{FLOW_MARK}survey-{digest(name, parts)}"
    if (kept := store.derived(kept_as)) is not None:
        return survey_from_json(json.loads(str(kept["survey"])))
    if len(sources) > _MOST_UNKEPT and not store.writable:
        return Survey()
    sketches = _for_each(surveyor.sketch, sources, progress.part(0, 0.6, "Comparing the atlases"))
    readable = [record for record in sources if record.id in sketches]
    found = _for_each(partial(surveyor.findings, _peers(readable, sketches), sketches), readable, progress.part(0.6, 1))
    turned = {record.id for record in sources if record.id in found and is_turned(store, record)}
    partial_ids = {record.id for record in sources if record.information[name].coverage}
    result = with_names(sketches, found, names, turned, partial_ids)
    if len(found) == len(sources):
        store.keep_derived(kept_as, {"survey": np.array(json.dumps(survey_as_json(result)))})
    return result


def _for_each(make: Callable[[Record], T], records: Sequence[Record], progress: Progress) -> dict[str, T]:
    """By id, what is made of each scan that can be read."""

    def made(record: Record, _: Progress) -> T | None:
        with suppress(InputError):
            return make(record)
        return None

    return {one.id: own for one, own in zip(records, side_by_side(made, records, progress), strict=True) if own}


def _peers(sources: Sequence[Record], sketches: Mapping[str, Sketch]) -> list[Record]:
    """A few atlases that have every label between them. Keys are digests, so the first are a random sample."""
    peers, seen = list[Record](), set[int]()
    for record in sorted(sources, key=lambda record: (record.image, record.id)):
        wanted = len(peers) < _PEERS and all(one.image != record.image for one in peers)
        if wanted or not seen.issuperset(sketches[record.id].values.tolist()):
            peers.append(record)
            seen.update(sketches[record.id].values.tolist())
    return peers


class _Surveyor:
    """Makes the sketches and the findings of one name of labels, or reads those that were kept."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self.index = store, name, SearchIndex(store, store.catalogue)

    def sketch(self, record: Record) -> Sketch:
        if (kept := self._store.derived(kept_as := self.kept_as(record))) is not None:
            return Sketch(**kept)
        own = sketch(*self._labels(record))
        own = replace(own, points_lps=self.index.to_anchor(record, own.points_lps).astype(np.float32))
        self._store.keep_derived(kept_as, vars(own), compress=False)
        return own

    def findings(self, peers: Sequence[Record], sketches: Mapping[str, Sketch], record: Record) -> Findings:
        peers = [one for one in peers if one.image != record.image]
        kept_as = f"{self.kept_as(record)}{FLOW_MARK}{digest([self.kept_as(one) for one in peers])}"
        if (kept := self._store.derived(kept_as)) is not None:
            return Findings(dict(kept["exchanged"].tolist()), bool(kept["outvoted"]), tuple(kept["undrawn"].tolist()))
        labels, others = self._labels(record), [sketches[one.id] for one in peers]
        there = [values_at(*labels, self.index.from_anchor(record, one.points_lps)) for one in others]
        found = compared(sketches[record.id], others, there)
        found = replace(found, undrawn=()) if record.information[self._name].coverage else found
        parts = {"exchanged": list(found.exchanged.items()), "outvoted": found.outvoted, "undrawn": found.undrawn}
        self._store.keep_derived(kept_as, {key: np.array(part, np.int64) for key, part in parts.items()})
        return found

    def _labels(self, record: Record) -> tuple[PreparedLabels, Grid]:
        """An atlas's labels within its foreground and any coverage, and their grid."""
        scan = prepared_scan(self._store, record)
        own = own_annotation(self._store, record, scan, self._name)
        labels = own.content
        assert isinstance(labels, PreparedLabels)
        voting = scan.mask if own.steps is None else scan.mask & (own.steps == 0)
        indices = np.where(voting, labels.indices, len(labels.values))
        return PreparedLabels(indices, np.append(labels.values, NOWHERE)), scan.grid

    def kept_as(self, record: Record) -> str:
        item = record.information[self._name]
        made = digest(SKETCHES, item.key, item.coverage, self.index.warp_name(record))
        # A file goes when any key in its name does.
        return f"{record.image}-{self.index.record.name}-{self.index.record.anchor}-{item.key}-sketch{made[:12]}"
