"""The scans of a collection that have some of the landmarks that are to be matched."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.landmarks import Landmarks
from ..._core.remarks import Remark, some_of
from ..._methods.preparation.work_grid import PreparedScan
from ..derived.prepared import in_order, prepared_scan
from ..derived.search_index import nearest
from ..inputs.points import listed

_MOST_SOURCES = 15  # as many as vote in `propagate`


class Source(NamedTuple):
    """A stored scan and its (n, 3) points, in the order of the given ones. One that it lacks is NaN."""

    id: str
    scan: PreparedScan
    points_lps: np.ndarray


def stored_sources(
    store: Store, given: Landmarks, scan: PreparedScan, subject: PreparedScan
) -> tuple[list[Source], list[Remark]]:
    """Those most like the subject, other than the two scans themselves, and remarks on the names that they lack."""
    records, points_lps, strangers = {}, {}, []
    unique = np.array([given.names.count(name) == 1 for name in given.names])
    for record in store.catalogue.scans.values():
        if (
            record.image in (scan.image_key, subject.image_key)
            or (own := _own_points(store, record, given, unique)) is None
        ):
            continue
        if np.isfinite(own).any():
            records[record.image], points_lps[record.id] = record, own
        else:
            strangers.append(record.id)
    chosen = list(records.values())
    if len(chosen) > _MOST_SOURCES:
        chosen = [record for record, _ in nearest(store, subject, chosen, _MOST_SOURCES)]
    sources = [Source(record.id, prepared_scan(store, record), points_lps[record.id]) for record in chosen]
    lacks = [
        f"{one.id} lacks {listed(given, gaps)}"
        for one in sources
        if (gaps := np.isnan(one.points_lps[:, 0]) & unique).any()
    ]
    lacks += [f"{some_of(strangers)} {'has' if len(strangers) == 1 else 'have'} none of these names"] * bool(strangers)
    lacks += [f"the collection is of no use for those that share one: {listed(given, ~unique)}"] * bool(
        sources and not unique.all()
    )
    text = f"Landmarks are matched by name, and {'; '.join(lacks)}."
    return sources, [Remark("landmarks_missing", text)] * bool(lacks)


def _own_points(store: Store, record: Record, given: Landmarks, unique: np.ndarray) -> np.ndarray | None:
    """From the scan's list that has most of the given names. A name that is not `unique` stands for no point."""
    lists = [store.landmarks(record, name) for name, item in record.information.items() if item.kind == "landmarks"]
    found = [np.where(unique[:, None], in_order(one, given.names), np.nan) for one in lists]
    return max(found, key=lambda one: np.isfinite(one).sum(), default=None)
