"""The lists in a plan's report. Each has a ceiling; an export has everything."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_agents.outputs.report.outcome import Outcome
from marls_agents.results.records import input_positions, name_of
from marls_agents.results.summary import Place
from marls_envs import TeamMDP
from marls_envs.common.number_format import figure, position
from marls_envs.model.facility.service import service_of

MOST_ROWS = 250
_MOST_NAME_CHARACTERS = 25_000
_LONGEST_NAME = 80
_WORST_ITEMS = 10


class Listing(NamedTuple):
    columns: list[str]
    rows: list[list[str]]


def short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def site_label(name: Place) -> str:
    """A bare number would be taken for the agent's."""
    if not isinstance(name, str):
        return f"({position(*name)})"
    return f"Site {short(name)}" if name.isdigit() else short(name)


def item_names(mdp: TeamMDP, items: np.ndarray) -> list[str]:
    """Ids, or else positions in the input's coordinates, or else numbers from 1."""
    scene = mdp.scene
    if scene is None or scene.item_ids or scene.item_xy is None or mdp.wording.numbered:
        return [short(name_of(scene.item_ids if scene else None, item)) for item in items]
    return [f"({position(*pair)})" for pair in input_positions(scene, scene.item_xy[items])]


def shortfall(outcome: Outcome, median: bool) -> np.ndarray:
    """(M,): the weight that is left uncovered, or the weighted distance."""
    return outcome.weight * (outcome.level if median else np.maximum(1 - outcome.level, 0))


def worst_items(mdp: TeamMDP, outcome: Outcome) -> Listing:
    units = mdp.objective
    lost = shortfall(outcome, units.minimise)
    worst = np.argsort(-lost, kind="stable")[:_WORST_ITEMS]
    worst = worst[lost[worst] > 1e-5 * outcome.weight[worst]]
    rows = [
        [
            name,
            figure(outcome.weight[item]),
            units.level_text(outcome.level[item]),
            figure(lost[item]),
        ]
        for name, item in zip(item_names(mdp, worst), worst, strict=True)
    ]
    columns = ["Distance", units.name.capitalize()] if units.minimise else ["Covered", "Weight left"]
    return Listing([mdp.wording.item.capitalize(), "Weight", *columns], rows)


def sites_and_customers(mdp: TeamMDP, places: np.ndarray) -> list[dict[str, Any]]:
    """For the agents at `places` (K,) and the existing sites, at the last step."""
    scene, by_step = mdp.scene, mdp.reward.item_weights()
    assert scene is not None and by_step is not None
    weights, metres = by_step[-1], scene.distance_suffix
    sites, facility, distance = service_of(scene, places)
    room = _MOST_NAME_CHARACTERS // min(len(sites), MOST_ROWS)
    rows = []
    for index, site in enumerate(sites[:MOST_ROWS]):
        points = np.flatnonzero(facility == index)
        points = points[np.argsort(distance[points], kind="stable")]
        names = item_names(mdp, points[: room // 3])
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
