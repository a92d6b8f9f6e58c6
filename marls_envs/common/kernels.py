"""How marls does its arithmetic: compiled, on one thread, and so repeatably."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Sums may be reordered so that they vectorise; infinities keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_INNER: dict[str, Any] = {
    "forceinline": True,
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and cache on disk wherever there is a writable place.

    A kernel calls only kernels of its own file: the cache does not notice changes in another.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install and no writable home
        return numba.njit(**_OPTIONS)(function)


def subkernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel, which allocates nothing and cannot be called from Python.

    It is compiled into its callers and counts no references, so passing it many arrays costs nothing.
    """
    return numba.njit(**_OPTIONS, **_INNER)(function)


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """sum(first * second). BLAS would round it differently for each number of threads."""
    return float(np.einsum("i,i->", first.ravel(), second.ravel()))
