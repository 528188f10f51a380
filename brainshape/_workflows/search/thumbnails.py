"""What a search compared, made visible."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.grid import Grid
from ..._core.image import Image, LabelMap
from ..._core.itk import pulled, to_itk
from ..._core.lazy import sitk
from ..._core.pointmap import PointMap
from ..._core.progress import Progress
from ..._files.images.formats import write_volume
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.search.alignment import aligned_edges
from ..._methods.search.codebook import coded_edge_map
from ..derived.prepared import prepared_scan
from ..derived.search_index import SearchIndex
from ..reports.pictures import thumbnail_png


def write_pictures(
    store: Store, query: PreparedScan, grid: Grid, matches: Sequence[Record], progress: Progress, folder: Path
) -> None:
    """Write the query's coded edges on its own `grid`, and a thumbnail of each match.

    The thumbnails are named by rank, since an id may not be a valid file name.
    """
    index = SearchIndex(store, store.catalogue)
    write_volume(_coded_edges(index, query, grid), folder / "edges.nii.gz")
    for (rank, record), _ in progress.each(list(enumerate(matches, 1))):
        scan = prepared_scan(store, record)
        # In the reference space, all thumbnails cut the anatomy alike.
        aligned = Grid(scan.grid.size, np.linalg.inv(index.reference_to(scan)) @ scan.grid.index_to_lps)
        (folder / f"match{rank}.png").write_bytes(thumbnail_png(Image(scan.voxels, aligned)))


def _coded_edges(index: SearchIndex, query: PreparedScan, grid: Grid) -> LabelMap:
    """The query's edges as the search saw them, each labelled with its code, on the query's own `grid`."""
    reference_to_query = index.reference_to(query)
    codes = coded_edge_map(aligned_edges(query, index.grid, reference_to_query), index.codebook)
    to_reference = PointMap((np.linalg.inv(reference_to_query),))
    # Not the vote by which other labels are resampled: an edge is one voxel thin, and would lose it.
    moved = pulled(to_itk(codes, index.grid), grid, to_reference.itk, sitk.sitkNearestNeighbor)
    return LabelMap(moved.astype(codes.dtype), grid)
