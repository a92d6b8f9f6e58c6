"""Writing files so that a crash never leaves half of one."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    draft = _draft_beside(target)
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if draft.exists():
            draft.unlink()


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Fail now, before the work, if an output is unwritable, is an input, or is named twice."""
    sources = [Path(source) for source in inputs if Path(source).exists()]
    taken: set[Path] = set()
    for path in filter(None, outputs):
        target = Path(path).resolve()
        if target in taken:
            raise ValueError(f"{path} is named for two outputs")
        taken.add(target)
        if target.exists():
            if any(target.samefile(source) for source in sources):
                raise ValueError(f"{path} is an input: choose another name for the output")
            if not target.is_file():
                raise ValueError(f"cannot write {path}: it is not an ordinary file")
            if not os.access(target, os.W_OK):
                raise ValueError(f"cannot write {path}: it is read-only")
        draft = _draft_beside(target)
        try:
            draft.touch()
            draft.unlink()
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from error


def _draft_beside(target: Path) -> Path:
    return target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.part"
