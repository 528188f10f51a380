"""Trying a task again after a fault that may pass, as those of network file systems do."""

from __future__ import annotations

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from ..._core.progress import Progress

T = TypeVar("T")
R = TypeVar("R")

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.ENFILE}
_PAUSES_SECONDS = (0.5, 3.0)


def persistently(task: Callable[[T, Progress], R], item: T, progress: Progress) -> R:
    for seconds in _PAUSES_SECONDS:
        try:
            return task(item, progress)
        except Exception as error:
            if not _may_pass(error):
                raise
        time.sleep(seconds)
    return task(item, progress)


def _may_pass(error: BaseException | None) -> bool:
    """Readers turn the system's errors into messages, so the causes count too."""
    if isinstance(error, MemoryError | ConnectionError) or (isinstance(error, OSError) and error.errno in _PASSING):
        return True
    return error is not None and _may_pass(error.__cause__)
