"""The first job after an install, in a process of our own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..._core.thread_budget import thread_count
from ..._kernels.usual import USUAL, before_compiling, start_helpers


@contextmanager
def watching_compilation(threads: int | None, tell: Callable[[], None]) -> Iterator[None]:
    """Tell the user, once, why the job is slow, and have the other cores help."""
    told = helped = False

    def listener(kernel: str) -> None:
        nonlocal told, helped
        if not told:
            told = True
            tell()
        if not helped and kernel in dict(USUAL):
            helped = True
            start_helpers(cores)

    cores = threads or thread_count()
    before_compiling.append(listener)
    try:
        yield
    finally:
        before_compiling.remove(listener)
