"""Keeping compiled kernels on disk, wherever the package is installed."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, with a cache if any folder can hold one. Without, each process compiles anew."""
    # On Windows numba's own trial of a read-only folder, through `tempfile`, retries two thousand million times.
    own = Path(__file__).with_name("__pycache__")
    users = os.environ.get("LOCALAPPDATA")
    elsewhere = os.path.join(users, "numba", "Cache") if users and not _writable(own) else ""

    def decorate(function: Callable[..., Any]) -> Any:
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = before or elsewhere  # numba reads it here, and the caller's own kernels must not
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            return numba.njit(**options)(function)
        finally:
            numba.config.CACHE_DIR = before

    return decorate


def _writable(folder: Path) -> bool:
    trial = folder / f"trial-{os.urandom(4).hex()}"
    try:
        folder.mkdir(exist_ok=True)
        trial.touch()
        trial.unlink()
    except OSError:
        return False
    return True
