"""Compiling a part of a kernel for inlining.

numba optimises each part and makes machine code for it, and does both again in every caller. A part that
calls others leaves that to its kernel, which saves a quarter of the time that a deep kernel takes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler


class _ForInlining(codegen.JITCodeLibrary):
    _for_callers: Any = None

    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for kept, own in zip(self._for_callers.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                if own.linkage.name == "external":
                    kept.linkage = "linkonce_odr"  # two parts of one kernel may each bring a copy
                own.linkage = "available_externally"  # for which LLVM makes no machine code

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers or super()._get_module_for_linking()


class _InliningCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _ForInlining(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def inlined(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit` with these options, for a function that only compiled code calls."""
    inner: dict[str, Any] = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    if any(hasattr(function.__globals__.get(name), "py_func") for name in function.__code__.co_names):
        inner["pipeline_class"] = _InliningCompiler
    return numba.njit(**options, **inner)(function)
