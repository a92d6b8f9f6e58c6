"""Writing files so that a crash never leaves half of one.

A file is written as a hidden draft beside its target, and then renamed. The writer holds a lock on its
draft, which the system drops if the writer dies. So a later writer can tell which drafts to clear away.
"""

from __future__ import annotations

import os
import re
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]

_DRAFT = re.compile(r"\.(?P<target>.*)\.(?P<locked>marls-)?[0-9a-f]{8}\.part", re.DOTALL)
_NAME_BYTES = 200
_STALE_SECONDS = 3600
_CROWDED, _SECONDS_BETWEEN_LISTINGS = 1000, 60
_next_listing: dict[Path, float] = {}


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only once it is complete."""
    target = Path(path).resolve()
    try:
        with _draft_beside(target) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if sys.platform == "win32":  # which renames no open file; elsewhere, closing drops the lock
                stream.close()
            os.replace(stream.name, target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror or error}") from error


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
        try:
            with _draft_beside(target):
                pass
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from error


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {path}: {error.strerror}") from None
    return Path(path)


@contextmanager
def _draft_beside(target: Path) -> Iterator[BinaryIO]:
    """A new, locked draft, which is removed at the end unless it was renamed."""
    _clear_abandoned_drafts(target)
    name = os.fsencode(target.name)[:_NAME_BYTES].decode(errors="ignore")
    while True:
        draft = target.parent / f".{name}.marls-{secrets.token_hex(4)}.part"
        try:
            with open(draft, "xb") as stream:
                if sys.platform != "win32":
                    with suppress(OSError):  # where there are no locks, nobody clears drafts either
                        fcntl.flock(stream, fcntl.LOCK_EX)
                if draft.exists():  # or else it was cleared in the instant before the lock
                    yield stream
                    return
        finally:
            with suppress(OSError):
                draft.unlink()


def _clear_abandoned_drafts(target: Path) -> None:
    """In the target's whole folder, since the file of a killed writer may never be written again."""
    folder = target.parent
    if time.monotonic() < _next_listing.get(folder, 0):
        return
    try:
        names = os.listdir(folder)
    except OSError:
        return
    if len(names) > _CROWDED:
        _next_listing[folder] = time.monotonic() + _SECONDS_BETWEEN_LISTINGS
    for match in filter(None, map(_DRAFT.fullmatch, names)):
        draft = folder / match[0]
        with suppress(OSError):  # it is locked, or gone, or another user's
            ours = match["locked"] or match["target"] == target.name[:100]
            if match["locked"] and sys.platform != "win32":
                _remove_unless_locked(draft)
            elif ours and time.time() - draft.stat().st_mtime > _STALE_SECONDS:
                draft.unlink()  # the first release took no lock; Windows refuses if the file is open


def _remove_unless_locked(draft: Path) -> None:
    descriptor = os.open(draft, os.O_WRONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        draft.unlink()
    finally:
        os.close(descriptor)
