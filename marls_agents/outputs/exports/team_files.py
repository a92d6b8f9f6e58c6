"""A file for each agent: `F.yaml` stands for `F.0.yaml`, `F.1.yaml` and so on."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from marls_envs.common.files import PathLike, atomic_write

_OPEN_AT_ONCE = 100


def agent_file(path: PathLike, agent: int | str) -> Path:
    return Path(path).with_suffix(f".{agent}{Path(path).suffix}")


def existing_files(path: PathLike) -> dict[int, Path]:
    """Those that are there already, by agent."""
    name = Path(path)
    pattern = re.compile(rf"{re.escape(name.stem)}\.(0|[1-9][0-9]*){re.escape(name.suffix)}", re.IGNORECASE)
    try:
        agents = sorted({int(match[1]) for match in map(pattern.fullmatch, os.listdir(name.parent)) if match})
    except OSError:
        return {}
    # The file system decides whether case matters.
    return {agent: file for agent in agents if (file := agent_file(path, agent)).exists()}


def begins_with(file: Path, header: str) -> bool:
    if not (file.is_file() and os.access(file, os.R_OK)):
        return False
    with file.open("rb") as stream:
        return stream.read(200).removeprefix(b"\xef\xbb\xbf").startswith(header.encode())


def write_together(texts: Mapping[Path, str]) -> None:
    """The files take their places once all are written, so that a full disk leaves no mix of two plans."""
    files = list(texts)
    for first in range(0, len(files), _OPEN_AT_ONCE):
        with ExitStack() as drafts:
            for file in files[first : first + _OPEN_AT_ONCE]:
                stream = drafts.enter_context(atomic_write(file))
                stream.write(texts[file].encode())
                stream.flush()


def set_aside(file: Path) -> Path:
    """Under a name that no vehicle's software offers to load."""
    try:
        return file.replace(file.with_name(f"{file.name}.old"))
    except OSError as error:
        raise ValueError(f"cannot rename {file}, which is from an earlier plan: {error.strerror}") from None
