"""The files of a mission. `F.yaml` stands for `F.AGENT.yaml`, and `F.plan` for `F.AGENT.SORTIE.plan`.

There is a file for each agent, or for each sortie. QGroundControl refuses a comment in a mission, so the
notes go beside them, in `F.plan.txt`, `F.notes.txt` or `F.kmz.txt`. A file may replace an earlier mission,
but never a map or a scenario. Those of agents that are no longer in the team get the ending `.old`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

from marls_envs.common.files import PathLike, atomic_write

_OPEN_AT_ONCE = 100


def decimal(number: float, places: int) -> str:
    """A number that is never in exponent form, which some readers take for text, and never minus zero."""
    text = f"{round(float(number), places) + 0.0:.{places}f}".rstrip("0")
    return f"{text}0" if text.endswith(".") else text


def xml_text(root: ElementTree.Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def agent_file(path: PathLike, *numbers: int) -> Path:
    """The name for an agent's number, or for that and its sortie's."""
    return Path(path).with_suffix("".join(f".{number}" for number in numbers) + Path(path).suffix)


def existing_files(path: PathLike) -> dict[tuple[int, ...], Path]:
    """The agents' and the sorties' files that are there already, by their numbers."""
    name = Path(path)
    numbers = r"((?:\.(?:0|[1-9][0-9]*)){1,2})"
    pattern = re.compile(re.escape(name.stem) + numbers + re.escape(name.suffix), re.IGNORECASE)
    try:
        matches = filter(None, map(pattern.fullmatch, os.listdir(name.parent)))
    except OSError:
        return {}
    found = sorted({tuple(map(int, match[1][1:].split("."))) for match in matches})
    # The file system decides whether case matters.
    return {each: file for each in found if (file := agent_file(path, *each)).exists()}


def is_mission(file: Path, mark: str) -> bool:
    """Whether the file's first bytes match the regular expression `mark`."""
    if not (file.is_file() and os.access(file, os.R_OK)):
        return False
    with file.open("rb") as stream:
        return bool(re.match(mark.encode(), stream.read(200).removeprefix(b"\xef\xbb\xbf"), re.DOTALL))


def write_together(texts: Mapping[Path, str | bytes]) -> None:
    """Put the files in place once all are written, so that a full disk leaves no mix of two plans."""
    files = list(texts)
    for first in range(0, len(files), _OPEN_AT_ONCE):
        with ExitStack() as drafts:
            for file in files[first : first + _OPEN_AT_ONCE]:
                stream = drafts.enter_context(atomic_write(file))
                stream.write(text.encode() if isinstance(text := texts[file], str) else text)
                stream.flush()


def set_aside(file: Path) -> Path:
    """Rename a file so that no vehicle's software offers to load it."""
    try:
        return file.replace(file.with_name(f"{file.name}.old"))
    except OSError as error:
        raise ValueError(f"cannot rename {file}, which is from an earlier plan: {error.strerror}") from None
