"""The text files of a mission. Where each agent has one, `F.yaml` stands for `F.0.yaml`, `F.1.yaml`..."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from marls_envs.common.files import PathLike, atomic_write

_OPEN_AT_ONCE = 100


def decimal(number: float, places: int) -> str:
    """A number that is never in exponent form, which some readers take for text, and never minus zero."""
    text = f"{round(float(number), places) + 0.0:.{places}f}".rstrip("0")
    return f"{text}0" if text.endswith(".") else text


def agent_file(path: PathLike, agent: int) -> Path:
    return Path(path).with_suffix(f".{agent}{Path(path).suffix}")


def existing_files(path: PathLike) -> dict[int, Path]:
    """The agents' files that are there already."""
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
    """Put the files in place once all are written, so that a full disk leaves no mix of two plans."""
    files = list(texts)
    for first in range(0, len(files), _OPEN_AT_ONCE):
        with ExitStack() as drafts:
            for file in files[first : first + _OPEN_AT_ONCE]:
                stream = drafts.enter_context(atomic_write(file))
                stream.write(texts[file].encode())
                stream.flush()


def set_aside(file: Path) -> Path:
    """Rename a file so that no vehicle's software offers to load it."""
    try:
        return file.replace(file.with_name(f"{file.name}.old"))
    except OSError as error:
        raise ValueError(f"cannot rename {file}, which is from an earlier plan: {error.strerror}") from None
