"""Finding the scans most like a new one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._collection.catalogue import Record
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.remarks import Remark
from ..._core.results import Result, Table
from ..._files.cohorts.scan_lists import one_or_more, scan_name
from ..._files.disk.outputs import publish
from ..._files.disk.paths import PathLike
from ..._files.images.formats import ImageLike
from ..._methods.preparation.work_grid import PreparedScan
from ..collection.upgrade import upgrade
from ..derived.heads import prepared_like
from ..derived.search_index import SearchIndex, outgrown
from ..inputs.arguments import as_image
from ..inputs.choices import MEASURES, check_choice, check_count
from ..inputs.conditions import filtered
from ..jobs.running import job
from .regions import Region, box_corners, examples_of, labelled_bins, region_mask
from .structures import by_structure, shortlist_length

_REPAINTED = Remark(
    "query_contrast",
    "The query has another contrast than the collection's reference, and was repainted to be compared. Its "
    "similarities are lower than within one contrast, and small differences between them mean little.",
)
_FEW_WARPS = Remark(
    "index_incomplete",
    "Many of the collection's scans have no warp yet, so better matches may have been missed. "
    "Run `brainshape reindex` to make them.",
)
_NO_STRUCTURE = Remark(
    "structure_unmatched",
    "The structure's shape could not be compared, so the edges in its region alone ranked the scans. "
    "Check that the query shows it.",
)


@dataclass(frozen=True)
class Match:
    """A scan of a collection, and its similarity to the query: from 0 to 1, which the same scan scores."""

    id: str
    similarity: float
    labelled: bool
    columns: Mapping[str, str]


@dataclass(frozen=True)
class SearchResult(Result):
    """The matches, best first. `notes` are routine facts, such as that a head's brain was found first."""

    matches: Table[Match]
    warnings: tuple[Remark, ...]
    notes: tuple[Remark, ...] = ()


def search(
    collection: PathLike,
    query: ImageLike,
    output: PathLike | None = None,
    *,
    k: int = 10,
    exact: bool = False,
    measure: str = MEASURES[0],
    label: int | str | Sequence[int | str] = (),
    mask: ImageLike | None = None,
    box: Sequence[float] | None = None,
    where: str | Sequence[str] = (),
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> SearchResult:
    """The `k` scans of a collection whose shape is most like the query's (Zhu et al.).

    With `label`, the size and shape of that structure are compared, in scans with or without labels. With `mask` or
    `box`, only the edges are, in the region that these and any labels cover together.

    Args:
        collection: A folder made by `add`.
        query: The scan to compare with.
        output: A folder for report.html, the query's coded edges in edges.nii.gz, and thumbnails from match1.png on.
        k: How many matches to give, at most.
        exact: Score every scan in full, not only a shortlist.
        measure: "warps" ranks mainly by how alike the scans' warps from the reference are, or a label's from its
            atlases. "edges" is the paper's score alone.
        label: Values or names of the collection's labels.
        mask: Its non-zero voxels, in the query's space.
        box: Two opposite corners in the query's space, as x0, y0, z0, x1, y1, z1 in LPS millimetres.
        where: Conditions on the collection's columns that a match must all meet, such as "age>=60" or "sex!=M".
        threads: How many to use. The default is every core.
        progress: Called with the fraction done and the current step. It may raise `Cancelled`.

    Returns:
        The matches, best first.

    Raises:
        InputError: If the query cannot be read, the region is empty, or no scan meets the conditions.

    Examples:
        >>> best = brainshape.search("collection", "cohort/atlas1.nii.gz", k=3).matches[0]
        >>> best.id, round(best.similarity, 3)
        ('atlas1', 1.0)
    """
    check_count("k", k)
    check_choice("measure", measure, MEASURES)
    store = Store(collection)
    labels = one_or_more(label)
    conditions = one_or_more(where)
    filtered(_records(store), conditions)  # refuses a bad condition before the slow steps
    within = None if mask is None else region_mask(mask)
    corners = None if box is None else box_corners(box)

    def find(scan: PreparedScan, bar: Progress) -> tuple[list[tuple[Record, float]], list[Remark], np.ndarray | None]:
        """Rank the scans that meet the conditions. Return the best with similarities, warnings, and any region."""
        index, among = SearchIndex(store, store.catalogue), filtered(_records(store), conditions)
        examples = examples_of(store, labels, bar.part(0, 0.1) if labels else bar)
        region = Region(labelled_bins(index, examples), within, corners)
        reference_to_query = index.reference_to(scan)
        signature = index.signature(scan, reference_to_query)
        limited = labels or mask is not None or box is not None
        bins = region.bins(index, reference_to_query, signature) if limited else None
        doubts = [*index.unlike(signature, scan.spacing_mm), *[_REPAINTED] * index.is_repainted(scan)]
        if labels and mask is None and box is None and measure != "edges":
            shortlist = index.rank(signature, among, len(among) if exact else shortlist_length(k), region=bins)
            shaped = by_structure(store, index, examples, scan, shortlist, bar.part(0.1, 1, "Comparing the structure"))
            return (shaped or shortlist)[:k], doubts + [_NO_STRUCTURE] * (shaped is None), bins
        warp = None if limited or measure == "edges" else partial(index.warp, scan, reference_to_query)
        few_warps = warp is not None and not exact and index.lacks_warps(among, k)
        ranking = bar.part(0.5, 1, "Ranking the scans")
        best = index.rank(
            signature, among, k, exact=exact, region=bins, warp=warp, few_warps=few_warps, progress=ranking
        )
        return best, doubts + [_FEW_WARPS] * few_warps, bins

    with job(threads, progress, output) as bar:
        bar.part(0, 0.3, "Reading the query")
        image = as_image(query)
        warnings = upgrade(store, bar.part(0.1, 0.1))
        scan, notes = prepared_like(store, image, None, bar.part(0.1, 0.3))
        searching = bar.part(0.3, 0.6, "Searching")
        ranked, unlike, bins = store.consistently(lambda: find(scan, searching))
        if output is not None:
            from .report import Query, write_results  # slow to import

            drawing = bar.part(0.6, 1, "Drawing the matches")
            write = partial(
                write_results, store, Query(scan_name(query), scan, image.grid, bins), ranked, unlike, drawing
            )
            warnings += publish(output, "search", write, ["match[0-9]*.png"])
    matches = Table(Match(r.id, similarity, r.labels is not None, r.columns) for r, similarity in ranked)
    read = (*image.notes, *(within.notes if within else ()))
    return SearchResult(matches, (*read, *unlike, *warnings, *outgrown(store)), notes)


def _records(store: Store) -> list[Record]:
    """The records of the collection's scans. An empty collection is refused."""
    if not store.catalogue.scans:
        raise InputError(store.folder, "the collection is empty", "Add scans with `brainshape add`")
    return list(store.catalogue.scans.values())
