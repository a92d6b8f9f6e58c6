"""Compiling a part of a kernel for inlining alone.

numba would optimise each part and make machine code for it, do both again in every caller, and repeat all
that for each constant that the part is passed. Leaving it out halves the time that a deep kernel takes.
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
    compiled: Any = numba.njit(pipeline_class=_InliningCompiler, **options, **inner)(function)
    if compiled is not function:  # which it is under NUMBA_DISABLE_JIT
        typed = compiled.get_call_template
        compiled.get_call_template = lambda args, named: typed(tuple(map(numba.types.unliteral, args)), named)
    return compiled
