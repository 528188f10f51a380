"""Where the extension keeps its files."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

import slicer

_scratch: Path | None = None


def data_folder() -> Path:
    """For what must last. It lies beside the user's settings: Slicer's own folder may be read-only."""
    return Path(slicer.app.userSettings().fileName()).parent / "BrainShape"


def scratch_root() -> Path:
    """Holds every temporary file of this run of Slicer."""
    global _scratch
    if _scratch is None or not _scratch.is_dir():
        _scratch = Path(tempfile.mkdtemp(prefix="BrainShape-", dir=slicer.app.temporaryPath))
    return _scratch


def new_scratch_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix="", dir=scratch_root()))


def clear_scratch() -> None:
    if _scratch is not None:
        shutil.rmtree(_scratch, ignore_errors=True)
