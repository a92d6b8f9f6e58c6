"""Times, lengths and amounts in minutes, metres and hectares, where those are known."""

from __future__ import annotations

import math

from marls_agents.results.summary import Summary
from marls_envs.common.number_format import Rounding, duration, figure
from marls_envs.common.wording import counted
from marls_envs.model.objective import Objective

_HECTARE = 10_000


def time_text(summary: Summary, steps: int) -> str:
    """The length in time of a mission of so many steps, the first of which is its start."""
    seconds = summary.seconds_per_step
    return duration((steps - 1) * seconds) if seconds else counted(steps, "step")


def length_text(summary: Summary, length: float) -> str:
    if summary.unit == "m" and length >= 1000:
        return f"{length / 1000:,.1f} km"
    return f"{float(f'{length:.4g}'):,g} {summary.unit}"


def amount_text(units: Objective, amount: float, rounding: Rounding = round) -> str:
    """An amount with its unit. A weighted distance is not a length, and so has no unit."""
    if units.unit == "m²" and units.once and (units.total or 0) >= 10 * _HECTARE:
        return f"{figure(amount / _HECTARE, rounding)} ha"
    return figure(amount, rounding) if units.serving else units.with_unit(figure(amount, rounding))


def error_text(units: Objective, stderr: float) -> str:
    """A standard error, to the two digits that it has."""
    number, _, unit = amount_text(units, float(f"{stderr:.2g}")).partition(" ")
    if "." in number and "e" not in number:
        number = number.rstrip("0").rstrip(".")
    return f"{number} {unit}".strip()


def least_time_text(summary: Summary, steps: int) -> str:
    """A mission's length in time, rounded down so that a lower bound stays true."""
    if not summary.seconds_per_step or steps == 1:
        return time_text(summary, steps)
    seconds = (steps - 1) * summary.seconds_per_step
    last_digit = 6.0 if seconds >= 120 else 10.0 ** (math.floor(math.log10(seconds)) - 2)
    return duration(math.floor(seconds / last_digit + 1e-9) * last_digit)
