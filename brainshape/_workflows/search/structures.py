"""Ranking a collection's scans by the size and shape of a labelled structure."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._collection.cache import PairCache
from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.grid import Grid, apply_matrix
from ..._core.progress import Progress
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.registration.across_contrasts import differ_in_contrast
from ..._methods.search.structures import Patch, Shape, Template, cut_patch, structure_grid
from ..._methods.search.warps import combined
from ..derived.names import FLOW_MARK, digest
from ..derived.prepared import prepared_scan
from ..derived.search_index import SearchIndex
from ..jobs.running import side_by_side
from .regions import Examples

SHORTLIST, _SHORTLIST_PER_MATCH = 50, 3  # the larger is how many scans are registered
_MOST_POINTS = 20_000  # of an atlas's labels, to find the box round them
_SAME_CONTRAST = 0.5  # the correlation with the anchor's patch above which a scan need not be looked at again


def by_structure(
    store: Store,
    index: SearchIndex,
    examples: Examples,
    query: PreparedScan,
    by_edges: Sequence[tuple[Record, float]],
    progress: Progress,
) -> list[tuple[Record, float]] | None:
    """Rank anew the scans that were ranked `by_edges`. None if the structure is not found in the query, or in any."""
    patches = _Patches(index, _grid(index, examples))
    atlases = [(patches.of_stored(record, scan), own, scan.grid) for record, scan, own in examples.atlases]
    template = Template(atlases, examples.values)
    matrix = index.reference_to(query)
    sought = template.shape(patches.of(query, partial(index.through, index.warp(query, matrix), matrix)))
    if sought is None:
        return None
    cache, of_template = PairCache(store.folder, store.writable), template.digest

    def likeness(record: Record, _: Progress) -> float:
        name = f"{record.key}{FLOW_MARK}shape-{digest(of_template, index.warp_name(record))}"
        if (kept := cache.get(name)) is None:
            shape = template.shape(patches.of_stored(record, prepared_scan(store, record)))
            cache.put(name, kept := shape._asdict() if shape else {})
        return template.likeness(sought, Shape(**kept)) if kept else 0.0

    records, edges = zip(*by_edges, strict=True)
    with cache.using(()):  # which keeps it under its cap
        alike = np.array(list(side_by_side(likeness, records, progress)))
    if not alike.any():
        return None
    scores = combined(np.array(edges), alike)
    return [(records[n], float(scores[n])) for n in np.argsort(-scores, kind="stable")]


def shortlist_length(count: int) -> int:
    return max(SHORTLIST, _SHORTLIST_PER_MATCH * count)


def _grid(index: SearchIndex, examples: Examples) -> Grid:
    """A grid in the anchor that holds the structure of each atlas, and is fine enough for its largest label."""
    points, largest_mm3 = [], []
    for record, scan, labels in examples.atlases:
        inside = np.isin(labels.values, examples.values)[labels.indices]
        voxels = np.argwhere(inside)[:, ::-1]
        some = voxels[:: len(voxels) // _MOST_POINTS + 1]
        points.append(index.to_anchor(record, apply_matrix(scan.grid.index_to_lps, some)))
        largest_mm3.append(np.bincount(labels.indices[inside]).max() * scan.grid.voxel_volume_mm3)
    return structure_grid(np.concatenate(points), float(np.median(largest_mm3)), index.anchor[0].spacing_mm)


class _Patches:
    """Cuts scans to one grid in an index's anchor, in the anchor's contrast."""

    def __init__(self, index: SearchIndex, grid: Grid) -> None:
        self._index, self._grid = index, grid
        self._anchor = cut_patch(index.anchor[0], grid, lambda points: points).scan.voxels.ravel()

    def of_stored(self, record: Record, scan: PreparedScan) -> Patch:
        return self.of(scan, partial(self._index.from_anchor, record))

    def of(self, scan: PreparedScan, from_anchor: Callable[[np.ndarray], np.ndarray]) -> Patch:
        patch, differ = cut_patch(scan, self._grid, from_anchor), differ_in_contrast(self._index.anchor[0], scan)
        if differ is None:  # to find out takes a registration of the whole scan, which most can be spared
            covariance = np.cov(self._anchor, patch.scan.voxels.ravel())
            differ = covariance[0, 1] <= _SAME_CONTRAST * np.sqrt(covariance[0, 0] * covariance[1, 1])
        return cut_patch(self._index.in_anchor_contrast(scan), self._grid, from_anchor) if differ else patch
