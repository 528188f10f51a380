"""Getting the atlases ready on another core, while examining a scan and searching keep only one busy."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..._collection.memory import Memory
from ..._core.errors import BrainShapeError
from ..._core.thread_budget import thread_count, thread_limit
from ..._methods.preparation.illness import as_if_sound
from ..._methods.registration import make_ready
from ..derived.prepared import prepared_scan
from .job import LabellingJob

_MOST_ATLASES = 16  # among more, it is too likely that others will be chosen


@contextmanager
def atlases_ahead(job: LabellingJob) -> Iterator[Callable[[], None]]:
    """Prepare the atlases until the yielded function is called, and remember them within this context."""
    store, atlases, stop = job.store, job.store.atlases(), threading.Event()
    if store.memory.size or thread_count() < 2 or len(atlases) > _MOST_ATLASES:
        yield stop.set
        return

    def prepare() -> None:
        with thread_limit(1), suppress(BrainShapeError, OSError, MemoryError):  # the job meets and tells of any fault
            for record in atlases:
                if not stop.is_set():
                    make_ready(as_if_sound(prepared_scan(store, record)), job.pairs.method)

    forgetful, store.memory = store.memory, Memory(2 * _MOST_ATLASES)
    (helper := threading.Thread(target=prepare, name="brainshape-ahead")).start()
    try:
        yield stop.set
    finally:
        stop.set()
        helper.join()
        store.memory = forgetful  # the votes need the room
