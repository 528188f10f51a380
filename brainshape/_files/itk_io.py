"""Calling ITK's readers without their noise, and on any path."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_streams_lock = threading.RLock()


@contextmanager
def silenced() -> Iterator[None]:
    """MetaIO and HDF5 print straight to the process's streams, past ITK's switch for warnings."""
    with _streams_lock, open(os.devnull, "wb") as null, ExitStack() as restore:
        for descriptor in (1, 2):
            with suppress(OSError):  # a windowed program has no such streams
                saved = os.dup(descriptor)
                restore.callback(os.close, saved)
                restore.callback(os.dup2, saved, descriptor)
                os.dup2(null.fileno(), descriptor)
        yield


@contextmanager
def plain_path(path: Path, suffix: str) -> Iterator[str]:
    """The path, or that of a copy where ITK would trip over non-ASCII letters or the case of the suffix."""
    if str(path).isascii() and path.name.endswith(suffix):
        yield str(path)
    else:
        # After an error ITK may still have the copy open, and Windows then cannot delete it.
        with tempfile.TemporaryDirectory(prefix="brainshape-", ignore_cleanup_errors=True) as folder:
            yield shutil.copyfile(path, os.path.join(folder, "input" + suffix))
