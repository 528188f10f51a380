"""Keeping compiled kernels on disk, wherever the package is installed."""

from __future__ import annotations

import hashlib
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba

from .numba_internals import IndexDataCacheFile
from .usual import before_compiling

_INTERNALS = ("_data_name", "_save_data", "_save_index", "_load_index", "_source_stamp")
_LANES = zlib.crc32(Path(__file__).with_name("lanes.py").read_bytes())


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator like `numba.njit`, which caches on disk if any folder is writable.

    Otherwise each process compiles anew.
    """
    # On Windows numba's own trial of a read-only folder, through `tempfile`, retries two thousand million times.
    own = Path(__file__).with_name("__pycache__")
    users = os.environ.get("LOCALAPPDATA")
    elsewhere = os.path.join(users, "numba", "Cache") if users and not _writable(own) else ""

    def decorate(function: Callable[..., Any]) -> Any:
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = before or elsewhere  # numba reads it here, and the caller's own kernels must not
        try:
            return _shareable(numba.njit(cache=True, **options)(function))
        except RuntimeError:  # neither the package's folder nor the user's cache is writable
            return numba.njit(**options)(function)
        finally:
            numba.config.CACHE_DIR = before

    return decorate


class _SharedFiles(IndexDataCacheFile):
    """A kernel's cache files, named so that several processes can write them at once.

    numba numbers a function's cached versions as they come. Two processes that compile different ones at once both take
    number 1, and one's index then points at the other's code. A name that follows from the version cannot clash.
    """

    def save(self, key: object, data: object) -> None:
        name = self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
        with suppress(OSError):  # a full disk only makes the next process compile again
            self._save_data(name, data)
            self._save_index({**self._load_index(), key: name})


def _shareable(dispatcher: Any) -> Any:
    """Patch a kernel's disk cache to use `_SharedFiles`, to expire when `lanes` changes, and to announce a miss.

    If numba's internals are not as expected, the kernel is returned as it is.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    files: Any = getattr(cache, "_cache_file", None)
    if type(files) is IndexDataCacheFile and all(hasattr(files, name) for name in _INTERNALS):
        files.__class__, files._source_stamp = _SharedFiles, (files._source_stamp, _LANES)
        cache.load_overload = partial(
            _load_or_announce, cache, f"{dispatcher.__module__.rpartition('.')[2]}.{dispatcher.__name__}"
        )
    return dispatcher


def _load_or_announce(cache: Any, name: str, signature: object, context: object) -> Any:
    """Load a compiled kernel from its cache.

    If it is not there, tell the `before_compiling` listeners and return None.
    """
    if (loaded := _load(cache, signature, context)) is None:
        for listener in before_compiling:
            listener(name)
    return loaded


def _load(cache: Any, signature: object, context: object) -> Any:
    """Load a compiled kernel from its cache, or return None, without starting numba's compiler.

    numba's own way first imports all that it needs to compile, which takes longer than loading every kernel.
    """
    with suppress(OSError, AttributeError, ImportError):
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return cache._load_overload(signature, context)
    return type(cache).load_overload(cache, signature, context)


def _writable(folder: Path) -> bool:
    """Make the folder if need be, and say whether a file can be created in it."""
    trial = folder / f"trial-{os.urandom(4).hex()}"
    try:
        folder.mkdir(exist_ok=True)
        trial.touch()
        trial.unlink()
    except OSError:
        return False
    return True
