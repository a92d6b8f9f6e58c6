"""The sites, the demand and the distances between them: generated, or from points, a table or a network."""

from __future__ import annotations

import numpy as np

from marls_envs.common.limits import check_problem_size
from marls_envs.common.spelling import flag, option
from marls_envs.common.validation import as_floats, check_range
from marls_envs.common.wording import counted
from marls_envs.inputs.gis.files import RASTERS, format_of
from marls_envs.inputs.points import distinct_ids
from marls_envs.inputs.tables.amounts import warn_of_unused
from marls_envs.inputs.tables.distances import read_distances
from marls_envs.inputs.tables.table import is_path
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.input_warnings import warn_if_apart
from marls_envs.tasks.building.items import (
    Items,
    check_columns_used,
    frame_of,
    holds_points,
    is_array,
    name_of,
    names_of,
    numbered,
    read_items,
)
from marls_envs.tasks.building.networks import weights_by_id
from marls_envs.tasks.building.systems import system_advice, with_system
from marls_envs.tasks.building.team import find_places, horizon_of
from marls_envs.tasks.placement import OWN_DATA
from marls_envs.tasks.placement.columns import add_amounts, carried, set_aside_named_columns
from marls_envs.tasks.placement.on_networks import on_network
from marls_envs.tasks.placement.positions import add_positions
from marls_envs.tasks.placement.region import SAME_DEGREES, Region, candidates_by_id, existing_by_id
from marls_envs.tasks.placement.siting import is_siting
from marls_envs.tasks.placement.straight_lines import in_straight_lines
from marls_envs.worlds.generators import town

_FILES_OF_POINTS = "demand", "sites", "existing"


def is_generated(setup: Setup) -> bool:
    return not any(key in setup for key in OWN_DATA)


def read_region(setup: Setup) -> Region:
    if "cell_size" in setup and not (is_path(demand := setup["demand"]) and format_of(demand) in RASTERS):
        setup.refuse_unused("cell_size", f"unless {option('demand')} is a raster")
    set_aside_named_columns(setup)
    if is_generated(setup):
        region = _generated(setup)
    elif "graph" in setup:
        region = on_network(setup)
    else:
        region = _from_distances(setup) if "distances" in setup else _from_points(setup)
    check_columns_used(setup)
    n_sites, n_points = region.distance.shape
    marked = find_places(setup, region.marked, region.site_ids or (), "existing")
    region.weights = setup.get("weights", region.weights)
    region.frame = with_system(setup, region.frame or frame_of(setup, False, np.zeros((1, 2))))
    add_amounts(setup, region)
    if not (setup.versioned or setup.is_instance or is_generated(setup)):
        region.carried = carried(setup, region)
    region.site_ids = names_of(setup, "site_ids", region.site_ids, n_sites)
    region.demand_ids = names_of(setup, "demand_ids", region.demand_ids, n_points)
    if not setup.versioned:
        region.site_ids = region.site_ids or numbered(n_sites)
    if region.existing is None:
        if holds_points(setup.get("existing")):
            raise ValueError(
                f"the sites have no coordinates to match {name_of(setup, 'existing')}: "
                f"list {option('existing')} by id"
            )
        ids = region.site_ids or numbered(n_sites)
        region.existing = find_places(setup, setup["existing"], ids, "existing")
    if marked:
        region.existing = [*region.existing, *marked]
        setup.note(f"{counted(len(set(marked)), 'site')} marked as open already")
    return region


def _generated(setup: Setup) -> Region:
    if "sites" in setup and not setup.versioned:
        raise ValueError(f"{option('sites')} needs {option('demand')}, the points that the sites serve")
    weights = setup.get("weights")
    horizon = horizon_of(
        setup, len(weights) if np.ndim(weights) == 2 else 1 if "until" in setup or is_siting(setup) else None
    )
    check_problem_size(setup.n_agents or 1, horizon, setup["n_sites"], setup["n_points"])
    sites, demand, weights = town(setup["n_sites"], setup["n_points"], horizon, setup.rng)
    setup.note(f"no {', '.join(map(flag, OWN_DATA))}, so a town is generated from seed {setup['seed']}")
    candidates = read_items(setup, "sites", weighted=False) if "sites" in setup else Items(sites)
    return in_straight_lines(setup, Items(demand, weights=weights), candidates)


