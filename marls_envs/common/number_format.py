"""Numbers as people read them, in the terminal, in frames and on pages."""

from __future__ import annotations

import math
from collections.abc import Callable

Rounding = Callable[[float], int]


def figure(value: float, rounding: Rounding = round, decimals: int = 0) -> str:
    """Whole where it is whole; otherwise to four digits, or to `decimals` if that shows more.

    A bound passes `math.floor` or `math.ceil`, so that it stays true.
    """
    if not math.isfinite(value):
        return "-"
    size = abs(value)
    if size < 1e15 and abs(value - round(value)) <= 1e-9 * min(size, 1e6):
        return f"{round(value):,}"
    if not 1e-12 <= size < 1e15:
        digits, power = f"{value:.14e}".split("e")
        return f"{_rounded(float(digits), 3, rounding):g}e{power}"
    decimals = max(3 - math.floor(math.log10(size)), decimals)
    return f"{_rounded(value, decimals, rounding):,.{decimals}f}"


def percent(share: float, rounding: Rounding = round, decimals: int | None = None) -> str:
    """To `decimals`, or by default to at most one. Nearly all never reads as all.

    A guarantee passes `math.floor`.
    """
    places = 1 if decimals is None else decimals
    shown = _rounded(100 * share, places, rounding)
    if share < 1 - 1e-9:
        shown = min(shown, 100 - 10.0**-places)
    text = f"{shown:.{places}f}"
    return (text.removesuffix(".0") if decimals is None else text) + "%"


def duration(seconds: float) -> str:
    """In seconds up to two minutes, and then in minutes."""
    return f"{float(f'{seconds:.3g}'):g} s" if seconds < 120 else f"{round(seconds / 60, 1):,g} min"


def position(x: float, y: float) -> str:
    return f"{x:.8g}, {y:.8g}"


def _rounded(value: float, decimals: int, rounding: Rounding) -> float:
    # The inner rounding drops binary noise: 0.29 * 100 is just under 29.
    return rounding(round(value * 10**decimals, 7)) / 10**decimals
