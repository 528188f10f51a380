"""A small change to a loop can cost it its vector instructions, and most of its speed, with the same results."""

import re

import numba
import pytest
from numba import float32, uint64

from brainshape._kernels import filters

F1 = float32[::1]


@pytest.mark.skipif(bool(numba.config.BOUNDSCHECK or numba.config.DISABLE_JIT), reason="numba is set up to debug")
def test_the_filters_loop_uses_vectors():
    """The other hot kernels are written in lanes, so do not depend on the compiler for that."""
    signature, kernel = (F1, F1, F1, uint64[:, ::1]), filters._add_taps
    options = {name: kernel.targetoptions[name] for name in ("fastmath", "error_model", "nogil")}
    code = numba.njit(signature, **options)(kernel.py_func).inspect_llvm(signature)  # cached code cannot be inspected
    assert re.search(r"fmul [a-z ]*<\d+ x float>", code)
