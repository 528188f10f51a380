"""The names under which fused results are kept, which change with all that they depend on."""

from __future__ import annotations

import hashlib
import json
import operator
from dataclasses import replace

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store

FLOW_MARK = "-flow-"
"""In the name of every kept array that mixes several scans, all of which go when a scan is removed."""


def digest(*parts: object) -> str:
    """A short name for some numbers, strings and lists or dictionaries of them. It is shorter than a volume's key."""
    return text_digest(json.dumps(parts, sort_keys=True, default=operator.index))


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def source_keys(record: Record, name: str) -> list[str | None]:
    """The keys of all that a scan brings as a source of this information: its image, masks, content and coverage."""
    return [record.key, record.information[name].key, record.information[name].coverage]


def atlases_digest(store: Store, with_brains: bool = False) -> str:
    """A name that changes when an atlas is added, corrected or removed.

    Learned corrections store it, so the text behind it is fixed for good, to the last bracket.
    """
    records = (record if with_brains else replace(record, brain=None) for record in store.atlases())
    entry = "({!r}, Information(kind='labels', key={!r}, coverage={!r}))"
    return text_digest(f"(1, 2, 1, ({sorted(entry.format(*source_keys(record, LABELS)) for record in records)},))")


def propagated_name(record: Record, atlases: str) -> str:
    """The name under which `propagate` keeps a scan's labels for `segment`. They serve whichever release made them."""
    return f"{record.key}{FLOW_MARK}kept-{atlases}"
