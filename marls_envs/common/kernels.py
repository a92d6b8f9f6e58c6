"""How marls does its arithmetic: compiled, on one thread, and so repeatably."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from marls_envs.common.compiling import CompileNotice
from marls_envs.common.kernel_cache import cache_on_disk
from marls_envs.common.subkernels import inlined

# Sums may be reordered so that they vectorise; infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_CACHE_LINE = 64

_NOTICE = CompileNotice()
event.register("numba:compile", _NOTICE)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk wherever there is a writable place.

    A kernel calls only kernels of its own file: the cache does not notice changes in another.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # a read-only install and no writable home
            cache_on_disk(compiled)
    _NOTICE.kernels.add(compiled)
    return compiled


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, which allocates nothing and cannot be called from Python.

    It is compiled into its callers and counts no references, so passing it many arrays costs nothing.
    """
    return inlined(function, _OPTIONS)


def _prefetching(typing: Any, array: Any, row: Any, first: Any, count: Any) -> Any:
    size, whole = array.dtype.bitwidth // 8, numba.int64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte, flag, index = ir.IntType(8).as_pointer(), ir.IntType(32), ir.IntType(64)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, flag, flag, flag])
        )
        table = context.make_array(array)(context, builder, values[0])
        entry = numba.core.cgutils.get_item_pointer(context, builder, array, table, values[1:3])
        start = builder.bitcast(entry, byte)
        end = builder.add(builder.mul(values[3], index(size)), index(_CACHE_LINE - size))
        with numba.core.cgutils.for_range_slice(builder, index(0), end, index(_CACHE_LINE)) as (offset, _):
            builder.call(hint, [builder.gep(start, [offset]), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return numba.void(array, whole, whole, whole), generate


prefetch: Any = intrinsic(_prefetching)
"""In a kernel, `prefetch(table, row, first, count)` starts to fetch that part of a row into the cache."""


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """sum(first * second). BLAS would round it differently for each number of threads."""
    return float(np.einsum("i,i->", first.ravel(), second.ravel()))
