"""Outputs that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from ..._core.errors import DiskFull, InputError
from .locks import can_lock
from .paths import PathLike, as_path, links_two_collections, links_two_results
from .temporary import PREFIX, in_use, remove, sweep, temporary_name
from .windows import check_not_held, patiently, write_remedy

_ACCESS_LIST = "system.posix_acl_access"
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary sibling to write to; it becomes `path` on success. Missing folders are made.

    A file that is replaced keeps its mode and its owners, and a symbolic link stays a link to it. Only a link from one
    collection into another is itself replaced, since a change to a copy must not reach the original.
    """
    path = Path(path)
    with writing(path):
        target = _destination(path)
        with _partial(target.parent, Path.touch, "".join(path.suffixes[-2:])) as partial:
            _copy_permissions(target, partial, stat.S_IRUSR | stat.S_IWUSR)
            yield partial
            _sync(partial)
            _copy_permissions(target, partial)
            patiently(os.replace, partial, target)
            sync_folder(target.parent)


@contextmanager
def staged_folder(folder: PathLike, outdated: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` on success, as by `atomic_path`. Other files there are kept.

    What `outdated` lists by then goes at the same time. A kill among the moves may leave some files missing, but never
    old ones beside new ones. Hidden files record what the others are, so they are never missing: they are replaced
    after the old files have gone, and before the new ones come.
    """
    folder = Path(folder)
    with writing(folder), ExitStack() as temporary:
        staging = temporary.enter_context(_partial(folder, _private_folder, keep_folder=True))
        yield staging
        # Whatever can fail comes before the first move.
        names = [file.relative_to(staging) for file in sorted(staging.rglob("*")) if file.is_file()]
        names.sort(key=lambda name: not _is_hidden(name))
        aside, moves, backups = [(path, staging / temporary_name()) for path in outdated], [], []
        several = bool(outdated) or sum(not _is_hidden(name) for name in names) > 1
        for name in names:
            file, target, beside = staging / name, _destination(folder / name), staging
            if target != folder / name:  # perhaps on another disk
                beside = temporary.enter_context(_partial(target.parent, _private_folder))
                file = Path(shutil.copyfile(file, beside / "new"))
            _sync(file)
            _copy_permissions(target, file)
            moves.append((file, target))
            if target.exists() and _is_hidden(name):
                backups.append((target, Path(shutil.copy(target, beside / temporary_name()))))
            elif target.exists() and several:
                aside.append((target, beside / temporary_name()))
        folders = {target.parent for _, target in moves}
        for parent in folders:
            parent.mkdir(parents=True, exist_ok=True)
        _move_all([*aside, *moves], backups)
        for parent in {folder, *folders}:
            sync_folder(parent)


def _is_hidden(name: Path) -> bool:
    """Whether a relative path starts with a hidden file or folder."""
    return name.parts[0].startswith(".")


def _move_all(moves: Sequence[tuple[Path, Path]], backups: Sequence[tuple[Path, Path]]) -> None:
    """Make all of the moves or none: on Windows, any file may be held open by a viewer.

    Each of the `backups` is a file that a move overwrites, and the copy from which it is put back.
    """
    begun = list(backups)
    try:
        for source, target in moves:
            begun.append((source, target))  # first, since an interrupt may come right after the move
            patiently(os.replace, source, target)
    except BaseException:
        for source, target in reversed(begun):
            with suppress(OSError):
                if not os.path.lexists(source):
                    os.replace(target, source)
        raise


def check_output_file(path: PathLike) -> None:
    """Refuse a file that could not be written, leaving nothing behind."""
    path = Path(path)
    with writing(path):
        _try_writing(_destination(path).parent)
        _try_writing(path.parent)


def check_output_folder(path: PathLike | None) -> None:
    """Refuse a folder that could not be written to, leaving nothing behind."""
    if path is not None:
        with writing(as_path(path)):
            _try_writing(Path(path))
            _check_not_shared(Path(path).glob("*/"))


def has_locks(folder: Path) -> bool:
    """Whether this folder's file system has file locks."""
    with writing(folder), temporary_file(folder) as trial:
        return can_lock(trial)


def temporary_file(folder: Path) -> AbstractContextManager[Path]:
    """An empty file that lasts as long as this context. If its process is killed, a later job sweeps it away."""
    return _partial(folder, Path.touch)


def _check_not_shared(folders: Iterable[Path]) -> None:
    """Refuse to write to a collection's subfolder that is really another collection's."""
    for folder in filter(links_two_collections, folders):
        cause = "it is a link to a folder of another collection, which would change too"
        raise InputError(folder, cause, "Copy the folder itself in place of the link")


def _try_writing(folder: Path) -> None:
    """Write a byte in the folder and delete it again, so that any error comes before the work is done."""
    # Missing folders are tried under a private name: to make and delete them would pull them from under other jobs.
    missing = _missing_folders(folder)
    with _partial(missing[-1].parent if missing else folder, Path.mkdir) as private:
        trial = private.joinpath(*(made.name for made in reversed(missing) if made.name != ".."))
        trial.mkdir(parents=True, exist_ok=True)
        (trial / "probe").write_bytes(b"\0")


def _missing_folders(folder: Path) -> list[Path]:
    """The folders that have to be made, innermost first."""
    chain = [folder, *folder.parents]
    missing = list(takewhile(lambda parent: not parent.exists(), chain))
    if (existing := chain[len(missing) :]) and existing[0].is_file():
        raise InputError(existing[0], "it is a file, where a folder is needed", "Choose another place for the output")
    return missing


@contextmanager
def _partial(folder: Path, make: Callable[[Path], None], suffix: str = "", keep_folder: bool = False) -> Iterator[Path]:
    """Yield a temporary file or folder that `make` creates in `folder`, locked against sweeping while in use.

    It is removed at the end. So are the folders made for it that stayed empty, unless `keep_folder`.
    """
    missing = _missing_folders(folder)
    partial = folder / temporary_name(suffix)
    try:
        for attempts_left in (2, 1, 0):  # another job that fails takes its empty folders with it
            try:
                folder.mkdir(parents=True, exist_ok=True)
                make(partial)
                break
            except FileNotFoundError:
                if not attempts_left:
                    raise
        sweep(folder, always=False)
        with in_use(partial):
            yield partial
        for made in missing:
            sync_folder(made.parent)
        if keep_folder:
            missing = []
    finally:
        remove(partial)
        for made in missing:
            with suppress(OSError):
                made.rmdir()


def _private_folder(path: Path) -> None:
    """Make a folder that only its owner may enter."""
    path.mkdir(0o700 if os.name == "posix" else 0o777)  # on Windows the files would keep the folder's restriction


def _destination(path: Path) -> Path:
    """The file that writing to this name replaces: the name itself, or what it links to. Refuses an unfit one."""
    if path.exists() and not path.is_file():
        raise InputError(path, f"it is a {'folder' if path.is_dir() else 'device or pipe'}", "Give a file's name")
    check_not_held(path)
    _check_not_shared([path.parent])
    if not path.is_symlink() or links_two_collections(path) or links_two_results(path):
        return path
    if path.exists() and not path.stat().st_mode & 0o222:
        cause = "it is a link to a read-only file, as those of DataLad and git-annex are"
        raise InputError(path, cause, "Unlock or remove the link, or choose another name")
    return Path(os.path.realpath(path))


def _copy_permissions(old: Path, new: Path, more_mode: int = 0) -> None:
    """Give the new file the old one's owners, access list and mode, as far as we may. `more_mode` adds to the mode."""
    if sys.platform == "win32" or old.is_symlink() or not old.exists():
        return
    status = old.stat()
    for owner in (-1, status.st_uid):
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode) | more_mode)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the errors of writing to a path into messages."""
    try:
        yield
    except OSError as error:
        shown = Path(*(part for part in path.parts if not part.startswith(PREFIX)))
        if error.errno in _NO_ROOM:
            raise DiskFull(
                f"{shown}: there is no room to write it ({error.strerror}). Free some disk space and run again."
            ) from error
        raise InputError(shown, f"it cannot be written ({error.strerror or error})", write_remedy(error)) from error


def _sync(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def sync_folder(folder: Path) -> None:
    """Make a folder's new names outlast a power cut. Windows and some network file systems cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
