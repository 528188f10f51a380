"""The names under which fused results are kept, which change with all that they depend on."""

from __future__ import annotations

import hashlib
from dataclasses import replace

from ..._collection.catalogue import LABELS, Record
from ..._collection.store import Store
from ..._methods import registration
from ..._methods.fusion import fusion as fuser
from ..._methods.preparation.work_grid import PREPARATION

FLOWED = "-flow-"
"""In the name of every kept array that mixes several scans, all of which go when a scan is removed."""


def digest(*parts: object) -> str:
    """Names a result by all that it depends on, the methods' revisions included. It is shorter than a volume's key."""
    return _digest((PREPARATION, registration.REVISION, fuser.REVISION, parts))


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def atlases_digest(store: Store, with_brains: bool = False) -> str:
    """Changes when an atlas is added, corrected or removed. Learned corrections store it, so its form is fixed."""
    records = (record if with_brains else replace(record, brain=None) for record in store.atlases())
    return _digest((1, 2, 1, (sorted(repr((record.key, record.information[LABELS])) for record in records),)))


def propagated_name(record: Record, atlases: str) -> str:
    """Under which `propagate` keeps a scan's labels for `segment`. They serve whichever release made them."""
    return f"{record.key}{FLOWED}kept-{atlases}"
