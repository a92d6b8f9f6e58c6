"""Printing: results on standard output, and everything else on standard error."""

from __future__ import annotations

import json
import re
import sys
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# Control characters, and those that reorder the text around them.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BETWEEN_LOG_LINES = 5.0


def printable(text: str) -> str:
    """Text from a user's file, with whatever would steer a terminal spelled out."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(line: str = "") -> None:
    """One line of the result."""
    print(printable(line))


def tell(line: str) -> None:
    """One line of a note, a warning or an error."""
    print(printable(line), file=sys.stderr, flush=True)


def say_json(result: Any) -> None:
    print(json.dumps(result, allow_nan=False))


def say_table(rows: Sequence[Sequence[str]], left: Collection[int] = ()) -> None:
    """Rows of cells, aligned to the right but for the columns in `left`."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        aligned = [f"{cell:{'<' if index in left else '>'}{widths[index]}}" for index, cell in enumerate(row)]
        say("  ".join(aligned).rstrip())


def figure(value: float) -> str:
    """A number for people: whole where it is whole, and otherwise to two decimals or four digits."""
    if abs(value - round(value)) <= 1e-9 * min(abs(value), 1e6):
        return f"{round(value):,}"
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:#.4g}"


@contextmanager
def progress_display() -> Iterator[Callable[[str, float, str], None]]:
    """A planner's `progress` callback: a bar on a terminal, or an occasional line in a log."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
    with tqdm(total=1, bar_format=layout, delay=_SECONDS_BEFORE_BAR, leave=False, miniters=0) as bar:

        def advance(stage: str, share: float, status: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.set_postfix_str(status, refresh=False)
            bar.update(min(max(share, 0), 1) - bar.n)

        yield advance


def _progress_lines() -> Callable[[str, float, str], None]:
    due = time.monotonic() + 2 * _SECONDS_BEFORE_BAR

    def log(stage: str, share: float, status: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES
            tell(f"{stage}: {share:.0%}" + (f", {status}" if status else ""))

    return log
