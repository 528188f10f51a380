"""The errors that callers are meant to catch."""

from __future__ import annotations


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
