"""How many threads the work may use. The limit belongs to the calling context, not to the process."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

# Of SLURM, Grid Engine, PBS and LSF. They grant cores without always confining a job to them.
_BATCH_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")
_limit: ContextVar[int | Callable[[], int] | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """Return how many threads the caller may use: its `thread_limit`, or else all the granted cores."""
    return (limit() if callable(limit := _limit.get()) else limit) or granted_cores()


def granted_cores() -> int:
    """Count the machine's cores, or the fewer that this process's affinity, its container or its batch job allows."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    batch = next((int(text) for name in _BATCH_VARIABLES if (text := os.environ.get(name, "")).isdecimal()), 0)
    return min(filter(None, (allowed or 1, batch, _quota(Path("/")))))


@cache
def _quota(root: Path) -> int | None:
    """Return the fewest cores that Linux allows any control group of this process, rounded up.

    It is None if no group is limited. `root` is the root of the file system.
    """
    shares = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                # A container may see only its own group, at the top.
                for part in (own := Path(group.lstrip("/")), *own.parents):
                    shares += _share(root / "sys/fs/cgroup" / ("cpu" if controllers else "") / part)
    return math.ceil(min(shares)) if shares else None


def _share(group: Path) -> list[float]:
    """Read how many cores the control group in this folder may use. The list is empty if it has no limit."""
    for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            return [quota / period] if quota > 0 else []
    return []


@contextmanager
def thread_limit(count: int | Callable[[], int] | None) -> Iterator[None]:
    """Limit `thread_count` within this context.

    None keeps the present limit, and a function gives one that may rise as the work goes on.
    """
    token = _limit.set(count or _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)
