"""A copy of a large collection's warps in one mapped file. One that it lacks is read from its own file."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence

import numpy as np

from ..._collection.arrays import Arrays
from ..._collection.index import WarpFile
from ..._kernels.strain import word_sum
from ..._methods.search.warps import Warps

_ROWS_AT_ONCE = 1000  # pages count as this process's memory for as long as they are mapped


def held(file: WarpFile, names: Sequence[str], numbers: np.ndarray) -> np.ndarray:
    """Whether the rows of these numbers hold the warps of these names."""
    found, tags = np.zeros(len(names), bool), np.array([_tag(name) for name in names], np.uint32)
    for some in _batches(np.flatnonzero((numbers >= 0) & (numbers < len(file)))):
        rows = file.mapped()
        found[some] = rows["tag"][numbers[some]] == tags[some]
    return found


def likenesses(
    file: WarpFile, warps: Warps, query: np.ndarray, names: Sequence[str], numbers: np.ndarray
) -> np.ndarray:
    """How like the query each named warp is, or NaN if its row does not hold it whole."""
    found, tags = np.full(len(names), np.nan), np.array([_tag(name) for name in names], np.uint32)
    for some in _batches(np.flatnonzero((numbers >= 0) & (numbers < len(file)))):
        rows, own = file.mapped(), numbers[some]
        scores, checksums = warps.likenesses(query, rows.view(np.float16).reshape(len(rows), -1), own)
        found[some] = np.where((rows["tag"][own] == tags[some]) & (rows["checksum"][own] == checksums), scores, np.nan)
    return found


def erase_damaged(file: WarpFile) -> None:
    """Erase the rows whose checksums are wrong, so that `catch_up` writes them again."""
    for some in _batches(np.arange(len(file))):
        rows = file.mapped()[some[0] : some[-1] + 1]
        for number in [
            n for n, row in zip(some.tolist(), rows, strict=True) if word_sum(row["warp"]) != row["checksum"]
        ]:
            file.erase(number)


def catch_up(file: WarpFile, names: Sequence[str], numbers: np.ndarray, read: Callable[[str], Arrays | None]) -> None:
    """Copy in the named warps that it lacks, as far as they can be `read`. Call it while changing the collection."""
    lacking = np.flatnonzero(~held(file, names, numbers))
    for some in _batches(lacking[np.argsort(numbers[lacking])]):
        kept = {n: arrays["warp"] for n in some.tolist() if (arrays := read(names[n]))}
        rows = [(names[n][:32], _tag(names[n]), word_sum(warp), warp.ravel()) for n, warp in kept.items()]
        if rows:
            file.write(numbers[list(kept)].tolist(), np.array(rows, file.row_type))


def _tag(name: str) -> int:
    return zlib.crc32(name.encode()) or 1


def _batches(items: np.ndarray) -> list[np.ndarray]:
    return [items[first : first + _ROWS_AT_ONCE] for first in range(0, len(items), _ROWS_AT_ONCE)]
