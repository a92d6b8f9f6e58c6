"""Lists, counts and users' text, as messages show them."""

from __future__ import annotations

import difflib
import re
import shlex
from collections.abc import Collection, Iterable, Sequence

# Control characters, and those that reorder the text around them.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Text from a user's file, with whatever would steer a terminal spelled out."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def split_words(text: str) -> list[str]:
    """As a shell splits, but for Windows paths a backslash escapes only a quote, or a space in a value."""
    hidden = re.sub(r"""\\(?!["']| (?! *\w+=))""", "\0", text)
    return [word.replace("\0", "\\") for word in shlex.split(hidden)]


def aligned(rows: Sequence[Sequence[str]], left: Collection[int] = ()) -> list[str]:
    """Rows of cells as lines, aligned to the right but for the columns in `left`."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    layouts = [f"{'<' if index in left else '>'}{width}" for index, width in enumerate(widths)]
    return ["  ".join(map(format, row, layouts)).rstrip() for row in cells]


def quoted(value: object) -> str:
    """A value from a file, shortened, with control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(number: float, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def agent_numbers(count: int, lost: Collection[int]) -> list[int]:
    """The numbers of the `count` agents that are left of a team, which keep them when others are `lost`."""
    return sorted(set(range(count + len(lost))) - set(lost))[:count]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices if choice}
    nearest = difflib.get_close_matches(word[:100].casefold(), list(by_folded)[:10_000], n=1)
    if nearest:
        return f"did you mean {quoted(by_folded[nearest[0]])}?"
    return "the choices are " + (listed([quoted(choice) for choice in by_folded.values()], 24) or "none")


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves "CO2" as it is."""
    return text[:1].upper() + text[1:]
