"""The `brainshape` command: output, progress and exit codes."""

from __future__ import annotations

import errno
import gc
import io
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from .._core.errors import BrainShapeError, Cancelled, InputError
from .._core.progress import ProgressCallback
from .._files.disk.windows import expand_wildcards
from .._workflows.jobs.compilation import watching_compilation
from .parser import parse
from .process import import_nibabel_without_pydicom, tune_process

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, print its result, and return the exit code.

    Without `words` it reads `sys.argv`, and then also changes settings of the whole process.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # ids may hold letters that the terminal's code page lacks
    try:
        args = parse(expand_wildcards(sys.argv[1:]) if words is None else words)
        if words is None:
            tune_process()
            if sys.argv[1] != "list":
                import_nibabel_without_pydicom()
        shown = sys.stderr.isatty() if args.progress is None else args.progress
        watching = watching_compilation(args.threads, _tell_of_compiling) if words is None else nullcontext()
        with _interruptible(), watching, _progress(shown) as args.on_progress:
            outcome = args.run(args)
    except (KeyboardInterrupt, Cancelled):
        print("brainshape: interrupted. Run the command again to go on.", file=sys.stderr)
        return INTERRUPTED
    except (BrainShapeError, OSError, MemoryError) as error:
        print(f"brainshape: {describe(error)}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    for warning in outcome.data.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)
    try:
        print(json.dumps(outcome.data) if args.json else outcome.text, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # a closed pipe, as under `| head`; Windows gives the second
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if words is None:
        gc.freeze()  # or Python would search all of numba for garbage as it ends
    return FAILED if outcome.failed else 0


def _tell_of_compiling() -> None:
    over_the_bar = "\r" if sys.stderr.isatty() else ""
    note = "brainshape: compiling some of its own code, which makes this first run slower."
    print(over_the_bar + note, file=sys.stderr, flush=True)


def describe(error: BaseException) -> str:
    """The message that a user sees for an error."""
    if isinstance(error, MemoryError):
        return "Out of memory. Close other programs, or use fewer threads."
    return str(error)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Turn SIGTERM into `KeyboardInterrupt`, so that a job that a scheduler ends tidies up as after Ctrl+C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _progress(shown: bool) -> Iterator[ProgressCallback | None]:
    """Yield a callback that shows progress on standard error, or None if none is to be shown.

    A terminal gets a bar. A log gets a line for each step and for every 5%.
    """
    if not shown:
        yield None
    elif sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=1.0, bar_format="{percentage:3.0f}% |{bar:30}| {elapsed} {desc}", leave=False) as bar:

            def draw(fraction: float, step: str) -> None:
                bar.set_description_str(step, refresh=step != bar.desc)
                bar.update(max(fraction - bar.n, 0))

            yield draw
    else:
        last = None

        def log(fraction: float, step: str) -> None:
            nonlocal last
            if step and last != (last := (int(20 * fraction), step)):
                print(f"{fraction:4.0%} {step}", file=sys.stderr, flush=True)

        yield log
