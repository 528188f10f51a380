"""Finding the scans most like a new one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._collection.catalogue import Record
from .._collection.store import Store
from .._core.errors import InputError
from .._core.image import Image
from .._core.progress import ProgressCallback
from .._files.atomic import check_output_folder, staged_folder
from .._files.paths import PathLike
from .._methods.prepare import PreparedScan, prepare
from .indexing import SearchIndex, outgrown
from .inputs import as_image, check_count
from .jobs import job


@dataclass(frozen=True)
class Match:
    """A scan of a collection, and its similarity to the query: 1 for the same scan, and 0 for no edge in common."""

    id: str
    similarity: float
    labelled: bool
    columns: Mapping[str, str]


@dataclass(frozen=True)
class SearchResult:
    """The matches, best first."""

    matches: tuple[Match, ...]
    warnings: tuple[str, ...]


def search(
    collection: PathLike,
    query: Image | PathLike,
    output: PathLike | None = None,
    *,
    k: int = 10,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> SearchResult:
    """The `k` scans of a collection whose shape is most like the query's (Zhu et al.).

    The folder `output` gets the query's coded edges, edges.nii.gz, and thumbnails from match1.png on.
    """
    check_count("k", k)
    store = Store(collection)
    _records(store)
    if output is not None:
        check_output_folder(output)
    with job(threads, progress) as bar:
        bar.part(0, 0.3, "Reading the query")
        image = as_image(query)
        scan = prepare(image)
        bar.part(0.3, 1, "Searching")
        ranked = store.consistently(lambda: nearest(store, scan, _records(store), k))
        if output is not None:
            from .search_pictures import write_pictures  # slow to import

            with staged_folder(output) as folder:
                drawing = bar.part(0.6, 1, "Drawing the matches")
                write_pictures(store, scan, image.grid, [record for record, _ in ranked], folder, drawing)
    matches = tuple(Match(r.id, similarity, r.labels is not None, r.columns) for r, similarity in ranked)
    return SearchResult(matches, (*image.notes, *outgrown(store)))


def _records(store: Store) -> list[Record]:
    if not store.catalogue.scans:
        raise InputError(store.folder, "the collection is empty", "Add scans with `brainshape add`")
    return list(store.catalogue.scans.values())


def nearest(store: Store, scan: PreparedScan, among: Sequence[Record], k: int) -> list[tuple[Record, float]]:
    index = SearchIndex(store, store.catalogue)
    return index.rank(index.signature(scan, index.reference_to(scan)), among, k)
