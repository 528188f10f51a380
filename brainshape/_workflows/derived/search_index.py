"""A collection's search index: describing a scan in its terms, and ranking the scans by it."""

from __future__ import annotations

import heapq
import math
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ..._collection.arrays import Arrays
from ..._collection.catalogue import Catalogue, Record
from ..._collection.index import IndexFile, WarpFile
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.grid import Grid, apply_matrix
from ..._core.progress import SILENT, Progress
from ..._core.remarks import CHECK, Remark
from ..._kernels.threads import at_once
from ..._methods.preparation.work_grid import PREPARATION, PreparedScan
from ..._methods.registration.across_contrasts import like_reference
from ..._methods.search.alignment import aligned_edges
from ..._methods.search.matching import similarities
from ..._methods.search.neighbours import Compared, compare_cohort
from ..._methods.search.pyramid import coarse_bytes, describe, signature_bytes
from ..._methods.search.regions import region_similarities
from ..._methods.search.warps import WARPS, Warps, combined
from . import mapped_warps
from .prepared import prepared_scan

CANDIDATES = 7  # for the reference; every pair of them is aligned
SHORTLIST, _SHORTLIST_PER_MATCH = 300, 10  # the larger is how many scans are scored in full
_MAPPED_ROWS = 400  # at once: pages count as this process's memory for as long as they are mapped
_COARSE_ALLOWANCE = 0.06  # for each doubling of the voxels' size, which loses edges and not shape
_PIVOTS = 192
_READ_WARPS = 16  # at once. A lacking warp must be made, which is slow, so progress is told often
_PEERS = 12  # scans whose similarities to each other show what is usual in a collection


