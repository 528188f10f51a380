"""Building a collection's search index, and keeping it in step with the scans."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._collection.catalogue import Catalogue, IndexRecord, Record
from ..._collection.index import WarpFile
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.progress import Progress
from ..._methods.registration.affine import fit_affine
from ..._methods.registration.comparable import comparable
from ..._methods.search.alignment import aligned_edges, most_typical
from ..._methods.search.codebook import learn_codebook
from ..derived import search_index
from ..derived.prepared import prepared_scan
from ..derived.search_index import SearchIndex
from ..jobs.executors import Executor
from ..jobs.running import side_by_side

CODES, LEVELS = 6, 6


def indexed(store: Store, catalogue: Catalogue, progress: Progress, run: Executor = side_by_side) -> Catalogue:
    """The catalogue with a row for each of its images; an index is begun if it has none."""
    first = {record.image: record for record in reversed(catalogue.scans.values())}
    records = [record for record in catalogue.scans.values() if record is first[record.image]]
    if not records:
        return replace(catalogue, index=None)
    if catalogue.index is None:
        catalogue = replace(catalogue, index=_new_index(store, records, progress.part(0, 0.3, "Choosing a reference")))
        progress = progress.part(0.3, 1)
    index = SearchIndex(store, catalogue)
    listed = index.record.rows
    if max(listed.values(), default=-1) >= len(index.file):
        raise index.file.damaged()
    rows = {**index.file.unlisted(listed.values()), **listed}
    unlisted = (record for record in records if record.image not in listed)
    todo = [r for r in unlisted if r.image not in rows or not store.has_derived(index.warp_name(r))]
    # A task is given the anchor and its own record. Only this process writes the index.
    anchor = next(record for record in records if record.image == index.record.anchor)
    own_row = {anchor.image: listed[anchor.image]} if anchor.image in listed else {}
    small = Catalogue({anchor.id: anchor}, index=replace(index.record, rows=own_row))
    entry = partial(_index_scan, SearchIndex(bare := Store(store.folder.absolute(), catalogue=small), small), bare)
    for key, reference_to_scan, signature in run(entry, todo, progress.part(0, 1, "Indexing")):
        if key not in rows:  # an interrupted job may have left its row without its warp
            rows[key] = index.file.append(key, reference_to_scan, signature)
    if len(catalogue.scans) > search_index.SHORTLIST:
        index.coarse.catch_up(index.file)
    needed = {record.image: rows[record.image] for record in records}
    catalogue = replace(catalogue, index=replace(index.record, rows=needed))
    with suppress(InputError):  # the anchor cannot be read, which `check` says
        SearchIndex(store, catalogue).map_warps()
    return catalogue


def _index_scan(index: SearchIndex, store: Store, record: Record, _: Progress) -> tuple[str, np.ndarray, np.ndarray]:
    """Align a scan to the index's reference and store its warp.

    It returns what the scan's row holds: its image's key, the 4 x 4 matrix from the reference, and its signature.
    """
    scan = prepared_scan(store, record)
    reference_to_scan = index.reference_to(scan)
    index.keep_warp(record, index.new_warp(scan, reference_to_scan))
    return record.image, reference_to_scan, index.signature(scan, reference_to_scan)


def without_removed(store: Store, catalogue: Catalogue) -> Catalogue:
    """The catalogue without the index rows of removed images.

    If the anchor, the scan that defines the reference space, was removed, the scan most like it takes its place.
    """
    images = {record.image for record in catalogue.scans.values()}
    if catalogue.index is None or not images:
        return replace(catalogue, index=None)
    anchor = catalogue.index.anchor
    if anchor not in images:
        index = SearchIndex(store, catalogue)
        try:
            anchor = index.rank(index.row(anchor)["signature"], list(catalogue.scans.values()), 1)[0][0].image
        except InputError:  # a damaged index must not keep a scan from leaving
            anchor = min(images)
    rows = {key: number for key, number in catalogue.index.rows.items() if key in images}
    return replace(catalogue, index=replace(catalogue.index, anchor=anchor, rows=rows))


def erase_unlisted_rows(store: Store) -> None:
    """Erase the rows of the index's files that the catalogue no longer lists, such as those of removed scans."""
    if store.catalogue.index is not None:
        index = SearchIndex(store, store.catalogue)
        for number in index.file.spare(index.record.rows.values()):
            for file in (*WarpFile.all_in(store.folder), index.coarse, index.file):
                file.erase(number)


def _new_index(store: Store, records: Sequence[Record], progress: Progress) -> IndexRecord:
    """Begin an empty index: take the most typical of a sample of scans as its anchor, and learn its codebook.

    The anchor's grid is the reference space, to which every scan is aligned.
    """
    # Keys are digests, so the first few are a random sample that does not depend on the order of the files.
    sample = sorted(records, key=lambda record: record.image)[: search_index.CANDIDATES]
    scans = [prepared_scan(store, record) for record in sample]
    anchor = scans[most_typical(scans, progress.part(0, 0.5))]
    matrices = [(scan, np.eye(4) if scan is anchor else fit_affine(*comparable(anchor, scan))[0]) for scan in scans]
    edges = side_by_side(lambda pair, _: aligned_edges(pair[0], anchor.grid, pair[1]), matrices, progress.part(0.5, 1))
    codebook = learn_codebook(list(edges), CODES)
    # An interrupted first `add` comes to the same name again, and so finds its rows. `reindex` never reuses one.
    before = store.catalogue.index.name if store.catalogue.index else ""
    name = hashlib.sha256(f"{before}{anchor.image_key}{LEVELS}".encode() + codebook.tobytes()).hexdigest()[:32]
    grid = anchor.grid
    return IndexRecord(
        name, list(grid.size), grid.index_to_lps.tolist(), codebook.tolist(), LEVELS, anchor.image_key, len(records)
    )
