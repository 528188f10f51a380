"""What the image formats have in common."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.image import Label
from ..._core.nibabel_sitk import check_volume_layout
from ..._core.remarks import Remark
from ..limits import MAX_DEFLATE_RATIO, check_skipped_bytes, check_voxels

GZIP, ZLIB = 31, 15  # zlib's window bits for its two wrappers
CHUNK_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"


@dataclass(frozen=True, eq=False)
class Stored:
    """A volume as its file has it, so the grid may be sheared. `voxels` is None if only the header was read."""

    grid: Grid
    voxels: np.ndarray | None
    notes: tuple[Remark, ...] = ()
    table: Mapping[int, Label] = field(default_factory=dict)
    step: float = 0.0  # between the values that the file could store, if it has a scale factor


def damaged(path: object, detail: str) -> InputError:
    return InputError(path, f"the file is truncated or damaged ({detail})", "Copy or export it again")


def check_layout(path: object, size: Sequence[int], components: int) -> None:
    if min(size, default=0) < 1:
        raise damaged(path, "its header gives no valid size")
    check_volume_layout(path, size, components)
    check_voxels(path, size[:3])


@contextmanager
def opened(path: Path, find_gzip: bool = False) -> Iterator[io.BufferedIOBase]:
    """The file's bytes, inflated if they are gzip, whatever the name says. `find_gzip` skips a header of text."""
    with path.open("rb") as file:
        if find_gzip:
            file.seek(max(file.read(CHUNK_BYTES).find(_GZIP_MAGIC), 0))
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP_MAGIC else file
        except EOFError:
            raise damaged(path, "it ends too soon") from None
        except (OSError, zlib.error) as error:
            raise damaged(path, str(error)) from error


def check_room(path: Path, stream: io.BufferedIOBase, offset: int, voxel_bytes: int) -> None:
    """Refuse a file too small to hold what its header promises, or with too much to inflate before its voxels."""
    compressed = isinstance(stream, gzip.GzipFile)
    if offset + voxel_bytes > path.stat().st_size * (MAX_DEFLATE_RATIO if compressed else 1):
        raise damaged(path, "it has fewer voxels than its header says")
    if compressed:
        check_skipped_bytes(path, offset)


def read_voxels(stream: io.BufferedIOBase, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    voxels = np.empty(shape, dtype)
    data = voxels.reshape(-1).view(np.uint8)
    for start in range(0, len(data), CHUNK_BYTES):
        chunk = data[start : start + CHUNK_BYTES]
        if stream.readinto(chunk.data) < len(chunk):
            raise EOFError
    stream.read(CHUNK_BYTES)  # gzip tests its checksum only at the end, which may follow a footer
    return voxels.astype(dtype.newbyteorder("="), copy=False)


def deflated(header: bytes, voxels: np.ndarray, wrapper: int) -> bytes:
    """Compress a header and the voxels quickly into one stream, GZIP or ZLIB, which holds no date or name."""

    def deflate(start: bytes, array: np.ndarray, strategy: int) -> bytes:
        stream = zlib.compressobj(1, zlib.DEFLATED, wrapper, 8, strategy)
        return b"".join([stream.compress(start), stream.compress(np.ascontiguousarray(array).data), stream.flush()])

    # Run-length coding is twice as fast and as small on noisy scans, but poor on runs of a many-byte value.
    sample = voxels[::8, ::8]
    runs_suffice = len(deflate(b"", sample, zlib.Z_RLE)) < 1.15 * len(deflate(b"", sample, zlib.Z_DEFAULT_STRATEGY))
    return deflate(header, voxels, zlib.Z_RLE if runs_suffice else zlib.Z_DEFAULT_STRATEGY)
