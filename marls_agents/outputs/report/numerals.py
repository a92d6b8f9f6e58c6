"""Numbers as a page shows them."""

from __future__ import annotations

import math
from collections.abc import Callable


def figure(value: float, rounding: Callable[[float], int] = round) -> str:
    """To four digits, or whole if it has more. A bound passes `math.floor` or `math.ceil`, to stay true."""
    if not value:
        return "0"
    decimals = max(3 - math.floor(math.log10(abs(value))), 0)
    if decimals > 7:
        return f"{value:.4g}"
    if abs(value - round(value)) <= 1e-9 * min(abs(value), 1e6):
        return f"{round(value):,}"
    return f"{rounding(round(value * 10**decimals, 6)) / 10**decimals:,.{decimals}f}"


def percent(share: float, rounding: Callable[[float], int] = round) -> str:
    """Nearly all never reads as all. A guarantee passes `math.floor`."""
    tenths = rounding(round(share * 1000, 6))
    if share < 1 - 1e-5:
        tenths = min(tenths, 999)
    return f"{tenths / 10:g}%"
