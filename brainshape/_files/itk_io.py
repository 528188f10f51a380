"""Calling ITK's readers without their noise, and on any path."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._core.lazy import sitk
from .disk.paths import escape_undecodable

_streams_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for other threads' reads. Otherwise the child would keep the lock held and its streams shut.
    _release = _streams_lock.release
    os.register_at_fork(before=_streams_lock.acquire, after_in_parent=_release, after_in_child=_release)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard standard output and error, to which MetaIO and HDF5 print past ITK's switch for warnings."""
    with _streams_lock, open(os.devnull, "wb") as null, ExitStack() as restore:
        for descriptor in (1, 2):
            with suppress(OSError):  # a windowed program has no such streams
                saved = os.dup(descriptor)
                restore.callback(os.close, saved)
                restore.callback(os.dup2, saved, descriptor)
                os.dup2(null.fileno(), descriptor)
        yield


@contextmanager
def plain_path(path: Path, suffix: str, detached: bool = False) -> Iterator[str]:
    """The path, or that of a stand-in where ITK would trip over non-ASCII letters, the suffix, or a namesake.

    A `detached` header names a data file beside it, which a copy would lose. So it has a stand-in only if its path is
    not valid Unicode, and then among links to its neighbours.
    """
    name = str(path)
    has_twin = name.endswith(".nii.gz") and os.path.lexists(name.removesuffix(".gz"))  # ITK would read its voxels
    if (escape_undecodable(name) == name) if detached else (name.isascii() and name.endswith(suffix) and not has_twin):
        yield name
        return
    # After an error ITK may still have the copy open, and Windows then cannot delete it.
    with tempfile.TemporaryDirectory(prefix="brainshape-", ignore_cleanup_errors=True) as folder:
        for neighbour in path.parent.iterdir() if detached else ():
            Path(folder, neighbour.name).symlink_to(neighbour.absolute())
        yield shutil.copyfile(path, os.path.join(folder, "brainshape-input" + suffix))


@contextmanager
def itk_reader(path: Path, suffix: str, image_io: str = "", detached: bool = False) -> Iterator[sitk.ImageFileReader]:
    """A silent reader of the file, which has read nothing yet. Without `image_io`, ITK chooses by the suffix."""
    with plain_path(path, suffix, detached) as name, silenced():
        reader = sitk.ImageFileReader()
        reader.SetImageIO(image_io)
        reader.SetFileName(name)
        yield reader
