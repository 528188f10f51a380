"""The errors that callers are meant to catch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class BrainShapeError(Exception):
    """A job failed for a reason that the message explains."""


class InputError(BrainShapeError):
    """Bad input. The message names what is at fault, the cause and the remedy."""

    def __init__(self, source: object, cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return " ".join(f"{self.source}: {self.cause}. {self.remedy}.".splitlines())  # it may quote a damaged file


class Unaligned(BrainShapeError):
    """Two scans could not be brought onto each other at all."""


class DiskFull(BrainShapeError):
    """There is no room to write a file, so the scans that are left would fail too."""


class Cancelled(BrainShapeError):
    """Raise this from a progress callback to stop the job."""


@contextmanager
def on_failure(refusal: InputError) -> Iterator[None]:
    """Raise `refusal` in place of whatever goes wrong while a file is parsed.

    Parsers let out almost any error on a damaged file. Our own errors, and a missing package, pass as they are.
    """
    try:
        yield
    except (BrainShapeError, ImportError):
        raise
    except MemoryError as error:
        raise InputError(refusal.source, "it does not fit in memory", "Close other programs, or check it") from error
    except Exception as error:
        raise refusal from error
