"""Outputs that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import platform
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._core.errors import BrainShapeError, InputError
from .paths import PathLike

_PREFIX = ".brainshape-partial-"
_PARTIAL = re.compile(re.escape(_PREFIX) + r"([0-9a-f]{8})-(\d{1,9})-")
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_ABANDONED_SECONDS = 7 * 24 * 3600
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary sibling to write to; it becomes `path` on success. Missing folders are made."""
    path = Path(path)
    with writing(path), _partial_file(path) as partial:
        yield partial
        _sync(partial)
        os.replace(partial, path)


@contextmanager
def staged_folder(folder: PathLike) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` on success. Other files there are kept."""
    folder = Path(folder)
    with writing(folder), _partial(folder, keep_folder=True) as staging:
        staging.mkdir()
        yield staging
        moves = {file: folder / file.relative_to(staging) for file in sorted(staging.rglob("*")) if file.is_file()}
        # Whatever can fail comes before the first move.
        for file, target in moves.items():
            _check_replaceable(target)
            _sync(file)
        for target in moves.values():
            target.parent.mkdir(parents=True, exist_ok=True)
        for file, target in moves.items():
            os.replace(file, target)


def check_output_file(path: PathLike) -> None:
    """Refuse a file that could not be written, leaving nothing behind."""
    with writing(Path(path)), _partial_file(Path(path)) as probe:
        probe.write_bytes(b"\0")


def check_output_folder(path: PathLike) -> None:
    """Refuse a folder that could not be written to, leaving nothing behind."""
    with writing(Path(path)), _partial(Path(path)) as probe:
        probe.write_bytes(b"\0")


@contextmanager
def _partial_file(path: Path) -> Iterator[Path]:
    _check_replaceable(path)
    with _partial(path.parent, "".join(path.suffixes[-2:])) as partial:
        yield partial


@contextmanager
def _partial(folder: Path, suffix: str = "", keep_folder: bool = False) -> Iterator[Path]:
    """An unused name in `folder`. What it names is removed at the end, as are new folders that stayed empty."""
    chain = [folder, *folder.parents]
    missing = [parent for parent in chain if not parent.exists()]
    if (existing := chain[len(missing) :]) and not existing[0].is_dir():
        raise InputError(existing[0], "it is a file, where a folder is needed", "Choose another place for the output")
    partial = folder / f"{_PREFIX}{_HOST}-{os.getpid()}-{os.urandom(4).hex()}{suffix}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _sweep(folder)
        yield partial
        if keep_folder:
            missing = []
    finally:
        _remove(partial)
        for made in missing:
            with suppress(OSError):
                made.rmdir()


def _check_replaceable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(path, f"it is a {'folder' if path.is_dir() else 'device or pipe'}", "Give a file's name")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the errors of writing to a path into messages."""
    try:
        yield
    except OSError as error:
        shown = Path(*(part for part in path.parts if not part.startswith(_PREFIX)))
        if error.errno in _NO_ROOM:
            raise BrainShapeError(
                f"{shown}: there is no room to write it ({error.strerror}). Free some disk space and run again."
            ) from error
        raise InputError(
            shown, f"it cannot be written ({error.strerror or error})", "Choose a place that you may write to"
        ) from error


def _sync(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _sweep(folder: Path) -> None:
    """Remove what killed processes left."""
    for name in os.listdir(folder):
        if (owner := _PARTIAL.match(name)) and _abandoned(folder / name, owner[1], int(owner[2])):
            _remove(folder / name)


def _abandoned(partial: Path, host: str, pid: int) -> bool:
    # Only a POSIX process on this host can be asked after: on Windows, signal 0 is Ctrl+C.
    if host == _HOST and os.name == "posix":
        try:
            os.kill(pid, 0)
        except OSError as error:
            return error.errno == errno.ESRCH
        return False
    try:
        return time.time() - partial.stat().st_mtime > _ABANDONED_SECONDS
    except OSError:
        return False
