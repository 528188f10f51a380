"""FreeSurfer's MGH and MGZ, whose header nibabel reads."""

from __future__ import annotations

import math
from pathlib import Path

from ..._core.errors import InputError
from ..._core.grid import Grid
from ..._core.nibabel_sitk import RAS_TO_LPS
from ..._core.remarks import Remark
from .shared import Stored, check_layout, check_room, opened, read_voxels

_HEADER_BYTES = 284
_HAS_PLACE = slice(28, 30)


def read_mgh(path: Path, with_voxels: bool) -> Stored:
    from nibabel.freesurfer.mghformat import MGHHeader

    with opened(path) as stream:
        start = stream.read(_HEADER_BYTES)
        if start[:1] + start[3:4] != b"\0\1":  # the version; FreeSurfer 8 keeps an intent code in between
            raise InputError(path, "it is not an MGH image", "Check what the file holds, and export it again")
        if len(start) < _HEADER_BYTES:
            raise EOFError
        # Only the fixed part: nibabel's own loader inflates the whole file to reach a footer that is not needed.
        header = MGHHeader(b"\0\0\0\1" + start[4 : MGHHeader._hdrdtype.itemsize], check=False)
        size = [int(n) for n in header["dims"]]
        check_layout(path, size, 1)
        try:
            dtype = header.get_data_dtype()
        except KeyError:
            raise InputError(path, f"its voxels have MGH type {header['type']}", "Save them as float") from None
        check_room(path, stream, _HEADER_BYTES, math.prod(size) * dtype.itemsize)
        grid = Grid(tuple(size[:3]), RAS_TO_LPS @ header.get_affine())
        unplaced = Remark("orientation_assumed", "its header has no orientation, so check left and right")
        notes = () if any(start[_HAS_PLACE]) else (unplaced,)
        return Stored(grid, read_voxels(stream, grid.shape, dtype) if with_voxels else None, notes)
