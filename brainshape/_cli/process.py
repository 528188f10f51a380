"""Settings of the whole process, which only a program of our own may change. Each saves a tenth of a second or more."""

from __future__ import annotations

import ctypes
import gc
import os
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # of glibc's malloc.h


def tune_process(keep_memory: bool = True) -> None:
    """Set up BLAS, the garbage collector and malloc for speed. Call it before numpy is imported.

    With `keep_memory`, freed memory is not handed back to the system, which does not suit a process that waits between
    jobs.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # jobs hold it to that, and its other threads would only spin
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # threadpoolctl cannot limit Accelerate, the BLAS of macOS
    gc.set_threshold(50_000)  # importing makes many objects, and hardly any garbage
    # glibc hands each large array back to the system, which must then clear new pages for the next one.
    with suppress(AttributeError, OSError, ValueError):
        if keep_memory and os.confstr("CS_GNU_LIBC_VERSION"):
            for setting, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, 1 << 30)):
                ctypes.CDLL(None).mallopt(setting, value)


def import_nibabel_without_pydicom() -> None:
    """nibabel would import all of pydicom, which is slow, for a kind of header extension that we never read."""
    if "pydicom" not in sys.modules:
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        try:
            import nibabel  # noqa: F401
        finally:
            del sys.modules["pydicom"]
