"""What every source of a placement problem comes to."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.geo.geometry import Frame, Polylines
from marls_envs.geo.lines import StraightLines
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import holds_points, is_array
from marls_envs.tasks.building.networks import read_by_id
from marls_envs.tasks.building.team import find_places

SAME_DEGREES = 5e-8
"""About 5 mm. An export rounds its positions, and a change of datum moves them a little."""


@dataclass
class Region:
    """distance: (sites, M), infinite where there is no route. Positions are in input coordinates.

    weights: (M,), (H, M) or None. existing: the sites that are open already, if a file of points gave them.
    marked: the ids of those that a column marks as open. starts: the first sites, if points gave them.
    n_agents: the number of facilities, if the input names it. streets, distance_unit: as in `Scene`.
    amounts: the capacities, costs and loads, by their options. carried: for the result's `details`.
    """

    distance: np.ndarray | StraightLines
    weights: Any = None
    site_ids: tuple[str, ...] | None = None
    demand_ids: tuple[str, ...] | None = None
    sites: np.ndarray | None = None
    demand: np.ndarray | None = None
    frame: Frame | None = None
    existing: list[int] | None = None
    marked: tuple[str, ...] = ()
    starts: list[int] | None = None
    n_agents: int | None = None
    streets: Polylines | None = None
    distance_unit: str | None = None
    amounts: dict[str, np.ndarray] = field(default_factory=dict)
    carried: dict[str, Any] = field(default_factory=dict)


def existing_by_id(setup: Setup, ids: tuple[str, ...]) -> list[int] | None:
    """The indices of the `ids` that the `existing` option names; None if it goes by `site_ids` instead."""
    if holds_points(setup.get("existing")):
        return list(dict.fromkeys(read_by_id(setup, "existing", ids, weighted=False).places.tolist()))
    return None if "site_ids" in setup else find_places(setup, setup["existing"], ids, "existing")


def candidates_by_id(
    setup: Setup, ids: tuple[str, ...], fixed: list[int] | None
) -> tuple[list[int], list[int] | None, tuple[str, ...]]:
    """The indices of the listed and the `fixed` sites; where among them the fixed are; and the marked ids."""
    if is_array(setup, "sites"):
        raise ValueError(
            f"here the sites have no coordinates, so {option('sites')} must be a table of their ids"
        )
    listed = read_by_id(setup, "sites", ids, weighted=False)
    rows = list(dict.fromkeys([*listed.places.tolist(), *(fixed or ())]))
    marked = () if listed.existing is None else tuple(ids[place] for place in listed.places[listed.existing])
    return rows, None if fixed is None else [rows.index(row) for row in fixed], marked
