"""Progress and cancellation."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

ProgressCallback = Callable[[float, str], None]
"""Called with the fraction done and the current step. It cancels the job by raising `Cancelled`."""

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """One stretch of a job's progress bar. Every report is also a chance to cancel."""

    callback: ProgressCallback | None = None
    start: float = 0.0
    end: float = 1.0
    step: str = ""

    def report(self, fraction: float) -> None:
        """Report that this fraction of the stretch is done. The callback may raise `Cancelled`."""
        if self.callback is not None:
            self.callback(self._overall(fraction), self.step)

    def part(self, start: float, end: float, step: str | None = None) -> Progress:
        """Begin the part of this stretch that lies between two fractions of it."""
        part = replace(self, start=self._overall(start), end=self._overall(end), step=step or self.step)
        part.report(0.0)
        return part

    def relay(self, fraction: float, step: str) -> None:
        """Report a fraction and a step's name. Passed as a callback, it lets another job fill this stretch."""
        replace(self, step=step).report(fraction)

    def each(self, items: Sequence[T], step: Callable[[T], str] | None = None) -> Iterator[tuple[T, Progress]]:
        """Yield each item with an equal part of this stretch, whose step `step` names from the item."""
        for n, item in enumerate(items):
            yield item, self.part(n / len(items), (n + 1) / len(items), step(item) if step else None)

    def _overall(self, fraction: float) -> float:
        """Convert a fraction of this stretch into a fraction of the whole job."""
        return self.start + min(max(fraction, 0.0), 1.0) * (self.end - self.start)


SILENT = Progress()
