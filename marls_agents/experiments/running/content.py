"""A digest of all that a Python value holds, the user's code included.

A function counts with its bytecode, defaults, closure and the globals that it names; a class with its
members; an object with what pickle would keep of it. Installed libraries count by name alone. So equal
digests mean equal behaviour, unless the code reads something outside the program, such as a file.
"""

from __future__ import annotations

import copyreg
import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property, reduce
from importlib.machinery import ExtensionFileLoader
from pathlib import Path
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted
from scipy import sparse

from marls_agents.experiments.running.released_names import released_name, released_type
from marls_envs import Reward, TeamMDP

OUR_PACKAGES = "marls_envs", "marls_agents"

_HEAP_TYPE = 1 << 9  # the flag of a class that was made at run time
_ATOMS = {type(None), type(...), bool, int, float, complex, str, bytes}
_LOOKS_UP_CODE = {"eval", "exec", "globals", "__import__"}
_CODE_FIELDS = (
    "code consts names varnames freevars cellvars argcount posonlyargcount kwonlyargcount exceptiontable"
)
_SHARED_GENERATORS = random.random.__self__, np.random.random.__self__  # type: ignore[attr-defined]


class Content(NamedTuple):
    """A value's digest, or None if it cannot be told from others, and then `obstacle` says why.

    modules, classes: those of the user's whose code it reaches.
    """

    digest: str | None
    modules: frozenset[str]
    obstacle: str = ""
    classes: tuple[type, ...] = ()


def content_of(value: Any, own_module: str = "") -> Content:
    """Digest a value. The package of `own_module` counts as the user's even if it is installed."""
    hasher = _Hasher(own_module.partition(".")[0])
    try:
        hasher.add(value)
    except Exception as error:  # the user's own __reduce__ may raise anything
        return Content(None, frozenset(hasher.modules), str(error)[:200] or type(error).__name__)
    return Content(hasher.hash.hexdigest()[:32], frozenset(hasher.modules), classes=tuple(hasher.classes))


def is_ours(definition: Any) -> bool:
    return definition.__module__.partition(".")[0] in OUR_PACKAGES


def is_found_by_name(definition: Any) -> bool:
    """Whether its module and qualified name lead to this very object."""
    try:
        module = sys.modules[definition.__module__]
        return reduce(getattr, definition.__qualname__.split("."), module) is definition
    except (AttributeError, KeyError):
        return False


