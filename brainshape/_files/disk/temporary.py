"""The names of temporary files, and removing those whose writer is proven dead."""

from __future__ import annotations

import errno
import os
import platform
import re
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from .locks import held, is_held

PREFIX = ".brainshape-partial-"
_NAME = re.compile(re.escape(PREFIX) + r"([0-9a-f]{8})-(\d{1,9})-")
_ABANDONED_SECONDS = 7 * 24 * 3600
_LARGE_FOLDER, _SWEEP_EVERY_SECONDS = 100, 60
_large_swept: dict[Path, float] = {}


def temporary_name(suffix: str = "") -> str:
    return f"{PREFIX}{_process_table()}-{os.getpid()}-{os.urandom(4).hex()}{suffix}"


@cache
def _process_table() -> str:
    """Eight hex digits that are the same for all processes that can see each other's process ids.

    The host's name would not do, since containers may share it and still have ids of their own.
    """
    names = [platform.node()]
    if sys.platform == "linux":
        try:
            names += [Path("/proc/sys/kernel/random/boot_id").read_text("ascii"), os.readlink("/proc/self/ns/pid")]
        except OSError:
            names.append(os.urandom(8).hex())
    return f"{zlib.crc32(repr(names).encode()):08x}"


@contextmanager
def in_use(partial: Path) -> Iterator[None]:
    """Keep a temporary file or folder from being swept, even by another machine.

    A file's lock is taken on another file: on an SMB share a locked one cannot be written through a second descriptor.
    """
    if partial.is_dir() or os.name != "posix":
        with held(partial):
            yield
        return
    try:
        _lock_of(partial).touch()
        with held(_lock_of(partial)):
            yield
    finally:
        remove(_lock_of(partial))


def _lock_of(partial: Path) -> Path:
    return partial.with_name(f"{partial.name}.lock")


def leftovers(folder: Path) -> list[Path]:
    """The temporary files and folders that killed processes left."""
    try:
        names = os.listdir(folder)
    except OSError:
        return []
    if len(names) > _LARGE_FOLDER:
        _large_swept[folder] = time.monotonic()
    owners = {folder / name: owner for name in names if (owner := _NAME.match(name))}
    return [path for path, owner in owners.items() if _abandoned(path, owner[1], int(owner[2]))]


def sweep(folder: Path, always: bool = True) -> None:
    """Remove what killed processes left in a folder.

    Unless `always`, a large folder is swept at most once a minute: listing it for each file would take quadratic time.
    """
    if always or time.monotonic() - _large_swept.get(folder, -_SWEEP_EVERY_SECONDS) >= _SWEEP_EVERY_SECONDS:
        for path in leftovers(folder):
            remove(path)


def remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _abandoned(partial: Path, table: str, pid: int) -> bool:
    """Whether the process that wrote a temporary file is dead. If it ran on another machine, a week's age decides."""
    if is_held(partial) or is_held(_lock_of(partial)):
        return False
    if table == _process_table() and os.name == "posix":  # on Windows, signal 0 is Ctrl+C
        try:
            os.kill(pid, 0)
        except OSError as error:
            return error.errno == errno.ESRCH
        return False
    try:
        return time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS
    except OSError:
        return False
