"""A small change to a loop can cost it its vector instructions, and most of its speed, with the same results."""

import re

import numba
import pytest
from numba import float32, int32, int64, uint8, uint32, uint64

from brainshape._kernels import correlation, filters, warp

F1, F3, F4, SPANS = float32[::1], float32[:, :, ::1], float32[:, :, :, ::1], int32[:, :, ::1]
PACKED = uint32[:, :, ::1]
# Each pattern is an operation that only the kernel's costliest loops have.
HOT_LOOPS = [
    (filters._add_taps, (F1, F1, F1, uint64[:, ::1]), [r"fmul [a-z ]*<\d+ x float>"]),
    (
        warp._warp_halfway,
        (int64, int64, PACKED, PACKED, F3, F4, SPANS, F4),
        [r"fptosi <\d+ x float>", r"lshr <\d+ x i(32|64)>"],
    ),
    (
        correlation._force,
        (int64, int64, F4, uint8[:, :, ::1], SPANS, float32, F4),
        [r"fdiv [a-z ]*<\d+ x float>", r"llvm\.fabs\.v\d+f32"],
    ),
]


@pytest.mark.skipif(bool(numba.config.BOUNDSCHECK or numba.config.DISABLE_JIT), reason="numba is set up to debug")
@pytest.mark.parametrize(("kernel", "signature", "patterns"), HOT_LOOPS, ids=["smooth", "warp", "force"])
def test_hot_loops_use_vectors(kernel, signature, patterns):
    options = {name: kernel.targetoptions[name] for name in ("fastmath", "error_model", "nogil")}
    code = numba.njit(signature, **options)(kernel.py_func).inspect_llvm(signature)  # cached code cannot be inspected
    assert [pattern for pattern in patterns if not re.search(pattern, code)] == []
