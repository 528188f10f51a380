"""The search index on disk: a file of equal rows that is appended to, and read through a memory map.

A row is an image's key, the matrix from the reference space to that image, a checksum, and the image's signature.
Rows that the catalogue does not list are ignored, except that an interrupted job finds its work there.

A large index has a second file with the start of each row, up to the end of the coarse levels. Scattered through the
first, those bytes would cost a seek or a page fault each. A third has a copy of each scan's warp, so that a
search need not open a file for each.
"""

from __future__ import annotations

import os
import shutil
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from .._core.errors import InputError
from .._files.disk.atomic import atomic_path, writing
from .._files.disk.paths import links_two_collections

_ROWS_AT_ONCE = 4096


class IndexFile:
    def __init__(self, collection: Path, name: str, signature_bytes: int, suffix: str = "rows") -> None:
        self.collection, self.path = collection, collection / "index" / f"{name}.{suffix}"
        self.row_type = np.dtype(
            [
                ("key", "S32"),
                ("reference_to_image", "<f8", (4, 4)),
                ("checksum", "<u4"),
                ("padding", "V28"),  # signatures start on a cache line
                ("signature", "u1", (signature_bytes,)),
            ]
        )

    def __len__(self) -> int:
        return self.path.stat().st_size // self.row_type.itemsize if self.path.exists() else 0

    def mapped(self) -> np.ndarray:
        """Map every row of the file into memory, read-only."""
        return np.memmap(self.path, self.row_type, "r", shape=len(self)) if len(self) else np.empty(0, self.row_type)

    def row(self, number: int, key: str) -> np.ndarray:
        """Read one row, and refuse it unless it has this key and the right checksum."""
        found = np.array(self.mapped()[number : number + 1])
        if not len(found) or found["key"][0] != key.encode() or found["checksum"][0] != _checksum(found):
            raise self.damaged()
        return found[0]

    def is_sound(self, number: int, key: str) -> bool:
        try:
            self.row(number, key)
        except InputError:
            return False
        return True

    def agrees(self, whole: IndexFile) -> bool:
        """Whether each row of this file is the start of the same row of the `whole` one."""
        if len(self) > len(whole):
            return False
        parts = (range(first, min(first + _ROWS_AT_ONCE, len(self))) for first in range(0, len(self), _ROWS_AT_ONCE))
        return all(self.mapped()[p.start : p.stop].tobytes() == self.starts(whole, p).tobytes() for p in parts)

    def damaged(self) -> InputError:
        return InputError(self.collection, "its search index is damaged", "Rebuild it with `brainshape reindex`")

    def unlisted(self, listed: Collection[int]) -> dict[str, int]:
        """The whole rows that an interrupted job left, by key."""
        rows = self.mapped()
        spare = [n for n in sorted(set(range(len(rows))) - set(listed)) if rows["key"][n]]
        return {rows["key"][n].decode(): n for n in spare if rows["checksum"][n] == _checksum(rows[n : n + 1])}

    def spare(self, listed: Collection[int]) -> list[int]:
        """The rows that are neither listed nor wholly erased."""
        others = sorted(set(range(len(self))) - set(listed))
        return [n for n in others if self.mapped()[n : n + 1].view(np.uint8).any()]

    def append(self, key: str, reference_to_image: np.ndarray, signature: np.ndarray) -> int:
        row = np.zeros(1, self.row_type)
        row["key"], row["reference_to_image"], row["signature"] = key.encode(), reference_to_image, signature
        row["checksum"] = _checksum(row)
        number = len(self)
        self._write(number, row)
        return number

    def starts(self, whole: IndexFile, numbers: Collection[int]) -> np.ndarray:
        """Rows of this file's length, cut from the longer rows of another."""
        rows = np.zeros((len(numbers), self.row_type.itemsize), np.uint8)
        with whole.path.open("rb", buffering=0) as stream:
            for row, number in zip(rows, numbers, strict=True):
                stream.seek(number * whole.row_type.itemsize)
                stream.readinto(row.data)
        return rows.view(self.row_type)[:, 0]

    def catch_up(self, whole: IndexFile) -> None:
        """Append the starts of the rows that the other file has gained."""
        for first in range(len(self), len(whole), _ROWS_AT_ONCE):
            self._write(first, self.starts(whole, range(first, min(first + _ROWS_AT_ONCE, len(whole)))))

    def erase(self, number: int) -> None:
        if number < len(self):
            self._write(number, np.zeros(1, self.row_type))

    def _write(self, number: int, row: np.ndarray) -> None:
        """Write in place from this row on. A file that a linked copy of the collection shares is copied first."""
        with writing(self.path):
            if self.path.exists() and (links_two_collections(self.path) or self.path.stat().st_nlink > 1):
                with atomic_path(self.path) as partial:
                    shutil.copyfile(self.path, partial)
            self.path.parent.mkdir(exist_ok=True)
            self.path.touch()
            with self.path.open("r+b") as stream:
                stream.seek(number * self.row_type.itemsize)
                stream.write(row.tobytes())
                stream.flush()
                os.fsync(stream.fileno())


class WarpFile(IndexFile):
    """Copies of the warps from one anchor, in the rows of their images. A row that was never written is all zeros.

    A row's `tag` stands for the name under which its warp is kept, which changes with the masks and the method.
    """

    def __init__(self, collection: Path, name: str, entries: int) -> None:
        """The `name` holds the keys of the index and its anchor, so that the file is deleted with either."""
        super().__init__(collection, f"{name}-{entries}", 0, "warps")
        self.row_type = np.dtype([("key", "S32"), ("tag", "<u4"), ("checksum", "<u4"), ("warp", "<f2", (entries,))])

    @classmethod
    def all_in(cls, collection: Path) -> list[WarpFile]:
        """Those that a collection has. Their names tell their rows' length, so no scan need be read to erase one."""
        names = (path.stem.rpartition("-") for path in (collection / "index").glob("[!.]*.warps"))
        return [cls(collection, name, int(entries)) for name, _, entries in names if entries.isdecimal()]

    def write(self, numbers: Sequence[int], rows: np.ndarray) -> None:
        """Put rows at these rising numbers, with one write for each run of them."""
        for run in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) != 1) + 1):
            self._write(numbers[run[0]], rows[run])


def _checksum(row: np.ndarray) -> int:
    """The CRC-32 of one row's key, matrix and signature."""
    return zlib.crc32(
        row["signature"].tobytes(), zlib.crc32(row["key"].tobytes() + row["reference_to_image"].tobytes())
    )
