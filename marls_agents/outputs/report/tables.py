"""The lists in a plan's report. Each has a ceiling; an export has everything."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_agents.outputs.exports.records import input_positions, name_of
from marls_agents.outputs.report.numerals import figure, percent
from marls_agents.outputs.report.outcome import Outcome
from marls_envs import Scene
from marls_envs.model.service import service_of

MOST_ROWS = 250
_MOST_NAME_CHARACTERS = 25_000
_LONGEST_NAME = 80
_WORST_ITEMS = 10


class Listing(NamedTuple):
    columns: list[str]
    rows: list[list[str]]


def short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def site_label(name: str) -> str:
    """A bare number would be taken for the agent's."""
    return f"Site {short(name)}" if name.isdigit() else short(name)


def item_names(scene: Scene | None, items: np.ndarray) -> list[str]:
    """Ids, or else positions in the input's coordinates, or else numbers from 1."""
    if scene is None or scene.item_ids or scene.item_xy is None or scene.task == "placement":
        return [short(name_of(scene.item_ids if scene else None, item)) for item in items]
    return ["({:.8g}, {:.8g})".format(*pair) for pair in input_positions(scene, scene.item_xy[items])]


def shortfall(outcome: Outcome, median: bool) -> np.ndarray:
    """(M,): the weight that is left uncovered, or the weighted distance."""
    return outcome.weight * (outcome.level if median else np.maximum(1 - outcome.level, 0))


def level_text(level: float, median: bool, metres: str) -> str:
    return figure(level) + metres if median else percent(level)


def worst_items(scene: Scene | None, outcome: Outcome, median: bool, metres: str) -> Listing:
    lost = shortfall(outcome, median)
    worst = np.argsort(-lost, kind="stable")[:_WORST_ITEMS]
    worst = worst[lost[worst] > 1e-5 * outcome.weight[worst]]
    rows = [
        [
            name,
            figure(outcome.weight[item]),
            level_text(outcome.level[item], median, metres),
            figure(lost[item]),
        ]
        for name, item in zip(item_names(scene, worst), worst, strict=True)
    ]
    noun = "Point" if scene and scene.task == "placement" else "Target"
    return Listing(
        [noun, "Weight", *(["Distance", "Weighted distance"] if median else ["Covered", "Weight left"])], rows
    )


def sites_and_customers(
    scene: Scene, places: np.ndarray, weights: np.ndarray, metres: str
) -> list[dict[str, Any]]:
    """For the agents at `places` (K,) and the existing sites, under `weights` (M,)."""
    sites, facility, distance = service_of(scene, places)
    room = _MOST_NAME_CHARACTERS // min(len(sites), MOST_ROWS)
    rows = []
    for index, site in enumerate(sites[:MOST_ROWS]):
        points = np.flatnonzero(facility == index)
        points = points[np.argsort(distance[points], kind="stable")]
        names = item_names(scene, points[: room // 3])
        names = names[: int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), room, "right"))]
        weight = weights[points].sum()
        rows.append(
            {
                "name": site_label(name_of(scene.place_ids, site)),
                "agent": index if index < len(places) else None,
                "weight": figure(weight),
                "mean": figure(weights[points] @ distance[points] / weight) + metres if weight else "-",
                "farthest": figure(distance[points[-1]]) + metres if len(points) else "-",
                "count": len(points),
                "points": names,
            }
        )
    return rows
