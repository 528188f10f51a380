"""Derived arrays on disk. They can always be made again, so a file that cannot be read counts as absent."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._files.disk.atomic import atomic_path

Arrays = Mapping[str, np.ndarray]


def read_arrays(path: Path, only: Collection[str] = ()) -> Arrays | None:
    """Read all of a file's arrays, or `only` those of these names."""
    try:
        with zipfile.ZipFile(path) as archive:
            if any(member.comment for member in archive.infolist()):  # a damaged length, which hides later members
                return None
            # Each member is read whole first, so that its CRC is checked before its header is believed.
            members = [f"{name}.npy" for name in only] or archive.namelist()
            return {name.removesuffix(".npy"): _parsed(archive.read(name)) for name in members} or None
    except (OSError, KeyError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None


def _parsed(content: bytes) -> np.ndarray:
    """Parse the bytes of one .npy file."""
    # numpy reads a header with Python's parser, which in 3.11 can fail while another thread is in it too.
    for _ in range(3):
        with suppress(SystemError):
            return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike], compress: bool = False) -> None:
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_path(path) as partial, zipfile.ZipFile(partial, "w", method, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
