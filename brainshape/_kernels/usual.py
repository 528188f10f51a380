"""The kernels that adding and labelling need, so that idle cores can compile them while the first job begins."""

from __future__ import annotations

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

before_compiling: list[Callable[[str], None]] = []
"""Each is called with a kernel's "module.name", on whichever thread needs it. It is here to spare listeners numba."""

_MOST_HELPERS = 3
# In the order of first use. An argument is a numpy type code, and for an array its number of axes.
USUAL = (
    ("sampling._sample", "i8 i8 u1:3 f4:4 f4:2 i4:3 f4 f4:3"),
    ("filters._smooth", "i8 i8 f4:4 f4:1 f4:4"),
    ("convolution._convolve", "i8 i8 f4:4 f4:2 f4:1 i8 i8 f4 f4:4"),
    ("sampling._sample_labels", "i8 i8 u2:3 f4:4 f4:2 i4:3 u2:3"),
    ("filters._halve", "i8 i8 u1:3 u1:3"),
    ("moments.affine_moments", "f4:2 f4:1 f4:2 f4:4"),
    ("edges._diffuse", "i8 i8 f4:3 u1:3 f4 f4:3"),
    ("edges._magnitude", "i8 i8 f4:3 f4:3"),
    ("edges._mark_maxima", "i8 i8 f4:3 f4:3 b1:3 f4 f4 u1:3"),
    ("edges._promote", "u1:1 i8 i8 i8:1 i8:1"),
    ("edges._level_set_shape", "i8 i8 f4:3 i2:2 f4:2"),
    ("warp._pack", "i8 i8 u1:3 u2:3"),
    ("warp._warp_halfway", "i8 i8 u2:3 u2:3 f4:3 f4:4 i4:3 f4:4"),
    ("correlation._force", "i8 i8 f4:4 u1:3 i4:3 f4 f4:4"),
    ("fields._step", "i8 i8 f4:4 f4:4 f4:3 f4:1 f4:4"),
    ("fields._find_steep", "i8 i8 f4:4 f4 b1 u1:3 u1:3"),
    ("fields._relax", "f4:4 u1:3 u1:3"),
    ("sampling._sample", "i8 i8 f4:3 f4:4 f4:2 i4:3 f4 f4:3"),
    ("crossing._interleave", "i8 i8 i2:4 i2:4"),
    ("crossing._cross", "i8 i8 i2:4 f4 f4:3 i4:3 f4:4 f4:4"),
    ("sampling._carry", "i8 i8 u1:3 u2:3 f4:1 f4:1 i4:3 f4 f4:3 u2:3"),
    ("neighbours._touch", "u2:1 u1:1 b1:1 i8:1 i8:1 i8:1"),
    ("votes._keep_best", "i8 i8 u1:1 f4:1 u1:1 b1 u1:1 f4:1"),
    ("votes._add_patches", "i8 i8 f4:3 f4:3 u2:3 u2:1 i8:2 f4:1 f4 f4 u2:2 f4:2"),
    ("votes._add", "i8 i8 u2:1 u2:1 i8:2 f4:1 u2:2 f4:2"),
    ("votes._lead", "i8 i8 u2:2 f4:2 u2:2 f4:2"),
    ("neighbours._support", "i8 i8 i4:2 i4:3 f4:3 u2:2 f4:2 u2:2 f4:2 i4:2 f4 u2:2 f4:3"),
    ("election._elect", "i8 i8 u2:2 f4:2 i4:3 f8:2 f8:2 f8:1 u2:3 f4:3"),
)


def start_helpers(threads: int) -> None:
    """Start processes that compile the USUAL kernels into the cache, since numba compiles on one thread at a time.

    They work from the end of the list, and the job meets them.
    """
    count = min(threads - 1, _MOST_HELPERS)
    for n in range(count):
        code = (
            f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import compile_share; compile_share({n}, {count})"
        )
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with suppress(OSError):
            windowless = getattr(subprocess, "CREATE_NO_WINDOW", 0)
            helper = subprocess.Popen([sys.executable, "-c", code, *sys.path], creationflags=windowless, **silent)
            atexit.register(helper.wait)
            atexit.register(helper.kill)


def compile_share(first: int, step: int) -> None:
    """Compile every `step`-th of the USUAL kernels, counted from the end, for as long as the parent process lives."""
    parent = os.getppid()
    gc.disable()
    for name, arguments in USUAL[::-1][first::step]:
        if os.getppid() == parent:
            dispatcher, signature = kernel_and_types(name, arguments)
            dispatcher.compile(signature)


def kernel_and_types(name: str, arguments: str) -> tuple[Any, tuple[Any, ...]]:
    """Return the kernel that an entry of USUAL names, and numba's types of its arguments."""
    import numba
    import numpy as np

    module, function = name.split(".")
    parts = (argument.partition(":") for argument in arguments.split())
    examples = (np.zeros((2,) * int(axes or 0), code)[()] for code, _, axes in parts)
    return getattr(import_module(f"{__package__}.{module}"), function), tuple(map(numba.typeof, examples))
