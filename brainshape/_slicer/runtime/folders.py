"""Where the extension keeps its files."""

from __future__ import annotations

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import slicer

from ..._files.disk.paths import PathLike

_scratch: Path | None = None


def data_folder() -> Path:
    """Return the folder for lasting files. It lies beside the user's settings, as Slicer's own may be read-only."""
    return Path(slicer.app.userSettings().fileName()).parent / "BrainShape"


def example_folder() -> Path:
    return data_folder() / "example"


def out_of_cache(collection: PathLike) -> Path:
    """Return a collection's folder, or that of a lasting copy if it lies in the cache that Slicer prunes.

    The first release made its example there.
    """
    collection = Path(collection)
    old = collection.parent
    if not old.name.startswith("BrainShape-example-") or old.parent != Path(slicer.app.cachePath):
        return collection
    new = data_folder() / old.name
    if old.is_dir() and not new.exists():
        with suppress(OSError):
            partial = Path(shutil.copytree(old, new.with_name(f".{old.name}"), dirs_exist_ok=True))
            partial.rename(new)
    return new / collection.name if new.is_dir() else collection


def scratch_root() -> Path:
    """Return the folder that holds every temporary file of this run of Slicer."""
    global _scratch
    if _scratch is None or not _scratch.is_dir():
        _scratch = Path(tempfile.mkdtemp(prefix="BrainShape-", dir=slicer.app.temporaryPath))
    return _scratch


def new_scratch_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix="", dir=scratch_root()))


def clear_scratch() -> None:
    if _scratch is not None:
        shutil.rmtree(_scratch, ignore_errors=True)
