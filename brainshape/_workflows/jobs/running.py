"""What every job shares: its threads, its progress, and running its items side by side."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

from ..._core.errors import Cancelled, InputError
from ..._core.progress import Progress, ProgressCallback
from ..._core.thread_budget import thread_count, thread_limit
from ..._files.disk.atomic import check_output_folder
from ..._files.disk.paths import PathLike

T = TypeVar("T")
R = TypeVar("R")

_SET_BY_SKLEARN = {"KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK"}  # as it is imported
_AT_ONCE = 4  # each item holds a few hundred megabytes; further threads go to the kernels


class _ProcessSettings:
    """Settings of the whole process that are changed while any job runs, and put back when the last one ends."""

    def __init__(self) -> None:
        self._lock, self._jobs, self._restore = threading.Lock(), 0, ExitStack()
        if hasattr(os, "register_at_fork"):  # or a child that is forked while a job starts would find the lock held
            release = self._lock.release
            os.register_at_fork(before=self._lock.acquire, after_in_parent=release, after_in_child=release)

    def __enter__(self) -> None:
        with self._lock:
            # BLAS is held to one thread: its sums would depend on the count, and its idle threads spin beside ours.
            # Each job asks, since another BLAS may have been loaded since the first began.
            self._restore.enter_context(threadpool_limits(1, "blas"))
            for name in _SET_BY_SKLEARN - os.environ.keys():
                self._restore.callback(os.environ.pop, name, None)
            self._jobs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._restore.close()


_PROCESS_SETTINGS = _ProcessSettings()


@contextmanager
def job(threads: int | None, callback: ProgressCallback | None, output: PathLike | None = None) -> Iterator[Progress]:
    """Hold the work to so many threads, and yield its whole progress bar.

    An `output` folder that could not be written to is refused before the work starts.
    """
    check_output_folder(output)
    if threads is not None and threads < 1:
        raise InputError("threads", f"it is {threads}", "Give 1 or more, or leave it out to use every core")
    with thread_limit(threads), _PROCESS_SETTINGS:
        yield Progress(callback)


def side_by_side(
    function: Callable[[T, Progress], R], items: Sequence[T], progress: Progress
) -> Generator[R, None, None]:
    """Map in order, a few items at a time. The caller's thread alone reports progress, and a cancel stops them all."""
    workers = min(thread_count(), _AT_ONCE, len(items))
    if workers <= 1:
        for item, part in progress.each(items):
            yield function(item, part)
        return
    threads, stopped, done = thread_count(), threading.Event(), [0.0] * len(items)
    ended: list[int] = []

    def share() -> int:
        """The last items take the threads of those that have ended."""
        return threads // min(workers, len(items) - len(ended) or 1)

    def run(n: int) -> R:
        def note(fraction: float, step: str) -> None:
            if stopped.is_set():
                raise Cancelled
            done[n] = max(done[n], fraction)

        with thread_limit(share):
            result = function(items[n], Progress(note))
        done[n] = 1.0
        ended.append(n)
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
