"""Outputs that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import platform
import re
import shutil
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from ..._core.errors import BrainShapeError, InputError
from .paths import PathLike
from .windows import check_not_held, patiently, write_remedy

_PREFIX = ".brainshape-partial-"
_PARTIAL = re.compile(re.escape(_PREFIX) + r"([0-9a-f]{8})-(\d{1,9})-")
_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_ABANDONED_SECONDS = 7 * 24 * 3600
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary sibling to write to; it becomes `path` on success. Missing folders are made."""
    path = Path(path)
    with writing(path):
        _check_replaceable(path)
        with _partial(path.parent, Path.touch, "".join(path.suffixes[-2:])) as partial:
            yield partial
            _sync(partial)
            patiently(os.replace, partial, path)


@contextmanager
def staged_folder(folder: PathLike) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` on success. Other files there are kept.

    A kill among the moves may leave some files missing, but never old ones beside new ones.
    """
    folder = Path(folder)
    with writing(folder), _partial(folder, Path.mkdir, keep_folder=True) as staging:
        yield staging
        moves = {file: folder / file.relative_to(staging) for file in sorted(staging.rglob("*")) if file.is_file()}
        # Whatever can fail comes before the first move.
        for file, target in moves.items():
            _check_replaceable(target)
            _sync(file)
        for target in moves.values():
            target.parent.mkdir(parents=True, exist_ok=True)
        aside = [(target, staging / f"{_PREFIX}{n}") for n, target in enumerate(moves.values()) if target.exists()]
        _move_all([*(aside if len(moves) > 1 else ()), *moves.items()])


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """All or none: on Windows, any file may be held open by a viewer."""
    done = []
    try:
        for source, target in moves:
            patiently(os.replace, source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            with suppress(OSError):
                os.replace(target, source)
        raise


def check_output_file(path: PathLike) -> None:
    """Refuse a file that could not be written, leaving nothing behind."""
    path = Path(path)
    with writing(path):
        _check_replaceable(path)
        _probe(path.parent)


def check_output_folder(path: PathLike | None) -> None:
    """Refuse a folder that could not be written to, leaving nothing behind."""
    if path is not None:
        with writing(Path(path)):
            _probe(Path(path))


def _probe(folder: Path) -> None:
    # Missing folders are tried under a private name: to make and delete them would pull them from under other jobs.
    missing = _missing(folder)
    with _partial(missing[-1].parent if missing else folder, Path.mkdir) as private:
        trial = private.joinpath(*(made.name for made in reversed(missing) if made.name != ".."))
        trial.mkdir(parents=True, exist_ok=True)
        (trial / "probe").write_bytes(b"\0")


def _missing(folder: Path) -> list[Path]:
    """The folders that have to be made, innermost first."""
    chain = [folder, *folder.parents]
    missing = list(takewhile(lambda parent: not parent.exists(), chain))
    if (existing := chain[len(missing) :]) and existing[0].is_file():
        raise InputError(existing[0], "it is a file, where a folder is needed", "Choose another place for the output")
    return missing


@contextmanager
def _partial(folder: Path, make: Callable[[Path], None], suffix: str = "", keep_folder: bool = False) -> Iterator[Path]:
    """A new file or folder in `folder`. It is removed at the end, as are new folders that stayed empty."""
    missing = _missing(folder)
    partial = folder / f"{_PREFIX}{_HOST}-{os.getpid()}-{os.urandom(4).hex()}{suffix}"
    try:
        for attempts_left in (2, 1, 0):  # another job that fails takes its empty folders with it
            try:
                folder.mkdir(parents=True, exist_ok=True)
                make(partial)
                break
            except FileNotFoundError:
                if not attempts_left:
                    raise
        sweep(folder)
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
    check_not_held(path)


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
        raise InputError(shown, f"it cannot be written ({error.strerror or error})", write_remedy(error)) from error


def _sync(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def leftovers(folder: Path) -> list[Path]:
    """The temporary files and folders that killed processes left."""
    try:
        owners = {name: owner for name in os.listdir(folder) if (owner := _PARTIAL.match(name))}
    except OSError:
        return []
    return [folder / name for name, owner in owners.items() if _abandoned(folder / name, owner[1], int(owner[2]))]


def sweep(folder: Path) -> None:
    for path in leftovers(folder):
        _remove(path)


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
