"""Carrying landmarks to a subject by way of a collection's scans."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import Unaligned
from ..._core.progress import Progress
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration import poor_fit
from ..derived.pairs import Pairs
from ..derived.prepared import prepared_scan
from ..derived.search_index import nearest
from ..jobs.running import side_by_side

_MOST_DETOURS = 6


def detours(
    store: Store, scan: PreparedScan, subject: PreparedScan, points_lps: np.ndarray, progress: Progress
) -> np.ndarray:
    """Carry points from a scan to the subject through each of the stored scans most like the subject.

    It returns [detour, landmark, 3] in LPS mm. A detour in which either registration fits poorly is left out.
    """
    others = {r.image: r for r in store.catalogue.scans.values() if r.image not in (scan.image_key, subject.image_key)}
    between = [record for record, _ in nearest(store, subject, list(others.values()), _MOST_DETOURS)] if others else []
    pairs = Pairs(store)

    def carried(record: Record, part: Progress) -> np.ndarray | None:
        via = prepared_scan(store, record)
        with suppress(Unaligned):
            there, onward = pairs.between(scan, via, part.part(0, 0.5)), pairs.between(via, subject, part.part(0.5, 1))
            return None if poor_fit(there) or poor_fit(onward) else onward.move(there.move(points_lps))
        return None

    with pairs.using([pairs.name(end.key, r.key) for end in (scan, subject) for r in between], scan.voxels.size):
        found = [one for one in side_by_side(carried, between, progress) if one is not None]
    return np.reshape(found, (-1, *points_lps.shape))
