"""What a job can wait for: a command in the worker, or a run of pip."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from slicer.i18n import tr as _

from ..._core.errors import BrainShapeError, Cancelled, InputError
from . import packages
from .processes import Child, Worker

_worker: Worker | None = None


def stop_worker() -> None:
    """Kill the worker process, if there is one. The next command starts another."""
    global _worker
    if _worker is not None:
        _worker.kill()
    _worker = None


def failure(message: str, details: str = "") -> BrainShapeError:
    """Make an error whose `details` show only in a traceback, and in a panel's log."""
    error = BrainShapeError(message)
    if details:
        error.add_note(details)
    return error


class Step:
    """Work in another process that a job waits for. `span` is the stretch of the job's progress that it fills."""

    span = (0.0, 1.0)
    fraction, text = 0.0, _("Waiting for another job")
    result: Any = None

    def start(self) -> None:
        raise NotImplementedError

    def poll(self) -> bool:
        """Update the progress, and tell whether `result` is ready. A failure is raised."""
        raise NotImplementedError

    def ask_to_stop(self) -> None:
        """Give it the chance to end tidily before it is killed."""

    def kill(self) -> None:
        raise NotImplementedError


class Command(Step):
    """Runs in the worker the words that would follow `brainshape` in a terminal. Its result is what --json prints."""

    def __init__(self, *words: object, span: tuple[float, float] = (0.0, 1.0)) -> None:
        self._words, self.span = [str(word) for word in words], span

    def start(self) -> None:
        global _worker
        self.text = _("Starting")
        if _worker is None or not _worker.usable():
            stop_worker()
            if names := packages.missing():
                message = _(
                    "BrainShape needs the Python packages {names}. "
                    "Let one of its panels install them, or call installPackages() on its logic."
                )
                raise BrainShapeError(message.format(names=", ".join(names)))
            _worker = Worker()
        self._worker = _worker
        self._worker.send(words=self._words)

    def poll(self) -> bool:
        code = self._worker.process.poll()  # asked first, so that its last words are read
        for reply in self._worker.replies():
            if "progress" in reply:
                self.fraction, self.text = reply["progress"], reply["step"] or self.text
            elif "result" in reply:
                self.result = reply["result"]
                return True
            elif "cancelled" in reply:
                raise Cancelled
            elif "input" in reply:
                raise InputError(*reply["input"])
            else:
                raise failure(reply["error"], reply.get("details", ""))
        if code is not None:
            details = self._worker.errors()
            stop_worker()
            message = _(
                "BrainShape's worker process ended unexpectedly (code {code}), perhaps for lack of memory. "
                "Close other programs and try again."
            )
            raise failure(message.format(code=code), details)
        return False

    def ask_to_stop(self) -> None:
        self._worker.send(cancel=True)

    def kill(self) -> None:
        stop_worker()


class Pip(Step):
    def __init__(self, arguments: Sequence[str]) -> None:
        self._arguments = arguments

    def start(self) -> None:
        self.text = _("Installing packages")
        stop_worker()  # it may hold the files that are to be replaced
        self._child = Child(self._arguments)

    def poll(self) -> bool:
        code = self._child.process.poll()
        for line in self._child.new_lines():
            # pip does not say how much is left.
            self.fraction, self.text = self.fraction + (0.9 - self.fraction) / 20, packages.pip_step(line) or self.text
        if code is None:
            return False
        details = self._child.errors()
        self.kill()
        if code:
            message = _("The Python packages could not be installed. Check the network and the disk, and try again.")
            raise failure(message, details)
        return True

    def kill(self) -> None:
        self._child.kill()


def thread_words(count: int | None) -> list[object]:
    return ["--threads", count] if count else []
