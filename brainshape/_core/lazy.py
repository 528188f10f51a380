"""Attributes that are computed, and large libraries that are imported, on first use."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """Python 3.11's holds one lock for all instances, so threads that work on different scans would take turns."""

        def __init__(self, function: Any) -> None:
            self.function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.function.__name__, self.function(instance))


class _LazyModule:
    """Stands for a module, and imports it when one of its attributes is first asked for.

    It is not importlib's LazyLoader, which two threads cannot share before Python 3.12.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


# Importing these takes as long as a search, which needs none.
if TYPE_CHECKING:
    import SimpleITK as sitk
    from scipy import ndimage, sparse, special, stats
else:
    sitk = _LazyModule("SimpleITK")
    ndimage, sparse, special, stats = (_LazyModule(f"scipy.{one}") for one in ("ndimage", "sparse", "special", "stats"))

__all__ = ["cached_property", "ndimage", "sitk", "sparse", "special", "stats"]
