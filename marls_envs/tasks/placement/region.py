"""What every source of a placement problem comes to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from marls_envs.common.spelling import option
from marls_envs.geo.geometry import Frame, Polylines
from marls_envs.geo.lines import StraightLines
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.table import is_table
from marls_envs.inputs.tables.weights import read_weights
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import holds_points, is_array, name_of
from marls_envs.tasks.building.networks import places_by_id
from marls_envs.tasks.building.team import find_places

SAME_DEGREES = 5e-8
"""About 5 mm. An export rounds its positions, and a change of datum moves them a little."""


@dataclass
class Region:
    """distance: (sites, M), infinite where there is no route. Positions are in input coordinates.

    weights: (M,), (H, M) or None. existing: the sites that are open already, if a file of points gave them.
    n_agents: the number of facilities, if the input names it. streets, distance_unit: as in `Scene`.
    """

    distance: np.ndarray | StraightLines
    weights: Any = None
    site_ids: tuple[str, ...] | None = None
    demand_ids: tuple[str, ...] | None = None
    sites: np.ndarray | None = None
    demand: np.ndarray | None = None
    frame: Frame | None = None
    existing: list[int] | None = None
    n_agents: int | None = None
    streets: Polylines | None = None
    distance_unit: str | None = None


def candidates_by_id(
    setup: Setup, ids: tuple[str, ...]
) -> tuple[list[int] | None, tuple[str, ...], list[int] | None]:
    """The indices of the places that may be sites, unless all may; their ids; and which of them are open."""
    fixed = places_by_id(setup, "existing", ids) if holds_points(setup.get("existing")) else None
    if "sites" not in setup:
        return None, ids, fixed
    if is_array(setup, "sites"):
        raise ValueError(
            f"here the sites have no coordinates, so {option('sites')} must be a table of their ids"
        )
    if fixed is None and "site_ids" not in setup:
        fixed = find_places(setup, setup["existing"], ids, "existing")
    rows = list(dict.fromkeys([*_listed_sites(setup, ids), *(fixed or ())]))
    existing = None if fixed is None else [rows.index(row) for row in fixed]
    return rows, tuple(ids[row] for row in rows), existing


def _listed_sites(setup: Setup, ids: tuple[str, ...]) -> list[int]:
    """Those that a column marks as open become the implied value of `existing`."""
    if isinstance(setup["sites"], Points):
        return places_by_id(setup, "sites", ids)
    shared = any(is_table(setup.get(other)) for other in ("demand", "existing"))
    optional, name = ["id"] if shared else [], name_of(setup, "sites")
    rows = read_weights(
        setup["sites"], ids, setup.get("columns"), optional=optional, weighted=False, name=name, as_sites=True
    )
    setup.columns_used |= {"id", "existing"}
    setup.note(rows.note)
    if rows.existing is not None:
        setup.implied["existing"] = tuple(ids[place] for place in rows.places[rows.existing])
    return list(rows.places.tolist())
