"""The container of everything that marls stores: a zip of one JSON tree and plain arrays.

Plans and checkpoints are such zips. `header.json` has the keys `format`, `version` and `content`. Within
`content`, `{"$array": "3.npy"}` stands for an array, and `{"$csr": [data, indices, indptr], "shape": [rows,
columns]}` for a sparse matrix. Nothing in it is ever executed.
"""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from marls_envs.common.files import PathLike, atomic_write
from marls_envs.common.limits import TooLargeError, check_memory

Loaded = TypeVar("Loaded")

_HEADER = "header.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
    OSError,
)


class _WrongFileError(ValueError):
    pass


def write_archive(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Store a tree of dicts, lists, scalars, arrays and sparse matrices, atomically."""
    arrays: dict[int, tuple[str, np.ndarray]] = {}

    def encode(node: Any) -> Any:
        if isinstance(node, np.ndarray):
            return {"$array": arrays.setdefault(id(node), (f"{len(arrays)}.npy", node))[0]}
        if sparse.issparse(node):
            node = node.tocsr()
            return {"$csr": encode([node.data, node.indices, node.indptr]), "shape": encode(node.shape)}
        if isinstance(node, dict):
            return {key: encode(value) for key, value in node.items()}
        if isinstance(node, list | tuple):
            return [encode(value) for value in node]
        return node.item() if isinstance(node, np.generic) else node

    header = json.dumps({"format": kind, "version": version, "content": encode(content)})
    with (
        atomic_write(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_HEADER, "w", force_zip64=True) as member:
            member.write(header.encode())
        for name, array in arrays.values():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def kind_of_archive(path: PathLike) -> str | None:
    """What a file says that it holds. None if it cannot be read, for which `read_archive` has the reason."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(_HEADER) as header:
            return str(json.loads(header.read(256).partition(b",")[0] + b"}")["format"])
    except _DAMAGE:
        return None


def read_archive(
    path: PathLike, kind: str, newest: int, build: Callable[[dict[str, Any], int], Loaded]
) -> Loaded:
    """`build(content, version)`. Whatever is wrong with the file becomes a ValueError that names it."""
    try:
        stream = open(path, "rb")  # noqa: SIM115  (a missing file is not a damaged one)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    try:
        with stream, zipfile.ZipFile(stream) as archive:
            check_memory(
                sum(member.file_size for member in archive.infolist()),
                f"loading {path}",
                "use a larger machine",
            )
            header = json.loads(archive.read(_HEADER))
            if header["format"] != kind:
                raise _WrongFileError(f"{path} is a {str(header['format'])[:40]!r} file, not a {kind!r}")
            if header["version"] > newest:
                raise _WrongFileError(
                    f"{path} is from a newer marls (format version {header['version']}; this one reads up to "
                    f"{newest}): upgrade marls"
                )
            return build(_decode(header["content"], archive, {}), header["version"])
    except (_WrongFileError, TooLargeError):
        raise
    except _DAMAGE as error:
        with open(path, "rb") as stream:
            if stream.read(100).lstrip().startswith(b"{") and str(path).lower().endswith(".plan"):
                raise ValueError(
                    f"{path} looks like a mission for QGroundControl, and is not a {kind} file"
                ) from None
        raise ValueError(f"{path} is truncated, damaged, or not a {kind} file ({error})") from None


def _decode(node: Any, archive: zipfile.ZipFile, loaded: dict[str, Any]) -> Any:
    if isinstance(node, list):
        return [_decode(value, archive, loaded) for value in node]
    if not isinstance(node, dict):
        return node
    if "$array" not in node and "$csr" not in node:
        return {key: _decode(value, archive, loaded) for key, value in node.items()}
    key = json.dumps(node)
    if key not in loaded:
        if "$array" in node:
            loaded[key] = _read_array(archive, node["$array"])
        else:
            loaded[key] = sparse.csr_array(
                tuple(_decode(node["$csr"], archive, loaded)), shape=tuple(node["shape"])
            )
            loaded[key].check_format()
    return loaded[key]


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} claims the shape {shape}, which is not what it holds")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
