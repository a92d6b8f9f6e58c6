"""Where the kernels of an installed marls are cached: outside its folder, which a reinstall may empty.

A kernel takes in constants and subkernels from other files, so its entry is stamped with all the installed
sources. In a working copy, where any edit would then cost everything, numba's own rules apply.
"""

from __future__ import annotations

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGES = Path(__file__).resolve().parents[2]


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


class _Named(_ByContent, caching.UserProvidedCacheLocator):
    """In `NUMBA_CACHE_DIR`."""


class _UserWide(_ByContent, caching.UserWideCacheLocator):
    """In the user's cache folder."""


class _BesideTheSource(_ByContent, caching.InTreeCacheLocator):
    """For a user without a home."""


class _Locating(caching.CompileResultCacheImpl):
    _locator_classes = [_Named, _UserWide, _BesideTheSource]  # noqa: RUF012


class _InstalledCache(caching.FunctionCache):
    _impl_class = _Locating


def cache_on_disk(compiled: Any) -> None:
    """Keep what a numba function compiles. It raises RuntimeError if there is nowhere to write."""
    if _installed_sources() is None:
        compiled.enable_caching()
    else:
        compiled._cache = _InstalledCache(compiled.py_func)
