"""Running one task on a Dask worker."""

from __future__ import annotations

import os
import pickle
from collections.abc import Mapping
from typing import Any

from distributed import get_worker

from ..._core.errors import Cancelled
from ..._core.progress import Progress
from ..._core.thread_budget import thread_count
from .failures import persistently
from .running import job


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
    with job(threads, None):
        return persistently(function, item, Progress(stop_if_cancelled))
