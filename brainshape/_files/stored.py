"""What the image formats have in common."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._core.errors import InputError
from .._core.grid import Grid

GZIP, ZLIB = 31, 15  # zlib's window bits for its two wrappers


@dataclass(frozen=True, eq=False)
class Stored:
    """A volume as its file has it, so the grid may be sheared. `voxels` is None if only the header was read."""

    grid: Grid
    voxels: np.ndarray | None
    notes: tuple[str, ...] = ()


def damaged(path: Path, detail: str) -> InputError:
    return InputError(path, f"the file is truncated or damaged ({detail})", "Copy or export it again")


def check_layout(path: Path, size: Sequence[int], components: int) -> None:
    """Refuse all but one 3-D volume with one number in each voxel."""
    shown = " x ".join(map(str, size))
    if components > 1:
        cause = f"it has {components} values in each voxel (an RGB, vector, complex or layered image, or a 4-D series)"
        raise InputError(path, cause, "Save one channel as a 3-D image")
    if (count := math.prod(size[3:])) > 1:
        raise InputError(path, f"it is a 4-D series of {count} volumes ({shown})", "Save one volume as a 3-D image")
    if len(size) < 3 or min(size[:3]) == 1:
        rank = sum(n > 1 for n in size)
        raise InputError(path, f"it is a {max(rank, 1)}-D image ({shown})", "Give a 3-D volume")


def deflated(header: bytes, voxels: np.ndarray, wrapper: int) -> bytes:
    """Both in one quickly compressed stream, which holds no date or name."""

    def deflate(start: bytes, array: np.ndarray, strategy: int) -> bytes:
        stream = zlib.compressobj(1, zlib.DEFLATED, wrapper, 8, strategy)
        return b"".join([stream.compress(start), stream.compress(np.ascontiguousarray(array).data), stream.flush()])

    # Run-length coding is twice as fast and as small on noisy scans, but poor on runs of a many-byte value.
    sample = voxels[::8, ::8]
    runs_suffice = len(deflate(b"", sample, zlib.Z_RLE)) < 1.15 * len(deflate(b"", sample, zlib.Z_DEFAULT_STRATEGY))
    return deflate(header, voxels, zlib.Z_RLE if runs_suffice else zlib.Z_DEFAULT_STRATEGY)
