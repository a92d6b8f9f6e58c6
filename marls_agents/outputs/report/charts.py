"""Line charts as plain data, which `assets/chart.js` draws to fit the screen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_agents.results.result import spaced
from marls_envs.common.number_format import Rounding, figure
from marls_envs.render.palette import MUTED, Colour, agent_colours, as_hex

_MOST_POINTS = 400
_FIRST_COLOUR = agent_colours(1)[0]
Chart = dict[str, Any]


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    colour: Colour = _FIRST_COLOUR,
) -> dict[str, Any]:
    """A curve, with a band from `low` to `high`. What is not finite is left out."""
    parts = [np.asarray(y if part is None else part, dtype=float) for part in (x, y, low, high)]
    if any(part.ndim != 1 or part.shape != parts[0].shape for part in parts):
        raise ValueError(
            f"the curve {name!r} needs lists of equal length, not {[part.shape for part in parts]}"
        )
    points = np.column_stack(parts)
    points = points[np.isfinite(points[:, :2]).all(axis=1)]
    points = np.where(np.isfinite(points), points, points[:, 1:2])[spaced(len(points), _MOST_POINTS)]
    return {
        "name": name,
        "points": [[float(f"{value:.9g}") for value in point] for point in points],
        "colour": as_hex(colour),
    }


def limit(name: str, x: ArrayLike, y: ArrayLike) -> dict[str, Any]:
    """A dashed curve that is there to be compared with."""
    return line(name, x, y) | {"colour": as_hex(MUTED), "dash": "7 4"}


def level(name: str, y: float | None, colour: Colour | None = None) -> list[dict[str, Any]]:
    """A horizontal line, if `y` is known. Without a colour it is a grey reference."""
    if y is None or not math.isfinite(y):
        return []
    dash = "12 3" if colour else "2 3"
    return [{"name": name, "y": float(y), "colour": as_hex(colour or MUTED), "dash": dash}]


def bound(name: str, y: float | None, rounding: Rounding = math.ceil) -> list[dict[str, Any]]:
    """The level of a bound. Its figure in the legend is rounded so that it stays true."""
    return [each | {"dash": "7 4", "text": figure(each["y"], rounding)} for each in level(name, y)]


def chart(
    title: str,
    axes: tuple[str, str],
    lines: Sequence[dict[str, Any]],
    levels: Sequence[dict[str, Any]] = (),
    log_x: bool = False,
) -> Chart:
    """With `log_x`, an x that spans more than a decade and a half gets a log scale."""
    positive = [x for each in lines for x, *_ in each["points"] if x > 0]
    return {
        "title": title,
        "x": axes[0],
        "y": axes[1],
        "log": bool(log_x and positive and max(positive) >= 30 * min(positive)),
        "lines": [each for each in lines if each["points"]],
        "levels": list(levels),
    }