class _Hasher:
    """Feeds a value and all its parts to SHA-256. Any change in what is fed orphans stored runs."""

    def __init__(self, own_package: str) -> None:
        self.hash = hashlib.sha256()
        self.modules: set[str] = set()
        self.classes: list[type] = []
        self._own_package = own_package
        self._seen: dict[int, tuple[int, Any]] = {}  # holding a value keeps its address from being reused

    def add(self, value: Any) -> None:
        kind = released_type(value)
        if kind in _ATOMS or isinstance(value, np.dtype):
            self.hash.update(f"{value!a};".encode())
        elif id(value) in self._seen:
            self.hash.update(f"@{self._seen[id(value)][0]};".encode())
        else:
            if not isinstance(value, tuple | frozenset | CodeType | MethodType | np.generic):
                self._seen[id(value)] = len(self._seen), value
            name = released_name(kind)[1].rpartition(".")[2] if is_ours(kind) else kind.__name__
            self.hash.update(f"{name}(".encode())
            for part in self._parts(value):
                self.add(part)
            self.hash.update(b")")

    def _parts(self, value: Any) -> Any:
        kind = type(value)
        if kind in (list, tuple):
            return value
        if kind in (dict, MappingProxyType):
            return list(value.items())
        if kind in (set, frozenset):
            return sorted(value, key=self._sort_key)
        if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            return value.dtype, value.shape, hashlib.sha256(np.ravel(value).view(np.uint8).data).digest()
        if sparse.issparse(value):
            entries = value.tocoo()
            return value.shape, np.array(entries.coords, np.int64), entries.data.copy()
        if (torch := sys.modules.get("torch")) and torch.is_tensor(value):  # its pickle holds an address
            return str(value.dtype), value.numpy(force=True)
        return self._parts_of_code(value) or self._parts_of_object(value)

    def _parts_of_code(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return [getattr(value, f"co_{field}") for field in _CODE_FIELDS.split()]
        if isinstance(value, FunctionType):
            return list(self._parts_of_function(value))
        if isinstance(value, MethodType | BuiltinFunctionType):
            owner = value.__self__
            if any(owner is generator for generator in _SHARED_GENERATORS):  # every run seeds these
                return type(owner), value.__name__
            return owner, getattr(value, "__func__", None) or (value.__module__, value.__qualname__)
        if isinstance(value, ModuleType):
            return value.__name__, _body(value) if self._is_users(value.__name__) else False
        if isinstance(value, type):
            # A class that a library made for the user, as make_dataclass does, bears the library's name.
            made = not is_found_by_name(value) and value.__flags__ & _HEAP_TYPE
            if self._is_users(value.__module__) or made:
                self.classes.append(value)
                return value.__name__, value.__bases__, released_type(value), _members(value)
            return released_name(value)
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return [value.func]
        if is_jitted(value):
            return [value.py_func]
        # What staticmethod, classmethod and lru_cache wrap.
        if type(value).__module__ in ("builtins", "functools") and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        return None

    def _parts_of_function(self, function: FunctionType) -> Iterator[Any]:
        namespace = function.__globals__
        users = self._is_users(namespace.get("__name__", "__main__"))
        if not users and is_found_by_name(function) and not self._is_users(function.__module__):
            yield released_name(function)
            return
        attributes = sorted(vars(function).items())
        yield function.__code__, function.__defaults__, function.__kwdefaults__, attributes
        for cell in function.__closure__ or ():
            try:
                yield [cell.cell_contents]
            except ValueError:  # it is not assigned yet
                yield None
        if users:
            yield from self._named_by(function.__code__, namespace)
        else:
            yield namespace["__name__"]

    def _named_by(self, code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
        """The globals that `code` reads, and the user's modules that it imports."""
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            name = step.argval if step.opcode in dis.hasname else ""
            reads_global = step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            if name == "import_module" or (reads_global and name in _LOOKS_UP_CODE):
                raise ValueError(f"{code.co_name} finds code by {name}()")
            if reads_global and name in namespace and not _is_dunder(name):
                yield name, namespace[name]
            elif step.opname == "IMPORT_NAME":
                level, members = steps[index - 2].argval, steps[index - 1].argval
                module = importlib.util.resolve_name("." * level + name, namespace.get("__package__"))
                if self._is_users(module):
                    with suppress(ImportError):  # it may be optional
                        yield __import__(module, fromlist=members or ())
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from self._named_by(constant, namespace)

    def _parts_of_object(self, value: Any) -> Any:
        kind = type(value)
        if is_ours(kind) and dataclasses.is_dataclass(value):  # a new, unset field makes no other problem
            fields = [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
            return kind, [(name, entry) for name, entry in fields if entry is not None]
        reducer: Any = copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):  # a compiled function or a singleton, which its module settles
            return sys.modules[getattr(value, "__module__", None) or kind.__module__], reduced
        build, arguments, state, entries, pairs = (*reduced, None, None, None)[:5]
        if type(state) is dict:
            state = list(_without_caches(kind, state).items())
        elif isinstance(value, Reward) and type(state) is tuple and state and type(state[0]) is dict:
            state = _without_caches(kind, state[0]), *state[1:]  # the rest is its slots
        return kind, build, arguments, state, list(entries or ()), list(pairs or ())

    def _sort_key(self, value: Any) -> bytes:
        hasher = _Hasher(self._own_package)
        hasher.add(value)
        return hasher.hash.digest()

    def _is_users(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in OUR_PACKAGES or (package in sys.stdlib_module_names and _is_installed(package)):
            return False
        if package == self._own_package or not _is_installed(package):
            self.modules.add(module)
            return True
        return False


def is_our_cache(kind: type, name: Any) -> bool:
    """Whether we keep that attribute only to save work. It comes with use, and tells nothing new."""
    if name == "_agreement" and issubclass(kind, Reward):  # see marls_envs.model.inheritance
        return True
    if name == "origin" and issubclass(kind, TeamMDP):  # no part of the model
        return True
    member = getattr(kind, str(name), None)
    return isinstance(member, cached_property) and is_ours(member.func)


def _without_caches(kind: type, attributes: dict[Any, Any]) -> dict[Any, Any]:
    return {name: entry for name, entry in attributes.items() if not is_our_cache(kind, name)}


def _body(module: ModuleType) -> Any:
    if isinstance(loader := getattr(module, "__loader__", None), ExtensionFileLoader):
        return hashlib.sha256(Path(loader.path).read_bytes()).digest()
    return [(name, entry) for name, entry in sorted(vars(module).items()) if not _is_dunder(name)]


def _members(kind: type) -> list[tuple[str, Any]]:
    """A class's members, without what Python records about it, which differs between processes."""
    return [
        (name, member)
        for name, member in sorted(vars(kind).items())
        if name != "_abc_impl"
        and (callable(member) or isinstance(member, classmethod) or not _is_dunder(name))
        and not isinstance(member, MemberDescriptorType | GetSetDescriptorType)
    ]


def _is_dunder(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _is_installed(package: str) -> bool:
    """Whether it is part of Python, or lies among the installed libraries."""
    module = sys.modules.get(package)
    spec = importlib.util.find_spec(package) if module is None else getattr(module, "__spec__", None)
    if spec is None or package == "__main__":
        return False
    if spec.origin in ("built-in", "frozen"):
        return True
    places = [spec.origin] if spec.origin else list(spec.submodule_search_locations or ())
    return bool(places) and all(map(_is_among_libraries, places))


@cache
def _is_among_libraries(place: str) -> bool:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return any(Path(place).resolve().is_relative_to(Path(folder).resolve()) for folder in folders)
