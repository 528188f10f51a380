"""Building a collection's search index, and describing a new scan in its terms."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._collection.catalogue import Catalogue, IndexRecord, Record
from .._collection.index import IndexFile
from .._collection.store import Store
from .._core.grid import Grid
from .._core.progress import Progress
from .._methods.prepare import PreparedScan
from .._methods.registration.affine import fit_affine
from .._methods.search import describe, learn_codebook, signature_bytes, similarities
from .._methods.search.alignment import aligned_edges, most_typical
from .jobs import side_by_side
from .stored import prepared_scan

CODES, LEVELS = 6, 6
_CANDIDATES = 7  # for the reference; every pair of them is aligned


class SearchIndex:
    def __init__(self, store: Store, catalogue: Catalogue) -> None:
        assert catalogue.index is not None
        self._store, self._catalogue, self.record = store, catalogue, catalogue.index
        self.grid = Grid(tuple(self.record.size), np.array(self.record.index_to_lps))
        self.codebook = np.array(self.record.codebook, np.float32)
        self.codes, self.levels = len(self.codebook) - 1, self.record.levels
        self.file = IndexFile(store.folder, self.record.name, signature_bytes(self.codes, self.levels))

    @cached_property
    def anchor(self) -> tuple[PreparedScan, np.ndarray]:
        """The scan that others are aligned to, and the matrix from the reference space to it."""
        key = self.record.anchor
        scan = prepared_scan(self._store, next(r for r in self._catalogue.scans.values() if r.image == key))
        # A new index has no rows yet, and its space is the anchor's own.
        return scan, self.row(key)["reference_to_image"] if key in self.record.rows else np.eye(4)

    def row(self, key: str) -> np.ndarray:
        return self.file.row(self.record.rows[key], key)

    def reference_to(self, scan: PreparedScan) -> np.ndarray:
        if scan.key in self.record.rows:
            return self.row(scan.key)["reference_to_image"]
        anchor, reference_to_anchor = self.anchor
        return reference_to_anchor if scan.key == anchor.key else fit_affine(anchor, scan)[0] @ reference_to_anchor

    def signature(self, scan: PreparedScan, reference_to_scan: np.ndarray) -> np.ndarray:
        if scan.key in self.record.rows:
            return self.row(scan.key)["signature"]
        return describe(aligned_edges(scan, self.grid, reference_to_scan), self.codebook, self.levels)

    def scores(self, signature: np.ndarray, among: Sequence[Record]) -> np.ndarray:
        rows, numbers = self.file.mapped(), np.array([self.record.rows[record.image] for record in among])
        if numbers.max() >= len(rows):
            raise self.file.damaged()
        as_bytes = rows.view(np.uint8).reshape(len(rows), -1)
        if 4 * len(numbers) < len(rows):
            return similarities(signature, as_bytes[numbers], self.codes, self.levels)
        return similarities(signature, as_bytes, self.codes, self.levels)[numbers]

    def similarity_matrix(self, among: Sequence[Record], progress: Progress) -> np.ndarray:
        rows = (self.scores(self.row(record.image)["signature"], among) for record, _ in progress.each(among))
        return np.array([row.astype(np.float32) for row in rows])

    def rank(self, signature: np.ndarray, among: Sequence[Record], count: int) -> list[tuple[Record, float]]:
        """The most similar of some scans, best first."""
        scores = self.scores(signature, among)
        best = [(among[n], float(scores[n])) for n in np.argsort(-scores, kind="stable")[:count]]
        for record, _ in best:
            self.row(record.image)  # a damaged row must not pass for a match
        return best


def indexed(store: Store, catalogue: Catalogue, progress: Progress) -> Catalogue:
    """The catalogue with a row for each of its images; an index is begun if it has none."""
    records = list({record.image: record for record in catalogue.scans.values()}.values())
    if not records:
        return replace(catalogue, index=None)
    if catalogue.index is None:
        catalogue = replace(catalogue, index=_new_index(store, records, progress.part(0, 0.3, "Choosing a reference")))
        progress = progress.part(0.3, 1)
    index = SearchIndex(store, catalogue)
    listed = index.record.rows
    rows = {**index.file.unlisted(listed.values()), **listed}
    todo = [record for record in records if record.image not in rows]

    def entry(record: Record, _: Progress) -> tuple[str, np.ndarray, np.ndarray]:
        scan = prepared_scan(store, record)
        reference_to_scan = index.reference_to(scan)
        return record.image, reference_to_scan, index.signature(scan, reference_to_scan)

    for key, reference_to_scan, signature in side_by_side(entry, todo, progress.part(0, 1, "Indexing")):
        rows[key] = index.file.append(key, reference_to_scan, signature)
    return replace(
        catalogue, index=replace(index.record, rows={record.image: rows[record.image] for record in records})
    )


def without_removed(store: Store, catalogue: Catalogue) -> Catalogue:
    """Drop the rows of images that have left. If the anchor has, the scan most like it takes its place."""
    images = {record.image for record in catalogue.scans.values()}
    if catalogue.index is None or not images:
        return replace(catalogue, index=None)
    anchor = catalogue.index.anchor
    if anchor not in images:
        index = SearchIndex(store, catalogue)
        anchor = index.rank(index.row(anchor)["signature"], list(catalogue.scans.values()), 1)[0][0].image
    rows = {key: number for key, number in catalogue.index.rows.items() if key in images}
    return replace(catalogue, index=replace(catalogue.index, anchor=anchor, rows=rows))


def erase_unlisted_rows(store: Store) -> None:
    if store.catalogue.index is not None:
        index = SearchIndex(store, store.catalogue)
        for number in index.file.unlisted(index.record.rows.values()).values():
            index.file.erase(number)


def outgrown(store: Store) -> list[str]:
    index = store.catalogue.index
    if index is None or len(index.rows) < max(_CANDIDATES, (4 if index.chosen_among < 50 else 20) * index.chosen_among):
        return []
    return [
        f"The search index was set up from {index.chosen_among} of this collection's {len(index.rows)} scans. "
        "Run `brainshape reindex` to choose its reference and codebook anew."
    ]


def _new_index(store: Store, records: Sequence[Record], progress: Progress) -> IndexRecord:
    # Keys are digests, so the first few are a random sample that does not depend on the order of the files.
    sample = sorted(records, key=lambda record: record.image)[:_CANDIDATES]
    scans = [prepared_scan(store, record) for record in sample]
    anchor = scans[most_typical(scans, progress.part(0, 0.5))]
    matrices = [(scan, np.eye(4) if scan is anchor else fit_affine(anchor, scan)[0]) for scan in scans]
    edges = side_by_side(lambda pair, _: aligned_edges(pair[0], anchor.grid, pair[1]), matrices, progress.part(0.5, 1))
    codebook = learn_codebook(list(edges), CODES)
    # An interrupted first `add` comes to the same name again, and so finds its rows. `reindex` never reuses one.
    before = store.catalogue.index.name if store.catalogue.index else ""
    name = hashlib.sha256(f"{before}{anchor.key}{LEVELS}".encode() + codebook.tobytes()).hexdigest()[:32]
    grid = anchor.grid
    return IndexRecord(
        name, list(grid.size), grid.index_to_lps.tolist(), codebook.tolist(), LEVELS, anchor.key, len(records)
    )
