"""Calling ITK's readers without their noise, and on any path."""

from __future__ import annotations

import locale
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._core.lazy import sitk
from .disk.paths import escape_undecodable
from .disk.windows import short_name

_WINDOWS = os.name == "nt"
_DATA_FILE = re.compile(rb"(?im)^(?:ElementDataFile\s*=|data ?file:)[ \t]*(.*?)\s*$")
_streams_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for other threads' reads. Otherwise the child would keep the lock held and its streams shut.
    _release = _streams_lock.release
    os.register_at_fork(before=_streams_lock.acquire, after_in_parent=_release, after_in_child=_release)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard standard output and error, to which MetaIO and HDF5 print past ITK's switch for warnings.

    A Windows console is left alone, since another thread that wrote to it meanwhile would fail (python/cpython 74740).
    """
    with _streams_lock, open(os.devnull, "wb") as null, ExitStack() as restore:
        for descriptor in (1, 2):
            if _WINDOWS and os.isatty(descriptor):
                continue
            with suppress(OSError):  # a windowed program has no such streams
                saved = os.dup(descriptor)
                restore.callback(os.close, saved)
                restore.callback(os.dup2, saved, descriptor)
                os.dup2(null.fileno(), descriptor)
        yield


@contextmanager
def plain_path(path: Path, suffix: str, detached: bool = False) -> Iterator[str]:
    """The path, or that of a stand-in where ITK would trip over non-ASCII letters, the suffix, or a namesake.

    A `detached` header names a data file beside it, which a copy would lose. So it has a stand-in only if ITK cannot
    open its path: on Windows beside a copy of its data, and elsewhere among links to its neighbours.
    """
    name = str(path)
    has_twin = name.endswith(".nii.gz") and os.path.lexists(name.removesuffix(".gz"))  # ITK would read its voxels
    if _itk_opens(name) if detached else (name.isascii() and name.endswith(suffix) and not has_twin):
        yield name
        return
    with _plain_folder() as folder:
        stand_in = shutil.copyfile(path, folder / f"brainshape-input{suffix}")
        if detached and _WINDOWS:  # where links need a privilege
            yield str(stand_in) if _bring_data(stand_in, path.parent) else name
            return
        for neighbour in path.parent.iterdir() if detached else ():
            (folder / neighbour.name).symlink_to(neighbour.absolute())
        yield str(stand_in)


def _itk_opens(name: str) -> bool:
    return name.isascii() if _WINDOWS else escape_undecodable(name) == name


@contextmanager
def _plain_folder() -> Iterator[Path]:
    """A private temporary folder that ITK can open. On Windows TEMP lies under the user's name, which may be José."""
    temp = tempfile.gettempdir()
    roots = [root for root in (temp, short_name(temp), os.environ.get("PROGRAMDATA")) if root and _itk_opens(root)]
    folder = Path(roots[0] if roots else temp, f"brainshape-{os.urandom(8).hex()}")
    folder.mkdir(0o700)  # on Windows, `mkdtemp` would retry a read-only folder two thousand million times
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # after an error ITK may still have the copy open


def _bring_data(header: Path, origin: Path) -> bool:
    """Copy the one data file that a copied header names to its side, under a plain name. Say whether there was one."""
    text = header.read_bytes()
    if named := _DATA_FILE.search(text):
        for encoding in ("utf-8", locale.getencoding()):
            if (data := origin / named[1].decode(encoding, "replace")).is_file():
                shutil.copyfile(data, header.with_name("brainshape-data"))
                header.write_bytes(text[: named.start(1)] + b"brainshape-data" + text[named.end(1) :])
                return True
    return False


@contextmanager
def itk_reader(path: Path, suffix: str, image_io: str = "", detached: bool = False) -> Iterator[sitk.ImageFileReader]:
    """A silent reader of the file, which has read nothing yet. Without `image_io`, ITK chooses by the suffix."""
    with plain_path(path, suffix, detached) as name, silenced():
        reader = sitk.ImageFileReader()
        reader.SetImageIO(image_io)
        reader.SetFileName(name)
        yield reader
