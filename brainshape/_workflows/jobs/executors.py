"""Where a job's tasks run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..._core.errors import InputError
from ..._core.progress import Progress
from .running import side_by_side

Executor = Callable[[Callable[[Any, Progress], Any], Sequence[Any], Progress], Iterator[Any]]
"""Maps a task over items, in order. Both must pickle, and a task must be safe to run twice."""


@contextmanager
def executor(
    scheduler: str | None, shared_folder: Path, progress: Progress, output: Path | None = None
) -> Iterator[Executor]:
    """This process's threads, or the workers of a Dask scheduler, which must see the folders at the same paths."""
    if scheduler is None:
        yield side_by_side
        return
    if find_spec("distributed") is None:
        raise InputError("scheduler", "Dask is not installed", "Install BrainShape with its extra `cluster`")
    from .dask_client import connected

    with connected(scheduler, [shared_folder, *([output] if output else [])], progress) as cluster:
        yield cluster.map