def _from_distances(setup: Setup) -> Region:
    """An array's rows and columns are the `sites` and the `demand` in order; a table is joined by id."""
    if is_array(setup, "distances", any_width=True):
        return _from_array(setup)
    setup.columns_used |= {"site", "point", "distance", "weight"}
    columns = setup.get("columns", {})
    own = {role: name for role, name in columns.items() if role != "weight" or "demand" not in setup}
    table = read_distances(setup["distances"], own, name=name_of(setup, "distances"))
    setup.note(*table.notes)
    weights = table.weights
    if "demand" in setup:
        weights = weights_by_id(setup, "demand", table.points)
        if "weight" in table.columns:
            setup.notes[-1] += "; these weights replace the table's"
    elif "weights" not in setup:
        warn_of_unused(name_of(setup, "distances"), table.unused, "weight", "every point weighs 1")
    region = Region(table.matrix, weights, table.sites, table.points)
    region.existing = existing_by_id(setup, table.sites)
    if "sites" in setup:
        rows, region.existing, region.marked = candidates_by_id(setup, table.sites, region.existing)
        region.distance, region.site_ids = table.matrix[rows], tuple(table.sites[row] for row in rows)
    add_positions(setup, region, table.sites)
    return region


def _from_array(setup: Setup) -> Region:
    distance = as_floats(setup["distances"], "distances").copy()
    sites, demand = (_points(setup, key) if key in setup else None for key in ("sites", "demand"))
    sizes = zip(distance.shape, (sites, demand), strict=False)
    if distance.ndim != 2 or not distance.size or any(each and len(each.xy) != size for size, each in sizes):
        raise ValueError(f"distances has shape {distance.shape}; it must be (sites, demand points)")
    check_range(np.where(distance == np.inf, 0, distance), "distances", low=0)
    region = Region(distance)
    if sites is not None:
        region.sites, region.site_ids = sites.xy, sites.ids
    if demand is not None:
        region.demand, region.demand_ids, region.weights = demand.xy, demand.ids, demand.weights
    if located := [each for each in (demand, sites) if each is not None]:
        region.frame = frame_of(setup, located[0].lonlat, np.vstack([each.xy for each in located]))
        region.marked = located[-1].marked
    return region


def _from_points(setup: Setup) -> Region:
    demand = _points(setup, "demand")

    def read_sites(key: str) -> Items:
        points = _points(setup, key)
        if points.lonlat != demand.lonlat and not is_array(setup, key):
            degrees, plain = (key, "demand") if points.lonlat else ("demand", key)
            raise ValueError(
                f"{name_of(setup, degrees)} is in longitude and latitude, but {name_of(setup, plain)} is in "
                f"plain x and y: {system_advice(setup)}, or if those are degrees too, say "
                f"{option('columns', 'lon=HEADER,lat=HEADER')}"
            )
        warn_if_apart(points.xy, demand.xy, demand.lonlat, (name_of(setup, key), name_of(setup, "demand")))
        return points

    if "sites" not in setup:
        setup.note(f"no {flag('sites')}, so the demand points are the candidates")
    sites = read_sites("sites") if "sites" in setup else demand
    existing = None
    if holds_points(setup.get("existing")):
        sites, existing = _with_existing(sites, read_sites("existing"))
    if sites.ids is not None:
        name = name_of(setup, "sites" if "sites" in setup else "demand")
        sites = sites._replace(ids=distinct_ids(sites.ids, name))
    region = in_straight_lines(setup, demand, sites)
    region.existing = existing
    return region


def _points(setup: Setup, key: str) -> Items:
    """`site=` and `point=` name the ids of one kind of file."""
    others = [other for other in _FILES_OF_POINTS if other != key]
    return read_items(setup, key, key == "demand", others, "point" if key == "demand" else "site")


def _with_existing(sites: Items, fixed: Items) -> tuple[Items, list[int]]:
    """Existing facilities take the candidate at their position, or else become further sites."""
    index = {(x, y): place for place, (x, y) in enumerate(sites.xy.tolist())}
    found = [index.get((x, y)) for x, y in fixed.xy.tolist()]
    for row in [row for row, place in enumerate(found) if place is None and sites.lonlat]:
        near = np.flatnonzero(abs(sites.xy - fixed.xy[row]).max(axis=1) < SAME_DEGREES)
        found[row] = int(near[-1]) if len(near) else None
    new = [row for row, place in enumerate(found) if place is None]
    named = fixed.ids not in (None, numbered(len(fixed.xy)))
    names = [fixed.ids[row] if named and fixed.ids else f"existing {row + 1}" for row in new]
    matched = [place for place in found if place is not None]
    ids = sites.ids or numbered(len(sites.xy))
    joined = sites._replace(xy=np.vstack([sites.xy, fixed.xy[new]]), ids=(*ids, *names))
    return joined, [*matched, *range(len(ids), len(ids) + len(new))]
