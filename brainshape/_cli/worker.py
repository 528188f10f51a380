"""A long-lived process that runs the command line's commands, so that compiled kernels stay loaded between them.

Each line on standard input is JSON: `{"words": [...]}` starts a command, and `{"cancel": true}` stops the latest one.
Each line on standard output is JSON too: any number of `{"progress": 0.5, "step": "..."}`, and then one of
`{"result": ...}`, which is what --json prints, `{"cancelled": true}` and `{"error": ...}`. The end of the input means
that the parent is gone, and ends the process.
"""

from __future__ import annotations

import json
import os
import queue
import shutil
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from typing import IO, Any

from .._core.errors import BrainShapeError, Cancelled, InputError
from .._workflows.jobs.compilation import watching_compilation
from . import panel_commands  # noqa: F401 (it adds commands)
from .main import describe
from .parser import parse
from .process import tune_process

Message = dict[str, Any]
_TIDY_SECONDS = 1.0


def serve(scratch: str | None = None) -> None:
    """Run commands until the parent goes, and then delete its `scratch` folder, which it no longer can."""
    requests, replies = _take_streams()
    tune_process(keep_memory=False)
    todo: queue.Queue[tuple[list[str], threading.Event]] = queue.Queue()
    busy = threading.Lock()

    def listen() -> None:
        """Queue the requests as they come. At the end of the input, stop the job and end the process."""
        cancelled = threading.Event()
        try:
            for request in map(json.loads, requests):
                if request.get("cancel"):
                    cancelled.set()
                else:
                    cancelled = threading.Event()
                    todo.put((request["words"], cancelled))
        finally:
            cancelled.set()
            busy.acquire(timeout=_TIDY_SECONDS)
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)
            os._exit(0)

    def send(message: Message) -> None:
        replies.write(json.dumps(message).encode() + b"\n")
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        words, cancelled = todo.get()
        with busy:
            send(_answer(words, cancelled, send))


def _take_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Return private copies of standard input and output, and point the originals elsewhere.

    Libraries print to standard output, and our readers redirect it at times. On Windows, loading a library also hangs
    while another thread waits on standard input.
    """
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), 0)
    os.dup2(2, 1)
    return requests, replies


def _answer(words: Sequence[str], cancelled: threading.Event, send: Callable[[Message], None]) -> Message:
    """Run one command, `send` its progress, and return the last message: its result, its error or a cancel."""
    last: tuple[float, str] | None = None

    def report(fraction: float, step: str) -> None:
        nonlocal last
        if cancelled.is_set():
            raise Cancelled
        if last != (last := (round(fraction, 2), step)):
            send({"progress": last[0], "step": step})

    def tell_of_compiling() -> None:
        send({"progress": last[0] if last else 0.0, "step": "Compiling, for this first run only"})

    try:
        args = parse(words)
        args.on_progress = report
        with watching_compilation(args.threads, tell_of_compiling):
            return {"result": args.run(args).data}
    except Cancelled:
        return {"cancelled": True}
    except InputError as error:
        return {"error": str(error), "input": [error.source, error.cause, error.remedy]}
    except (BrainShapeError, OSError, MemoryError) as error:
        return {"error": describe(error)}
    except (Exception, SystemExit) as error:
        return {"error": f"BrainShape met an error of its own: {error!r}.", "details": traceback.format_exc()}


if __name__ == "__main__":
    serve(*sys.argv[1:])
