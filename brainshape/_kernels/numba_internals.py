"""The private parts of numba that the kernels need. A release that lacks one is refused here, before any work."""

from __future__ import annotations

import numba

from .._core.errors import BrainShapeError

try:
    from llvmlite import ir
    from numba.core import cgutils, config
    from numba.core.caching import IndexDataCacheFile
    from numba.core.codegen import get_host_cpu_features
    from numba.core.cpu import CPUTargetOptions
    from numba.core.imputils import lower_builtin
    from numba.core.typing.templates import AbstractTemplate, infer_global

    for _owner, _names in (
        (cgutils, "alloca_once do_boundscheck for_range get_or_insert_function unpack_tuple voidptr_t"),
        (config, "BOUNDSCHECK CACHE_DIR CPU_FEATURES"),
        (CPUTargetOptions, "_nrt forceinline no_cfunc_wrapper no_cpython_wrapper"),
    ):
        for _name in _names.split():
            getattr(_owner, _name)
except (ImportError, AttributeError) as error:
    raise BrainShapeError(
        f"numba {numba.__version__} lacks something that BrainShape uses ({error}). To get a release that it was "
        "tested with, install BrainShape again with pip, or reinstall its packages in Slicer."
    ) from error


def processor_features() -> str:
    """Return the instructions that numba compiles for, in LLVM's form, such as "+avx2,-avx512f"."""
    return get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES


__all__ = ["AbstractTemplate", "IndexDataCacheFile", "cgutils", "config", "infer_global", "ir", "lower_builtin"]
