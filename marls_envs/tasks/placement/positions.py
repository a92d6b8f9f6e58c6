"""Where the sites and the points of a table of distances lie, if the files that list them say so."""

from __future__ import annotations

import numpy as np

from marls_envs.common.errors import recorded_warnings
from marls_envs.inputs.points import read_points
from marls_envs.inputs.tables.columns import COORDINATES
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import frame_of, holds_points, name_of
from marls_envs.tasks.building.networks import read_by_id
from marls_envs.tasks.building.snapped import holds_positions
from marls_envs.tasks.building.systems import record_system, system_given
from marls_envs.tasks.placement.region import Region


def add_positions(setup: Setup, region: Region, all_sites: tuple[str, ...]) -> None:
    """Give the region positions, for the outputs. `all_sites` are those of the table, candidates or not."""
    site_ids, demand_ids, kinds = region.site_ids or (), region.demand_ids or (), set[bool]()
    demand = _positions(setup, "demand", demand_ids, kinds)
    sites = _positions(setup, "existing", all_sites, kinds) | _positions(setup, "sites", all_sites, kinds)
    assert isinstance(region.distance, np.ndarray)
    column = {name: index for index, name in enumerate(demand_ids)}
    for row, name in enumerate(site_ids):  # equal ids alone could be chance
        if name in demand and region.distance[row, column[name]] == 0:
            sites.setdefault(name, demand[name])
    if True in kinds and setup.get("frame", "lonlat") != "lonlat":
        return  # the frame says what the distances are in
    if len(kinds) != 1 or not sites.keys() >= set(site_ids) or len(demand) < len(demand_ids):
        setup.refuse_unused("crs", "unless every site and point has a position")
        if kinds:
            setup.note(
                "the results have no coordinates, since not every site and point has them, of one kind"
            )
        return
    region.sites = np.array([sites[name] for name in site_ids])
    region.demand = np.array([demand[name] for name in demand_ids])
    region.frame = frame_of(setup, kinds.pop(), np.vstack([region.demand, region.sites]))
    region.distance_unit = None if "frame" in setup else ""
    setup.columns_used |= {*COORDINATES, "geometry"}


def _positions(setup: Setup, key: str, ids: tuple[str, ...], kinds: set[bool]) -> dict[str, np.ndarray]:
    """An option's positions by id. `kinds` gains whether they are degrees. The answer does not need them."""
    if setup.versioned or not holds_points(setup.get(key)) or not holds_positions(setup, key):
        return {}
    axes = {role: name for role, name in setup.get("columns", {}).items() if role not in ("id", "existing")}
    name, crs = name_of(setup, key), system_given(setup)
    try:
        points = read_points(setup[key], axes, optional=COORDINATES, weighted=False, name=name, crs=crs)
    except ValueError as error:
        setup.note(f"positions were not read from {error}")
        return {}
    record_system(setup, points.crs)
    kinds.add(points.lonlat)
    n_notes = len(setup.notes)
    with recorded_warnings(muted=True):  # these and the note were given at the first reading
        places = read_by_id(setup, key, ids, weighted=key == "demand").places.tolist()
    del setup.notes[n_notes:]
    return (
        {ids[at]: xy for at, xy in zip(places, points.xy, strict=True)} if len(places) == len(points) else {}
    )
