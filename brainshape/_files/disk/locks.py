"""Advisory locks, which end with their process. Some cluster file systems have none."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524}  # the last is Linux's ENOTSUPP


@contextmanager
def held(path: Path, shared: bool = False) -> Iterator[int]:
    """Lock a file or a folder if that can be done at once. It yields 0, or else the error's number."""
    if sys.platform == "win32":
        yield 0
        return
    import fcntl

    descriptor, failure = None, 0
    try:
        descriptor = os.open(path, os.O_RDONLY if shared or path.is_dir() else os.O_RDWR)
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        failure = error.errno or errno.EIO
    try:
        yield failure
    finally:
        if descriptor is not None:
            with suppress(OSError):  # closing alone would leave it locked for as long as a forked child lives
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)


def is_held(path: Path) -> bool:
    with held(path, shared=True) as failure:
        return failure == errno.EWOULDBLOCK


def can_lock(path: Path) -> bool:
    """Whether the file system of this file has locks."""
    with held(path, shared=True) as failure:
        return failure not in _NO_LOCKS