class SearchIndex:
    """The index of one catalogue. A scan's signature is its pyramid of coded edges in the reference space."""

    def __init__(self, store: Store, catalogue: Catalogue) -> None:
        assert catalogue.index is not None
        self._store, self._catalogue, self.record = store, catalogue, catalogue.index
        self.grid = Grid(tuple(self.record.size), np.array(self.record.index_to_lps))
        self.codebook = np.array(self.record.codebook, np.float32)
        self.codes, self.levels = len(self.codebook) - 1, self.record.levels
        self.file = IndexFile(store.folder, self.record.name, signature_bytes(self.codes, self.levels))
        self.coarse = IndexFile(store.folder, self.record.name, coarse_bytes(self.codes, self.levels), "coarse")
        self._unkept: dict[str, Arrays] = {}  # warps that a read-only collection cannot take
        self._compared: dict[tuple[str, ...], Compared] = {}

    @cached_property
    def _anchor_record(self) -> Record:
        return next(record for record in self._catalogue.scans.values() if record.image == self.record.anchor)

    @cached_property
    def anchor(self) -> tuple[PreparedScan, np.ndarray]:
        """The scan that others are aligned to, and the matrix from the reference space to it."""
        key, scan = self.record.anchor, prepared_scan(self._store, self._anchor_record)
        # A new index has no rows yet, and its space is the anchor's own.
        return scan, self.row(key)["reference_to_image"] if key in self.record.rows else np.eye(4)

    def row(self, key: str) -> np.ndarray:
        return self.file.row(self.record.rows[key], key)

    def reference_to(self, scan: PreparedScan) -> np.ndarray:
        if scan.image_key in self.record.rows:
            return self.row(scan.image_key)["reference_to_image"]
        return self._like_anchor(scan)[1] @ self.anchor[1]

    def is_repainted(self, scan: PreparedScan) -> bool:
        """Whether it has another contrast than the anchor, and is given that one before its edges are found."""
        return self._like_anchor(scan)[0] is not None

    def in_anchor_contrast(self, scan: PreparedScan) -> PreparedScan:
        return self._like_anchor(scan)[0] or scan

    def _like_anchor(self, scan: PreparedScan) -> tuple[PreparedScan | None, np.ndarray]:
        """The scan in the anchor's contrast, or None if it has that already, and the matrix from the anchor to it."""
        anchor = self.anchor[0]

        def align() -> tuple[PreparedScan | None, np.ndarray]:
            painted, matrix = like_reference(anchor, scan)
            return None if painted is scan else painted, matrix

        return (None, np.eye(4)) if scan.image_key == anchor.image_key else scan.derived(("like", anchor.key), align)

    def signature(self, scan: PreparedScan, reference_to_scan: np.ndarray) -> np.ndarray:
        if scan.image_key in self.record.rows:
            return self.row(scan.image_key)["signature"]
        return describe(
            aligned_edges(self.in_anchor_contrast(scan), self.grid, reference_to_scan), self.codebook, self.levels
        )

    @cached_property
    def warps(self) -> Warps:
        return Warps(self.anchor[0])

    def warp(self, scan: PreparedScan, reference_to_scan: np.ndarray) -> np.ndarray:
        if scan.image_key not in self.record.rows:
            return self.new_warp(scan, reference_to_scan)
        same = [record for record in self._catalogue.scans.values() if record.image == scan.image_key]
        return self.stored_warp(max(same, key=lambda record: record.key == scan.key))

    def new_warp(self, scan: PreparedScan, reference_to_scan: np.ndarray) -> np.ndarray:
        return self.warps.to(self.in_anchor_contrast(scan), reference_to_scan @ np.linalg.inv(self.anchor[1]))

    def warp_name(self, record: Record) -> str:
        masks = zlib.crc32(f"{record.key} {self._anchor_record.key}".encode())
        return f"{record.image}-{self.record.name}-{self.record.anchor}-warp{PREPARATION}.{WARPS}.{masks:x}"

    def keep_warp(self, record: Record, warp: np.ndarray) -> Arrays:
        # Deflating would save few bytes, and a search reads every warp.
        self._store.keep_derived(self.warp_name(record), kept := {"warp": warp}, compress=False)
        return kept

    def stored_warp(self, record: Record) -> np.ndarray:
        """A scan's warp as `add` kept it. It is made here if the anchor has changed, or an earlier release added it."""
        name = self.warp_name(record)
        if (kept := self._unkept.get(name) or self._store.derived(name)) is None:
            matrix = self.row(record.image)["reference_to_image"]
            kept = self.keep_warp(record, self.new_warp(prepared_scan(self._store, record), matrix))
            if not self._store.has_derived(name):
                self._unkept[name] = kept
        return kept["warp"]

    def from_anchor(self, record: Record, points_lps: np.ndarray) -> np.ndarray:
        """Carry [..., 3] points from the anchor into one of the scans, roughly."""
        return self.through(self.stored_warp(record), self.row(record.image)["reference_to_image"], points_lps)

    def through(self, warp: np.ndarray, reference_to_scan: np.ndarray, points_lps: np.ndarray) -> np.ndarray:
        """What `from_anchor` gives for any scan with this warp and matrix, which need not be in the index."""
        points = points_lps.reshape(-1, 3)
        points = points + self.warps.shifts_lps(warp, points)
        return apply_matrix(reference_to_scan @ np.linalg.inv(self.anchor[1]), points).reshape(points_lps.shape)

    def to_anchor(self, record: Record, points_lps: np.ndarray) -> np.ndarray:
        """The reverse of `from_anchor`."""
        warp = self.stored_warp(record)
        anchor_to_scan = self.row(record.image)["reference_to_image"] @ np.linalg.inv(self.anchor[1])
        points = aligned = apply_matrix(np.linalg.inv(anchor_to_scan), points_lps.reshape(-1, 3))
        for _ in range(3):  # the warp is stiff, so this soon settles
            points = aligned - self.warps.shifts_lps(warp, points)
        return points.reshape(points_lps.shape)

    def likenesses(self, warp: Callable[[], np.ndarray], among: Sequence[Record], progress: Progress) -> np.ndarray:
        """How like the query's warp each scan's is. If a scan cannot be read all are 0, so that the edges decide."""
        with suppress(InputError):
            query = warp()
            found = mapped_warps.likenesses(self.warp_file, self.warps, query, *self._warp_places(among))
            unmapped = np.flatnonzero(np.isnan(found))
            for some, _ in progress.each(np.array_split(unmapped, len(unmapped) // _READ_WARPS + 1)):
                if rows := [self.stored_warp(among[n]).ravel() for n in some]:
                    found[some] = self.warps.likenesses(query, np.array(rows), np.arange(len(rows)))[0]
            return found
        return np.zeros(len(among))

    def lacks_warps(self, among: Sequence[Record], count: int) -> bool:
        """Whether more would have to be made than a shortlist for `count` matches holds, which could take hours."""
        if len(among) <= (length := _shortlist_length(count)):
            return False
        names, numbers = self._warp_places(among)
        unmapped = np.flatnonzero(~mapped_warps.held(self.warp_file, names, numbers))
        return sum(not self._store.has_derived(names[n]) for n in unmapped) > length

    @cached_property
    def warp_file(self) -> WarpFile:
        return WarpFile(
            self._store.folder, f"{self.record.name}-{self.record.anchor}", 3 * math.prod(self.warps.nodes.size)
        )

    def map_warps(self) -> None:
        """Bring the mapped copy of the warps up to date, if the collection is large. Call it while changing that."""
        if len(self._catalogue.scans) > SHORTLIST:
            records = {record.image: record for record in reversed(self._catalogue.scans.values())}.values()
            mapped_warps.catch_up(self.warp_file, *self._warp_places(list(records)), self._store.derived)

    def _warp_places(self, among: Sequence[Record]) -> tuple[list[str], np.ndarray]:
        """The names of these scans' warps, and the numbers of their rows."""
        numbers = np.array([self.record.rows.get(record.image, -1) for record in among], np.int64)
        return [self.warp_name(record) for record in among], numbers

    def scores(self, signature: np.ndarray, among: Sequence[Record], region: np.ndarray | None = None) -> np.ndarray:
        """Similarities in full, or within a mask of the finest bins."""
        keys, numbers = self._places(among)
        scores = np.empty(len(among))
        for first in range(0, len(among), _MAPPED_ROWS):
            part = slice(first, first + _MAPPED_ROWS)
            rows = self._checked(self.file.mapped(), keys[part], numbers[part])
            if region is None:
                scores[part] = similarities(signature, rows, self.codes, self.levels, numbers[part])
            else:
                scores[part] = region_similarities(signature, rows, self.codes, self.levels, numbers[part], region)
        return self._sound(scores)

    def _coarse_scores(self, signature: np.ndarray, among: Sequence[Record]) -> np.ndarray:
        """The similarity to each of these scans from the pyramids' coarse levels alone, for a shortlist."""
        keys, numbers = self._places(among)
        rows = self.coarse.mapped()
        if numbers.max() >= len(rows):  # the next `add` completes the file
            rows, numbers = self.coarse.starts(self.file, numbers.tolist()), np.arange(len(numbers))
        query, rows = signature[: coarse_bytes(self.codes, self.levels)], self._checked(rows, keys, numbers)
        return self._sound(similarities(query, rows, self.codes, self.levels, numbers, coarse=True))

    def _places(self, among: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
        """These scans' image keys, and the numbers of their rows in the index's file."""
        keys = [record.image for record in among]
        numbers = np.array([self.record.rows.get(key, -1) for key in keys])
        if numbers.min() < 0 or numbers.max() >= len(self.file):
            raise self.file.damaged()
        return np.array(keys, "S32"), numbers

    def _checked(self, rows: np.ndarray, keys: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The index's rows as [row, byte], once those at these numbers are seen to hold these keys."""
        if (rows["key"][numbers] != keys).any():
            raise self.file.damaged()
        return rows.view(np.uint8).reshape(len(rows), -1)

    def _sound(self, scores: np.ndarray) -> np.ndarray:
        """The scores, unless one is NaN, which only a damaged row gives."""
        if np.isnan(scores).any():
            raise self.file.damaged()
        return scores

    def compared(self, among: Sequence[Record], progress: Progress) -> Compared:
        """Scans with each other: all pairs of a small cohort, and the likely neighbours in a large one."""
        if (images := tuple(record.image for record in among)) not in self._compared:
            # Keys are digests, so the first are a random sample that does not depend on the order of the files.
            pivots = np.argsort(images, kind="stable")[:_PIVOTS]
            held = {n: self.row(images[n])["signature"] for n in pivots.tolist()}

            def scores(scans: Sequence[int], others: np.ndarray) -> np.ndarray:
                signatures = [held[n] if n in held else self.row(images[n])["signature"] for n in scans]
                return self._many_scores(signatures, [among[n] for n in others])

            self._compared[images] = compare_cohort(len(among), pivots, scores, progress)
        return self._compared[images]

    def _many_scores(self, signatures: Sequence[np.ndarray], among: Sequence[Record]) -> np.ndarray:
        """The [signature, scan] similarities between several signatures and a few scans."""
        keys, numbers = self._places(among)
        rows = self._checked(self.file.mapped(), keys, numbers)
        found = at_once(lambda one: similarities(one, rows, self.codes, self.levels, numbers), signatures)
        return self._sound(np.array(found))

    def rank(
        self,
        signature: np.ndarray,
        among: Sequence[Record],
        count: int,
        *,
        exact: bool = False,
        region: np.ndarray | None = None,
        warp: Callable[[], np.ndarray] | None = None,
        few_warps: bool = False,
        progress: Progress = SILENT,
    ) -> list[tuple[Record, float]]:
        """The most similar of some scans, best first: by their edges, and by their warps too if given the query's.

        A region is finer than the coarse levels, so has no shortlist. The edges alone make a poor one for a ranking by
        warps, so all the warps are compared first, unless `lacks_warps` has found that there are `few_warps`.
        """
        alike = np.zeros(len(among)) if warp is None or few_warps else self.likenesses(warp, among, progress)
        if not exact and region is None and len(among) > (length := _shortlist_length(count)):
            rough = combined(self._coarse_scores(signature, among), alike)
            shortlist = np.sort(np.argsort(-rough, kind="stable")[:length])
            among, alike = [among[n] for n in shortlist], alike[shortlist]
        if warp is not None and few_warps:
            alike = self.likenesses(warp, among, progress)
        scores = combined(self.scores(signature, among, region), alike)
        best = [(among[n], float(scores[n])) for n in np.argsort(-scores, kind="stable")[:count]]
        for record, _ in best:
            self.row(record.image)  # a damaged row must not pass for a match
        return best

    def chosen(
        self,
        signature: np.ndarray,
        warp: Callable[[], np.ndarray],
        among: Sequence[Record],
        count: int,
        progress: Progress,
    ) -> list[tuple[Record, float]]:
        """The atlases for a scan, with their edges' similarities. Warps are compared only if there is a choice."""
        if len(among) > count:
            few_warps = self.lacks_warps(among, count)
            best = self.rank(signature, among, count, warp=warp, few_warps=few_warps, progress=progress)
            among = [record for record, _ in best]
        return self.rank(signature, among, count)

    def nearest(
        self, scan: PreparedScan, among: Sequence[Record], count: int, progress: Progress
    ) -> tuple[list[tuple[Record, float]], np.ndarray]:
        """What `chosen` gives for any scan, which need not be in the index, and that scan's signature."""
        matrix = self.reference_to(scan)
        signature = self.signature(scan, matrix)
        return self.chosen(signature, partial(self.warp, scan, matrix), among, count, progress), signature

    def unlike(self, signature: np.ndarray, spacing_mm: float) -> list[Remark]:
        """A warning, if no scan is nearly as like this one as the collection's scans are like each other."""
        records = {record.image: record for record in self._catalogue.scans.values()}
        peers = [records[key] for key in heapq.nsmallest(_PEERS, records)]
        if len(peers) < 3:
            return []
        matrix = self._many_scores([self.row(peer.image)["signature"] for peer in peers], peers)
        usual, high = np.quantile(matrix[np.triu_indices(len(peers), 1)], [0.25, 0.75])
        # Tukey's far fence, within bounds: a few scans may be very alike, and a mixed collection very varied.
        fence = np.clip(usual - 3 * (high - usual), 0.8 * usual, 0.95 * usual)
        fence *= 1 - _COARSE_ALLOWANCE * np.clip(np.log2(spacing_mm / self.grid.spacing_mm.max()), 0, 2)
        if self.scores(signature, peers).max() >= fence:
            return []
        if (best := self.rank(signature, list(records.values()), 1)[0][1]) >= fence:
            return []
        text = (
            f"This scan is unlike any in the collection: its best similarity is {best:.2f}, and most pairs of the "
            f"collection's scans reach {usual:.2f}. Check that it has their anatomy and skull stripping."
        )
        return [Remark("unlike_collection", text, CHECK)]


def _shortlist_length(count: int) -> int:
    return max(SHORTLIST, _SHORTLIST_PER_MATCH * count)


def outgrown(store: Store) -> list[Remark]:
    """A warning, if the collection has grown far beyond the scans that its index was set up from."""
    index = store.catalogue.index
    if index is None or len(index.rows) < max(CANDIDATES, (4 if index.chosen_among < 50 else 20) * index.chosen_among):
        return []
    text = (
        f"The search index was set up from {index.chosen_among} of this collection's {len(index.rows)} scans. "
        "Run `brainshape reindex` to choose its reference and codebook anew."
    )
    return [Remark("index_outgrown", text)]


def nearest(store: Store, scan: PreparedScan, among: Sequence[Record], k: int) -> list[tuple[Record, float]]:
    return SearchIndex(store, store.catalogue).nearest(scan, among, k, SILENT)[0]
