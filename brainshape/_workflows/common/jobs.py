"""What every job shares: its threads, its progress, and running its items side by side."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import SimpleITK as sitk
from threadpoolctl import threadpool_limits

from ..._core.cores import thread_count, thread_limit
from ..._core.errors import Cancelled, InputError
from ..._core.progress import Progress, ProgressCallback

T = TypeVar("T")
R = TypeVar("R")

_AT_ONCE = 4  # each item holds a few hundred megabytes; further threads go to the kernels


@contextmanager
def job(threads: int | None, callback: ProgressCallback | None) -> Iterator[Progress]:
    if threads is not None and threads < 1:
        raise InputError("threads", f"it is {threads}", "Give 1 or more, or leave it out to use every core")
    itk_threads = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    # BLAS is held to one thread: its sums would depend on the count, and its idle threads spin beside ours.
    with thread_limit(threads), threadpool_limits(1, "blas"):
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(thread_count())
        try:
            yield Progress(callback)
        finally:
            sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(itk_threads)


def side_by_side(
    function: Callable[[T, Progress], R], items: Sequence[T], progress: Progress
) -> Generator[R, None, None]:
    """Map in order, a few items at a time. The caller's thread alone reports progress, and a cancel stops them all."""
    workers = min(thread_count(), _AT_ONCE, len(items))
    if workers <= 1:
        for item, part in progress.each(items):
            yield function(item, part)
        return
    share, stopped, done = thread_count() // workers, threading.Event(), [0.0] * len(items)

    def run(n: int) -> R:
        def note(fraction: float, step: str) -> None:
            if stopped.is_set():
                raise Cancelled
            done[n] = max(done[n], fraction)

        with thread_limit(share):
            result = function(items[n], Progress(note))
        done[n] = 1.0
        return result

    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[R]] = deque()
    try:
        for n in range(len(items) + workers):
            if n < len(items):
                pending.append(pool.submit(run, n))
            if n >= workers:
                while True:
                    progress.report(sum(done) / len(items))
                    if wait([pending[0]], 0.2).done:
                        break
                yield pending.popleft().result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
