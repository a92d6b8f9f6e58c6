"""Line charts as plain data, which `assets/chart.js` draws to fit the screen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marls_agents.experiments.report.packing import spaced
from marls_envs.render.palette import MUTED, agent_colours, as_hex

_MOST_POINTS = 400
Chart = dict[str, Any]


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    colour: int = 0,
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
        "colour": as_hex(agent_colours(8)[colour % 8]),
    }


def limit(name: str, x: ArrayLike, y: ArrayLike) -> dict[str, Any]:
    """A dashed curve that is there to be compared with."""
    return line(name, x, y) | {"colour": as_hex(MUTED), "dash": "7 4"}


def chart(
    title: str,
    axes: tuple[str, str],
    lines: Sequence[dict[str, Any]],
    levels: dict[str, float | None] | None = None,
    log_x: bool = False,
) -> Chart:
    """`levels` are horizontal lines. With `log_x`, an x that spans two decades gets a log scale."""
    xs = [point[0] for each in lines for point in each["points"]]
    positive = [x for x in xs if x > 0]
    known = {name: y for name, y in (levels or {}).items() if y is not None and math.isfinite(y)}
    return {
        "title": title,
        "x": axes[0],
        "y": axes[1],
        "log": bool(log_x and positive and max(positive) >= 100 * min(positive)),
        "lines": [each for each in lines if each["points"]],
        "levels": [
            {
                "name": name,
                "y": float(y),
                "colour": as_hex(MUTED),
                "dash": "7 4" if "bound" in name else "2 3",
            }
            for name, y in known.items()
        ],
    }
