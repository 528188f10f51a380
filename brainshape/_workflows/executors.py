"""Where a job's tasks run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._core.progress import Progress
from .jobs import side_by_side

Executor = Callable[[Callable[[Any, Progress], Any], Sequence[Any], Progress], Iterator[Any]]
"""Maps a task over items, in order. Both must pickle, and a task must be safe to run twice."""


@contextmanager
def executor(scheduler: str | None, shared_folder: Path, progress: Progress) -> Iterator[Executor]:
    yield side_by_side
