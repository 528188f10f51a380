"""Running one task on a Dask worker."""

from __future__ import annotations

import os
import pickle
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import get_worker

from ..._core.cores import thread_count, thread_limit
from ..._core.errors import Cancelled
from ..._core.progress import Progress
from .jobs import job


class SharedJob:
    """One `job` for as long as any task runs.

    Its limits on BLAS and ITK hold for the whole process. With a job each, the first task to end would lift them.
    """

    def __init__(self) -> None:
        self._lock, self._tasks, self._stack = threading.Lock(), 0, ExitStack()
        self._keeper = ThreadPoolExecutor(1)  # only the thread that set the limits can lift them

    @contextmanager
    def joined(self, threads: int) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._keeper.submit(self._stack.enter_context, job(threads, None)).result()
            self._tasks += 1
        try:
            with thread_limit(threads):
                yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._keeper.submit(self._stack.close).result()


_JOB = SharedJob()


def run(pickled: bytes, slots: Mapping[str, int]) -> Any:
    """Run a pickled (function, item). `slots` holds how many tasks each worker takes at once, by its address."""
    worker = get_worker()
    key, own_slots = worker.get_current_task(), worker.state.nthreads
    host = worker.address.rpartition(":")[0]
    others = sum(n for address, n in slots.items() if address != worker.address and address.rpartition(":")[0] == host)
    # A batch system may confine this worker to some cores; otherwise the host's workers share them all.
    threads = max(1, min(thread_count() // own_slots, (os.cpu_count() or 1) // (own_slots + others)))

    def stop_if_cancelled(fraction: float, step: str) -> None:
        # Dask cannot interrupt a thread: it only marks the task, and lets it run on.
        task = worker.state.tasks.get(key)
        if task is None or task.state == "cancelled":
            raise Cancelled

    function, item = pickle.loads(pickled)  # before the job, which limits only the libraries that are loaded
    with _JOB.joined(threads):
        return function(item, Progress(stop_if_cancelled))
