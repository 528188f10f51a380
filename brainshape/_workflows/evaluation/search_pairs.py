"""Comparing queries with a collection's scans: by search, by plain correlation and by registration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import Unaligned
from ..._core.progress import Progress
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.search.alignment import aligned, aligned_edges
from ..._methods.search.codebook import learn_codebook
from ..._methods.search.edges import find_edges
from ..._methods.search.matching import similarities
from ..._methods.search.pyramid import describe
from ..._methods.search.warps import combined
from ..._methods.validation.nearest_neighbours import elastic_distance
from ..derived.pairs import Pairs
from ..derived.prepared import prepared_scan
from ..derived.search_index import SearchIndex
from ..jobs.running import side_by_side

_TRAINING_SCANS = 7


@dataclass(frozen=True, eq=False)
class Query:
    id: str
    scan: PreparedScan


def similarity_table(
    store: Store,
    queries: Sequence[Query],
    among: Sequence[Record],
    settings: Sequence[tuple[int, int]],
    measure: str,
    bar: Progress,
) -> np.ndarray:
    """Compare each query with each scan, as a [method, query, scan] array.

    The methods are search at each setting of (codes, levels), and last the plain correlation of the aligned images.
    """
    index = SearchIndex(store, store.catalogue)
    codebooks = _codebooks(store, index, among, {codes for codes, _ in settings}, bar.part(0, 0.2))

    def described(scan: PreparedScan) -> tuple[list[np.ndarray], np.ndarray]:
        """Align a scan, and give its signature at each setting and its centred voxels as a unit vector."""
        voxels, known = aligned(scan, index.grid, index.reference_to(scan))
        edges, centred = find_edges(voxels, known), (voxels - voxels.mean()).ravel()
        signatures = [describe(edges, codebooks[codes], levels) for codes, levels in settings]
        return signatures, centred / np.float32(np.linalg.norm(centred.astype(float)) or 1)

    asked = list(side_by_side(lambda query, _: described(query.scan), queries, bar.part(0.2, 0.5)))
    by_key = {query.scan.key: one for query, one in zip(queries, asked, strict=True)}

    def compared(record: Record, _: Progress) -> list[list[float]]:
        """One scan's [method][query] similarities."""
        signatures, unit = by_key.get(record.key) or described(prepared_scan(store, record))
        rows = [
            [similarities(own[n], signatures[n][None], *setting)[0] for own, _ in asked]
            for n, setting in enumerate(settings)
        ]
        return [*rows, [float((own * unit).sum(dtype=float)) for _, own in asked]]

    found = np.stack([np.array(one) for one in side_by_side(compared, among, bar.part(0.5, 0.9))], axis=-1)
    for (n, query), part in bar.part(0.9, 1).each(list(enumerate(queries)) if measure == "warps" else []):
        alike = index.likenesses(partial(index.warp, query.scan, index.reference_to(query.scan)), among, part)
        found[:-1, n] = combined(found[:-1, n], alike)
    return found


def distance_table(
    store: Store, queries: Sequence[Query], among: Sequence[Record], kind: str, bar: Progress
) -> np.ndarray:
    """Register each query to each scan, and give their elastic distances as a [query, scan] array.

    It holds NaN for a query's own image, and for a pair that cannot be aligned.
    """
    pairs = Pairs(store, "stiff" if kind == "stiff" else "fast")
    known: dict[frozenset[str], float] = {}

    def measure(other: PreparedScan, query: Query, part: Progress) -> float:
        try:
            return elastic_distance(query.scan, other, pairs.between(query.scan, other, part))
        except Unaligned:
            return np.nan

    # The queries stay in memory, so each other scan is read once.
    for record, part in bar.each(among, lambda record: f"Registering {record.id}"):
        key, other = record.key, prepared_scan(store, record)
        todo = [query for query in queries if query.scan.key != key and frozenset((key, query.scan.key)) not in known]
        with pairs.using([pairs.name(key, query.scan.key) for query in todo], other.voxels.size):
            for query, distance in zip(todo, side_by_side(partial(measure, other), todo, part), strict=True):
                known[frozenset((key, query.scan.key))] = distance
    return np.array([[known.get(frozenset((q.scan.key, r.key)), np.nan) for r in among] for q in queries])


def _codebooks(
    store: Store, index: SearchIndex, among: Sequence[Record], sizes: set[int], bar: Progress
) -> dict[int, np.ndarray]:
    """A codebook for each size: the index's own, and for the other sizes new ones learned from a few scans."""
    others = sizes - {index.codes}
    scans = [prepared_scan(store, record) for record in among[:_TRAINING_SCANS]] if others else []
    edges = list(side_by_side(lambda scan, _: aligned_edges(scan, index.grid, index.reference_to(scan)), scans, bar))
    return {index.codes: index.codebook, **{codes: learn_codebook(edges, codes) for codes in others}}
