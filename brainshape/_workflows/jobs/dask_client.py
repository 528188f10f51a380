"""Handing tasks to a Dask scheduler, and waiting for them in a way that can be cancelled.

Scans never travel through Dask: workers read them from the shared folders. Only the command's own process writes the
index and the catalogue.
"""

from __future__ import annotations

import logging
import math
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker

from ..._core.errors import BrainShapeError, InputError
from ..._core.progress import Progress
from ..._core.version import VERSION
from ..._files.disk.atomic import temporary_file

_CONNECT_SECONDS = 4
_SILENCE_SECONDS = 60  # a scheduler that answers nothing for so long is lost
_POLL_SECONDS = 1.0
_PAUSED_SECONDS = 30
_RETRIES = 2  # perhaps on another worker
_REVIVALS = 2  # each after as many deaths of its workers as the scheduler allows
_MORE_MEMORY = "Give the workers more memory or fewer threads, and run the command again; finished work is kept."


@contextmanager
def connected(address: str, folders: Sequence[Path], progress: Progress) -> Iterator[Cluster]:
    """Connect to a scheduler whose workers must see these folders."""
    remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not address.strip():
        raise InputError("scheduler", "the address is empty", remedy)
    with ExitStack() as stack:
        # Dask's log has tracebacks for the failures that get one message here.
        for logger in map(logging.getLogger, ("distributed.client", "tornado.application")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        replace(progress, step="Connecting to the scheduler").report(0)
        try:
            # A client keeps its timeout for all later connections, for which so short a one would not do.
            _close(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, ImportError) as error:
            raise InputError(address, f"no Dask scheduler can be reached there ({error})", remedy) from None
        stack.callback(_close, client)
        yield Cluster(client, address, [stack.enter_context(_witness(folder)) for folder in folders])


@dataclass
class _Task:
    pickled: bytes
    future: Any
    revivals: int = 0


class Cluster:
    def __init__(self, client: Any, address: str, witnesses: Sequence[tuple[str, str]]) -> None:
        self._client, self._address, self._entry = client, address, _entry(witnesses)
        self._slots: dict[str, int] = {}
        self._polled = self._last_working = -math.inf

    def map(self, function: Callable[[Any, Progress], Any], items: Sequence[Any], progress: Progress) -> Iterator[Any]:
        """Run the tasks as an `Executor` does. Dask itself gives a dead worker's tasks to the others."""
        pending: deque[_Task] = deque()

        def report() -> None:
            done = len(items) - sum(not task.future.done() for task in pending) if pending else 0
            (progress if self._slots else replace(progress, step="Waiting for workers")).report(done / len(items))

        def watch() -> None:
            self._poll(pending, report)
            report()

        try:
            while items and not self._poll(pending, report):
                report()
                time.sleep(0.1)
            # As bytes, so that nothing unpickles BrainShape's types before the worker has been checked.
            for pickled in (pickle.dumps((function, item)) for item in items):
                pending.append(_Task(pickled, self._submit(pickled)))
            while pending:
                result = self._result(pending[0], watch)
                pending.popleft()
                yield result
        finally:
            if pending and self._client.status == "running":
                with suppress(OSError):
                    self._client.cancel([task.future for task in pending])

    def _submit(self, pickled: bytes) -> Any:
        with self._talking():
            key = f"brainshape-{uuid.uuid4().hex}"
            return self._client.submit(self._entry, pickled, dict(self._slots), key=key, retries=_RETRIES)

    def _result(self, task: _Task, watch: Callable[[], None]) -> Any:
        """Wait for a task's result, calling `watch` meanwhile, and turn Dask's failures into our messages."""
        future: Any = None
        while future is not task.future:  # it may be handed to another worker meanwhile
            future = task.future
            fetched = _awaited(future.result, watch)
        try:
            unfit, result = fetched.result()
        except KilledWorker:
            # Dask blames a task for any death of its worker, and a batch system ends many workers at one time.
            if task.revivals < _REVIVALS:
                task.future, task.revivals = self._submit(task.pickled), task.revivals + 1
                return self._result(task, watch)
            raise BrainShapeError(
                "Every worker that took one of the tasks died. They may lack memory, or their wall time may be shorter "
                "than one task. Give them more of either, and run the command again; finished work is kept."
            ) from None
        except Exception as error:
            if task.future.status == "error" and not isinstance(error, CancelledError):
                raise  # the task's own
            raise self._lost() from error
        if unfit:
            raise InputError(*unfit)
        return result

    def _poll(self, pending: Sequence[_Task], report: Callable[[], None]) -> dict[str, int]:
        """How many tasks each worker takes at once. Asking also shows that the scheduler is still there."""
        if time.monotonic() - self._polled >= _POLL_SECONDS:
            workers = self._ask(self._client.scheduler.identity, report, n_workers=-1)["workers"]
            self._slots, self._polled = {name: one["nthreads"] for name, one in workers.items()}, time.monotonic()
            self._relieve(workers, pending, report)
        return self._slots

    def _relieve(self, workers: Mapping[str, Any], pending: Sequence[_Task], report: Callable[[], None]) -> None:
        """Resubmit the tasks of workers that are paused for memory and run nothing, which would keep them."""
        running = {name: one["metrics"].get("task_counts", {}).get("executing") for name, one in workers.items()}
        stuck = [name for name, one in workers.items() if one.get("status") == "paused" and not running[name]]
        if len(stuck) < len(workers) or not workers or all(task.future.done() for task in pending):
            self._last_working = time.monotonic()
        if time.monotonic() - self._last_working > _PAUSED_SECONDS:
            raise BrainShapeError(f"Every worker is paused for lack of memory. {_MORE_MEMORY}")
        if stuck and len(stuck) < len(workers):
            held = set().union(*self._ask(self._client.scheduler.processing, report, workers=stuck).values())
            for task in pending:
                if task.future.key in held:
                    before, task.future = task.future, self._submit(task.pickled)
                    before.cancel()

    def _ask(self, question: Any, report: Callable[[], None], **arguments: object) -> Any:
        """Call one of the scheduler's methods, reporting progress until it answers."""
        answer = _awaited(partial(self._client.sync, question, callback_timeout=_SILENCE_SECONDS, **arguments), report)
        with self._talking():
            return answer.result()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        """Turn the errors of a broken connection into one message."""
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> BrainShapeError:
        return BrainShapeError(
            f"The connection to the scheduler at {self._address} was lost. "
            "Start it again and rerun the command; finished work is kept."
        )


def _entry(witnesses: Sequence[tuple[str, str]]) -> Callable[[bytes, dict[str, int]], Any]:
    """What a worker is sent. It returns why the worker is unfit, or else the task's result.

    A nested function travels by value, so it runs where BrainShape is missing, if it uses no name of this module.
    Every task checks, because workers may join at any time.
    """
    version = VERSION

    def enter(task: bytes, slots: dict[str, int]) -> Any:
        import os

        from distributed import get_worker

        who, install = f"The worker at {get_worker().address}", f"Install BrainShape {version} for every worker"
        try:
            from brainshape._core.version import VERSION as found

            if found != version:
                return (who, f"it has BrainShape {found}", install), None
            from brainshape._workflows.jobs.dask_task import run
        except ImportError as error:
            return (who, f"it cannot import BrainShape ({error})", install), None
        for folder, witness in witnesses:
            if not os.path.exists(witness):
                remedy = "Use a folder that all machines share, at the same path"
                return (who, f"it cannot see {folder}", remedy), None
        return None, run(task, slots)

    return enter


@contextmanager
def _witness(folder: Path) -> Iterator[tuple[str, str]]:
    """The folder, and a path that exists only where it is shared: a machine may have its own of the same name."""
    with ExitStack() as stack:
        try:
            marker = stack.enter_context(temporary_file(folder.absolute()))
        except OSError:  # a collection may be read-only
            marker = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        yield str(folder), str(marker)


def _awaited(call: Callable[[], Any], meanwhile: Callable[[], None]) -> Future[Any]:
    """Wait for a call, and return its finished future. Dask's may block for good, so its thread can be abandoned."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while True:
        meanwhile()
        if wait([outcome], 0.2).done:
            return outcome


def _close(client: Any) -> None:
    with suppress(OSError):
        client.close(timeout=_CONNECT_SECONDS)
