"""Where the kernels of an installed marls are cached: outside its folder, which a reinstall may empty.

A kernel takes in constants and subkernels from other files, so its entry is stamped with all the installed
sources. In a working copy, where any edit would then cost everything, numba's own rules apply.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, sigutils

_PACKAGES = Path(__file__).resolve().parents[2]
_PLACES = "UserProvided", "UserWide", "InTree"


@cache
def _installed_sources() -> str | None:
    """A digest of the hashes that the installer recorded for our modules. None if they were not installed."""
    records = [path.read_text(encoding="utf-8") for path in _PACKAGES.glob("marls-*.dist-info/RECORD")]
    lines = sorted(line for record in records for line in record.splitlines())
    ours = [line for line in lines if line.startswith("marls_") and ".py,sha" in line]
    return hashlib.sha256("\n".join(ours).encode()).hexdigest() if ours else None


@cache
def _digest_of(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _ByContent:
    _py_file: str

    def get_source_stamp(self) -> Any:
        return _installed_sources(), _digest_of(self._py_file)


def _by_content(name: str) -> type:
    usual = getattr(caching, name, None) or getattr(caching, f"_{name}")  # as numba 0.61 calls it
    return type(f"_{name}ByContent", (_ByContent, usual), {})


class _Locating(caching.CompileResultCacheImpl):
    """In `NUMBA_CACHE_DIR`, or else in the user's cache folder, or else beside the source."""

    _locator_classes: Any = tuple(_by_content(f"{place}CacheLocator") for place in _PLACES)


before_compiling: list[Callable[[Any, Any], None]] = []
"""Each is told of a kernel and the types for which it is not in the cache, and may put it there."""


class _KernelCache(caching.FunctionCache):
    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)
        if found is None and before_compiling:
            for listener in before_compiling:
                listener(self._kernel, sig)
            found = super().load_overload(sig, target_context)
        # Two processes that save one kernel for different types at once can choose the same file.
        return found if found and found.signature.args == sigutils.normalize_signature(sig)[0] else None


class _InstalledCache(_KernelCache):
    _impl_class: Any = _Locating


def cache_on_disk(compiled: Any) -> None:
    """Keep what a numba function compiles. It raises RuntimeError if there is nowhere to write."""
    compiled._cache = (_KernelCache if _installed_sources() is None else _InstalledCache)(compiled)
