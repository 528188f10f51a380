"""Where Windows differs: an open file cannot be replaced, paths are short, and its shells expand no wildcards."""

from __future__ import annotations

import ctypes
import errno
import glob
import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from ..._core.errors import InputError

T = TypeVar("T")

_WINDOWS = os.name == "nt"
_PAUSES_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)
_LONGEST_FOLDER = 247  # characters, unless long paths are turned on; a file's path may have 12 more


def patiently(action: Callable[..., T], *arguments: object) -> T:
    """Outwait another process that has the file open for a moment, as a reader or a virus scanner does."""
    for seconds in _PAUSES_SECONDS if _WINDOWS else ():
        try:
            return action(*arguments)
        except PermissionError:
            time.sleep(seconds)
    return action(*arguments)


def check_not_held(path: Path) -> None:
    """Refuse a file that could not be replaced, as when a spreadsheet has it open."""
    try:
        if _WINDOWS and path.is_file():
            patiently(path.open, "rb+").close()
    except PermissionError as error:
        raise InputError(path, "it is open in another program, or read-only", write_remedy(error)) from error


def write_remedy(error: OSError) -> str:
    if _WINDOWS and isinstance(error, PermissionError):
        return "Close any program that has it open, or choose a place that you may write to"
    longest = max(len(os.path.abspath(str(name or ""))) for name in (error.filename, error.filename2))
    if error.errno == errno.ENAMETOOLONG or (_WINDOWS and longest > _LONGEST_FOLDER):
        return "Choose a shorter path" + (", or turn on long paths in Windows" if _WINDOWS else "")
    return "Choose a place that you may write to"


def short_name(path: str) -> str:
    """The path in DOS's short names, which are mostly ASCII. A disk need not keep them, and then it stays as it is."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(1 << 15)
        if ctypes.windll.kernel32.GetShortPathNameW(path, short, len(short)):
            return short.value
    return path


def expand_wildcards(words: Iterable[str]) -> list[str]:
    """Do what other systems' shells have done already. Brackets stay as they are, since names may hold them."""

    def matches(word: str) -> list[str]:
        return sorted(glob.glob(word.replace("[", "[[]"))) if _WINDOWS and {"*", "?"} & set(word) else []

    return [found for word in words for found in matches(word) or [word]]
