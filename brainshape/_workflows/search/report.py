"""What a search compared, made visible: the query beside its matches, cut through the region that was searched."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.grid import Grid, index_map
from ..._core.image import Image, LabelMap
from ..._core.itk import pulled, to_itk
from ..._core.lazy import sitk
from ..._core.pointmap import PointMap
from ..._core.progress import Progress
from ..._core.results import column_names
from ..._files.images.formats import write_volume
from ..._kernels.sampling import sample_affine
from ..._methods.preparation.morphology import on_grid
from ..._methods.preparation.work_grid import PreparedScan
from ..._methods.search.alignment import aligned_edges
from ..._methods.search.codebook import coded_edge_map
from ..._methods.search.regions import bin_grid
from ..derived.prepared import prepared_scan
from ..derived.search_index import SearchIndex
from ..reports import page
from ..reports.pictures import AXIAL, PLANES, Scene

_THUMBNAIL_PIXELS = 96


class Query(NamedTuple):
    """What was sought: a `name`, its `scan`, the `grid` that it came on, and any region as the finest `bins`."""

    name: str
    scan: PreparedScan
    grid: Grid
    bins: np.ndarray | None


def write_results(
    store: Store,
    query: Query,
    matches: Sequence[tuple[Record, float]],
    warnings: Sequence[str],
    progress: Progress,
    folder: Path,
) -> None:
    """Write the report, the query's coded edges, and each match's thumbnail, by rank: an id may be no file name."""
    index = SearchIndex(store, store.catalogue)
    write_volume(_coded_edges(index, query.scan, query.grid), folder / "edges.nii.gz")
    region = None
    if query.bins is not None:
        inside = on_grid(query.bins, bin_grid(index.grid, index.levels), index.grid) >= 0.5
        region = LabelMap(inside.view(np.uint8), index.grid) if inside.any() else None
    first = Scene(_in_reference(index, query.scan), region)
    slices = [first.slice_through(plane, region) for plane in PLANES] if region else first.one_of_each()

    def pictures(scene: Scene, caption: str) -> page.Html:
        views = (scene.outline(where, region) if region else scene.lettered(where) for where in slices)
        return page.gallery([page.figure(view, caption) for view in views])

    rows = [pictures(first, f"Query: {query.name}")]
    for (rank, (record, similarity)), _ in progress.each(list(enumerate(matches, 1))):
        scene = first.showing(_in_reference(index, prepared_scan(store, record)))
        scene.scan(slices[PLANES.index(AXIAL)], _THUMBNAIL_PIXELS).save(folder / f"match{rank}.png")
        rows.append(pictures(scene, f"{rank}. {record.id}: {similarity:.3f}"))
    extra = column_names(record.columns for record, _ in matches)
    cells = [
        (rank, record.id, page.score(similarity, 3), *(record.columns.get(name, "") for name in extra))
        for rank, (record, similarity) in enumerate(matches, 1)
    ]
    note = "All are aligned affinely, and cut in the same places." + " The outline is the region." * bool(region)
    where = "within a region" if region else "as a whole"
    report = page.page(
        query.name,
        f"The scans of “{store.folder.resolve().name}” that are most like it in shape, {where}",
        page.warnings(warnings),
        page.section("Matches", page.table(("Rank", "Scan", "Similarity", *extra), cells, numeric=(0, 2))),
        page.section("Side by side", page.paragraph(note), page.cards(rows)),
        page.methods(f"The scans were ranked by their likeness in shape {where}, after Zhu et al.", ["zhu"]),
    )
    (folder / "report.html").write_text(report, encoding="utf-8")


def _in_reference(index: SearchIndex, scan: PreparedScan) -> Image:
    """A scan in the reference space, in which all are cut alike."""
    moved = Grid(index.grid.size, index.reference_to(scan) @ index.grid.index_to_lps)
    return Image(sample_affine(scan.voxels, index_map(moved, scan.grid), moved.shape, outside=0), index.grid)


def _coded_edges(index: SearchIndex, query: PreparedScan, grid: Grid) -> LabelMap:
    """The query's edges as the search saw them, each labelled with its code, on the query's own `grid`."""
    reference_to_query = index.reference_to(query)
    codes = coded_edge_map(aligned_edges(query, index.grid, reference_to_query), index.codebook)
    to_reference = PointMap((np.linalg.inv(reference_to_query),))
    # Not the vote by which other labels are resampled: an edge is one voxel thin, and would lose it.
    moved = pulled(to_itk(codes, index.grid), grid, to_reference.itk, sitk.sitkNearestNeighbor)
    return LabelMap(moved.astype(codes.dtype), grid)
