"""The cache of registered pairs and of the steps of flows. Over its cap, the least recently used go first."""

from __future__ import annotations

import os
import shutil
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from .._core.errors import InputError
from .._files.disk.atomic import has_locks, writing
from .._files.disk.locks import can_lock
from .arrays import Arrays, read_arrays, write_arrays

CAP_VARIABLE = "BRAINSHAPE_CACHE_GB"
_DEFAULT_CAP_GB = 20.0
_UNLOCKED_CLAIM_SECONDS = 7 * 24 * 3600


def pair_name(first_key: str, second_key: str, settings: str) -> str:
    return "-".join([*sorted((first_key, second_key)), settings])


class PairCache:
    def __init__(self, collection: Path, writable: bool) -> None:
        self.folder, self.writable = collection / "cache", writable
        self._jobs = self.folder / ".jobs"

    def __contains__(self, name: str) -> bool:
        return self._path(name).exists()

    def get(self, name: str, only: Collection[str] = ()) -> Arrays | None:
        arrays = read_arrays(self._path(name), only)
        if arrays is not None and self.writable:
            with suppress(OSError):
                os.utime(self._path(name))
        return arrays

    def put(self, name: str, arrays: Arrays, compress: bool = False) -> None:
        if self.writable:
            write_arrays(self._path(name), arrays, compress)

    @contextmanager
    def using(self, names: Iterable[str]) -> Iterator[Callable[[Iterable[str]], None]]:
        """Spare these entries in every process while a job runs, and any that it gives to the function yielded."""
        from filelock import FileLock  # slow to import

        cap_bytes = _cap_bytes()
        if not self.writable:
            yield lambda more: None
            return
        with writing(self.folder):
            self._jobs.mkdir(parents=True, exist_ok=True)
        claim = self._jobs / f"{uuid.uuid4().hex}.txt"

        def spare(more: Iterable[str]) -> None:
            with writing(self.folder), claim.open("a", encoding="ascii") as stream:
                stream.writelines(f"{name}\n" for name in more)

        try:
            with FileLock(claim.with_suffix(".lock")) if has_locks(self._jobs) else nullcontext():
                spare(names)
                yield spare
        finally:
            _release(claim)
        self._trim(cap_bytes)

    def could_hold(self, size_bytes: float) -> bool:
        """Whether so much lies within the cap, and within the disk's free space and what the cache takes already."""
        with suppress(OSError):
            held = sum(path.stat().st_size for path in self.folder.glob("[!.]*.npz"))
            return size_bytes < min(_cap_bytes(), held + shutil.disk_usage(self.folder.parent).free / 2)
        return False

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.npz"

    def _trim(self, cap_bytes: float) -> None:
        """Delete the entries that were used longest ago, and that no job claims, until the rest fit under the cap."""
        claimed, entries = self.claimed(), []
        for path in self.folder.glob("[!.]*.npz"):
            with suppress(OSError):
                entries.append((path.stat(), path))
        excess = sum(status.st_size for status, _ in entries) - cap_bytes
        for status, path in sorted(entries, key=lambda entry: entry[0].st_mtime):
            if excess > 0 and path.stem not in claimed:
                with suppress(OSError):
                    path.unlink()
                    excess -= status.st_size

    def claimed(self) -> set[str]:
        """The entries that running jobs need. The claims of killed jobs are deleted."""
        names: set[str] = set()
        for claim in {path.with_suffix(".txt") for path in self._jobs.glob("*")}:
            if _has_ended(claim):
                _release(claim)
            else:
                with suppress(OSError):
                    names.update(claim.read_text(encoding="ascii").split())
        return names


def _has_ended(claim: Path) -> bool:
    """Whether the job that made a claim is gone: its lock is free or, where there are no locks, it is a week old."""
    from filelock import FileLock

    try:
        if not can_lock(claim):
            return time.time() - claim.stat().st_mtime > _UNLOCKED_CLAIM_SECONDS
        FileLock(claim.with_suffix(".lock")).acquire(timeout=0).lock.release()
    except OSError:  # a timeout, or another user's lock
        return False
    return True


def _release(claim: Path) -> None:
    for path in (claim, claim.with_suffix(".lock")):
        with suppress(OSError):
            path.unlink()


def _cap_bytes() -> float:
    text = os.environ.get(CAP_VARIABLE) or _DEFAULT_CAP_GB
    try:
        return float(text) * 1e9
    except ValueError:
        raise InputError(CAP_VARIABLE, f"{text!r} is not a number", "Set it to the cache's cap in gigabytes") from None
