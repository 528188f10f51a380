"""Search, register and label brain MRIs from a few labelled scans.

The names in `__all__` are the whole public interface. Wherever a scan, labels or a mask is taken, give a path, an
`Image` or a `LabelMap`, or a nibabel or SimpleITK image. The examples run in the folder that `demo` leaves.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from ._core.version import VERSION as __version__

# Loaded on first use, so that importing the package, as Slicer does at start-up, loads no numba.
_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="ascii")
_HOME_OF = {name: home for home, name in re.findall(r"^from (\S+) import (\w+)", _STUB, re.MULTILINE)}
__all__ = ["__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name], __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
