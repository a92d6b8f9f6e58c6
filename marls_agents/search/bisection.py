"""The smallest whole number for which something can be done, by exponential search and bisection."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

Attempt = Callable[[int], Generator[None, None, int | None]]
"""Tries a number, pausing often. It returns the number that it needed, which may be less, or else None."""

_GROWTH = 1.5


@dataclass
class Bracket:
    """The answer lies above `too_few`, and is at most `enough`.

    confirmed: False while nothing has worked. `enough` is then one past the largest number worth trying.
    """

    too_few: int
    enough: int
    confirmed: bool = True

    @property
    def width(self) -> int:
        return self.enough - self.too_few


def smallest_feasible(
    attempt: Attempt, bracket: Bracket, tolerance: float = 0.0
) -> Generator[None, None, None]:
    """Narrow `bracket` to a width of 1, or of `tolerance` times its upper end.

    It pauses before each attempt, and the bracket holds at every pause, so the caller may stop at any.
    """
    count = bracket.too_few + 1
    while bracket.width > max(1, tolerance * bracket.enough if bracket.confirmed else 0):
        yield
        if bracket.confirmed:
            count = (bracket.too_few + bracket.enough) // 2
        needed = yield from attempt(count)
        if needed is None:
            bracket.too_few = count
            count = min(max(math.ceil(_GROWTH * count), count + 1), bracket.enough - 1)
        else:
            bracket.enough, bracket.confirmed = needed, True
