"""What a fault in one scan does: the task is tried again if the fault may pass, and else that scan is skipped."""

from __future__ import annotations

import errno
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ..._core.errors import BrainShapeError, Cancelled, DiskFull
from ..._core.progress import Progress

T = TypeVar("T")
R = TypeVar("R")

_PASSING = {errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.ENFILE}
_PAUSES_SECONDS = (0.5, 3.0)


class Failure(NamedTuple):
    """Why a scan was skipped."""

    message: str


def or_failure(task: Callable[[T, Progress], R], item: T, progress: Progress) -> R | Failure:
    """Run one scan's task. No fault of its own may stop the other scans; a full disk or a cancel does."""
    try:
        return persistently(task, item, progress)
    except (Cancelled, DiskFull):
        raise
    except BrainShapeError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"BrainShape met an error with this scan: {error!r}.")


def persistently(task: Callable[[T, Progress], R], item: T, progress: Progress) -> R:
    """Run a task, and run it again after a fault that may pass, as those of network file systems do."""
    for seconds in _PAUSES_SECONDS:
        try:
            return task(item, progress)
        except Exception as error:
            if not _may_pass(error):
                raise
        time.sleep(seconds)
    return task(item, progress)


def _may_pass(error: BaseException | None) -> bool:
    """Whether trying again may help. Readers turn the system's errors into messages, so the causes count too."""
    if isinstance(error, MemoryError | ConnectionError) or (isinstance(error, OSError) and error.errno in _PASSING):
        return True
    return error is not None and _may_pass(error.__cause__)
