"""The lists in a plan's report. Each has a ceiling; an export has everything."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from marls_agents.results.records import input_positions, name_of
from marls_agents.results.result import ItemOutcome
from marls_agents.results.sites_text import trip_text
from marls_agents.results.summary import Place, Summary
from marls_envs.common.number_format import figure, position
from marls_envs.model.facility.service import Service
from marls_envs.model.scene import Scene

MOST_ROWS = 250
_MOST_NAME_CHARACTERS = 25_000
_LONGEST_NAME = 80
_WORST_ITEMS = 10


class Listing(NamedTuple):
    """A table of text."""

    columns: list[str]
    rows: list[list[str]]


def shortened(name: str, most: int = _LONGEST_NAME) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def site_label(name: Place) -> str:
    """A site's name for show. A bare number would be taken for the agent's."""
    if not isinstance(name, str):
        return f"({position(*name)})"
    return f"Site {shortened(name)}" if name.isdigit() else shortened(name)


def item_names(scene: Scene | None, summary: Summary, items: np.ndarray) -> list[str]:
    """Ids, or else positions in the input's coordinates, or else numbers from 1."""
    if scene is None or scene.item_ids or scene.item_xy is None or summary.wording.numbered:
        return [shortened(name_of(scene.item_ids if scene else None, item)) for item in items]
    return [f"({position(*pair)})" for pair in input_positions(scene, scene.item_xy[items])]


def worst_items(scene: Scene | None, summary: Summary, outcome: ItemOutcome) -> Listing:
    """The items with the most weight left uncovered, or the greatest weighted distance."""
    units = summary.units
    lost = outcome.shortfall(units.minimise)
    worst = np.argsort(-lost, kind="stable")[:_WORST_ITEMS]
    worst = worst[lost[worst] > 1e-5 * outcome.weight[worst]]
    rows = [
        [name, figure(outcome.weight[item]), units.level_text(outcome.level[item]), figure(lost[item])]
        for name, item in zip(item_names(scene, summary, worst), worst, strict=True)
    ]
    if summary.trips and units.minimise:  # a weight times a distance means nothing to a manager
        trips = [
            [row[0], row[1], trip_text(summary, outcome.level[item])]
            for row, item in zip(rows, worst, strict=True)
        ]
        return Listing(["Point", summary.noun.capitalize(), "Trip"], trips)
    columns = ["Distance", units.name.capitalize()] if units.minimise else ["Covered", "Weight left"]
    return Listing([summary.wording.item.capitalize(), "Weight", *columns], rows)


def sites_and_customers(
    scene: Scene, summary: Summary, service: Service, weights: np.ndarray
) -> list[dict[str, Any]]:
    """A row for each open site, with the demand points that it serves. `weights` (M,) are theirs."""
    sites, facility, distance = service
    unit = scene.distance_suffix
    room = _MOST_NAME_CHARACTERS // min(len(sites), MOST_ROWS)
    rows = []
    for index, site in enumerate(sites[:MOST_ROWS]):
        points = np.flatnonzero(facility == index)
        points = points[np.argsort(distance[points], kind="stable")]
        names = item_names(scene, summary, points[: room // 3])
        names = names[: int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), room, "right"))]
        weight = weights[points].sum()
        rows.append(
            {
                "name": site_label(name_of(scene.place_ids, site)),
                "agent": index if index < summary.agents else None,
                "weight": figure(weight),
                "mean": figure(weights[points] @ distance[points] / weight) + unit if weight else "-",
                "farthest": figure(distance[points[-1]]) + unit if len(points) else "-",
                "count": len(points),
                "points": names,
            }
        )
    return rows
