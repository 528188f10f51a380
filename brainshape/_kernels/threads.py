"""How kernels are compiled and spread over threads.

Kernels are serial, release the GIL, and take a range of planes. Against `prange` this compiles several times faster,
is safe to call from several threads at once, and loads no OpenMP or TBB beside Slicer's. Each plane is computed the
same way whichever thread gets it, so results do not depend on the thread count.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numba

from .._core.thread_budget import thread_count, thread_limit
from .compiling import cached_jit

T = TypeVar("T")
R = TypeVar("R")

# Every fast-math licence but those that assume away NaN and infinity.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
kernel: Any = cached_jit(nogil=True, no_cfunc_wrapper=True, fastmath=_FAST_MATH, error_model="numpy")
# The cache notices a change only in a kernel's own file and in `lanes`, so a kernel calls no helper from another one.
# LLVM inlines a helper that is compiled once; numba's own inlining would compile it again for each call.
# A helper makes no array, so need not count references, which takes atomic instructions.
_HELPER = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
inline: Any = numba.njit(**_HELPER, fastmath=_FAST_MATH, error_model="numpy")

_local = threading.local()


def _pool(workers: int) -> ThreadPoolExecutor:
    """Return the calling thread's own pool, so that items that run side by side each get their share of the cores."""
    key = workers, os.getpid()  # a forked child inherits the pool but not its threads
    if getattr(_local, "key", None) != key:
        _local.key, _local.pool = key, ThreadPoolExecutor(workers, thread_name_prefix="brainshape")
    return _local.pool


def over_planes(function: Callable[..., Any], planes: int, *arguments: Any) -> None:
    """Call `function(first, last, *arguments)` for ranges that together cover `planes`."""
    threads = min(allowed := thread_count(), planes)
    if threads <= 1:
        function(0, planes, *arguments)
        return
    pieces = min(planes, 3 * threads)  # several each, as planes at the ends hold less anatomy
    todo, call = iter(range(pieces)), [function, *arguments]

    def work() -> None:
        for piece in todo:
            call[0](planes * piece // pieces, planes * (piece + 1) // pieces, *call[1:])

    helpers = [_pool(allowed - 1).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
        call.clear()  # the pool holds `work` until its thread next runs, and must not keep the arrays alive
    for helper in started:
        helper.result()


def at_once(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map a function over a few items side by side, with the threads shared among them.

    Otherwise the numpy between kernels would run on one core.
    """
    results: dict[int, R] = {}
    share = max(thread_count() // len(items), 1)

    def run(first: int, last: int) -> None:
        with thread_limit(share):
            results.update((n, function(items[n])) for n in range(first, last))

    if share == 1:
        over_planes(run, len(items))
    else:  # the caller's own pool must stay free for the kernels of the item that it runs itself
        with ThreadPoolExecutor(len(items)) as pool:
            list(pool.map(lambda n: run(n, n + 1), range(len(items))))
    return [results[n] for n in range(len(items))]
