"""Ignoring a library's warnings about a file, in a way that threads can share."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring_warnings_of(package: str) -> Iterator[None]:
    """Add one filter for this package's warnings, and take that one out again at the end.

    `warnings.catch_warnings` puts back the whole list as it found it, with whatever another thread had in it just then.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", None, Warning, re.compile(rf"{package}\b"), 0))
    try:
        yield
    finally:
        with suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)
