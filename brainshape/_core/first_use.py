"""How a program learns that a kernel must be compiled, without importing numba to ask."""

from __future__ import annotations

from collections.abc import Callable

before_compiling: list[Callable[[str], None]] = []
"""Each is called with the kernel's "module.name", on whichever thread needs it."""
