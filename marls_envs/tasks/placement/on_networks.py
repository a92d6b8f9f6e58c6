"""Placement where trips follow a network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.common.errors import warn
from marls_envs.common.limits import TooLargeError
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.networks.streets import Streets
from marls_envs.inputs.tables.graphs import Graph
from marls_envs.inputs.tables.matrix import check_matrix_size
from marls_envs.tasks.items import holds_points
from marls_envs.tasks.placement.region import Region, candidates_by_id
from marls_envs.tasks.placement.stops import Stops, StopsOn
from marls_envs.tasks.setup import Setup
from marls_envs.tasks.team import find_places
from marls_envs.tasks.worlds.networks import places_by_id, read_network, weights_by_id
from marls_envs.tasks.worlds.paths import is_directed, path_lengths

_ALL_NODES = 3000
"""Up to this many nodes, those without weight stay in the problem, and so in its exports."""

_SAMPLED_PAIRS, _FEWEST_SAMPLED = 20_000_000, 100

_TRIPS = {
    "from-sites": ("from the site to the point", "to-sites"),
    "to-sites": ("from the point to the site", "from-sites"),
}


class _Demand(NamedTuple):
    stops: Stops
    weights: np.ndarray | None
    as_points: bool = False


def on_network(setup: Setup) -> Region:
    graph = read_network(setup)
    stops = StopsOn(setup, graph)
    demand = _demand(setup, graph, stops)
    sites, existing = _sites(setup, graph, stops, demand)
    check_matrix_size(len(sites.ids), len(demand.stops.ids), f"list fewer candidates in {option('sites')}")
    distance = _trips(setup, graph, *stops.joined(sites, demand.stops))
    if setup["access"]:
        _add_access(setup, graph, distance, sites, demand.stops)
    region = Region(
        distance, demand.weights, sites.ids, demand.stops.ids, existing=existing, n_agents=graph.p
    )
    if isinstance(graph, Streets):
        _warn_of_cut_off(setup, region)
        region.sites, region.demand, region.frame = sites.xy, demand.stops.xy, graph.frame
    return region


def _demand(setup: Setup, graph: Graph, stops: StopsOn) -> _Demand:
    if points := stops.points("demand"):
        return _Demand(*points, as_points=True)
    weights = weights_by_id(setup, "demand", graph.nodes) if "demand" in setup else None
    nodes = np.arange(len(graph.nodes))
    if "weights" in setup or "demand_ids" in setup:  # they list every node
        return _Demand(stops.nodes(nodes), weights)
    if weights is None:
        setup.note("every node has weight 1")
        if isinstance(graph, Streets) and not graph.connected.all():
            names = [quoted(graph.nodes[node]) for node in nodes[~graph.connected]]
            nodes = nodes[graph.connected]
            warn(
                f"left out {counted(len(names), 'junction')} cut off from the rest, one way or both: "
                f"{listed(names, 5)}"
            )
    elif (len(nodes) > _ALL_NODES or isinstance(graph, Streets)) and weights.any() and not setup.pinned:
        nodes = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
        weights = weights[..., nodes]
    return _Demand(stops.nodes(nodes), weights)


def _sites(setup: Setup, graph: Graph, stops: StopsOn, demand: _Demand) -> tuple[Stops, list[int] | None]:
    """The candidates, with the existing sites and the starts; and which are open, if that is settled."""
    listed_sites, fixed = stops.points("sites"), stops.points("existing")
    if listed_sites:
        sites = listed_sites[0]
    elif "sites" in setup and fixed:
        sites = stops.nodes(np.array(places_by_id(setup, "sites", graph.nodes)))
    elif "sites" in setup:
        rows, _, existing = candidates_by_id(setup, graph.nodes)
        return stops.with_starts(stops.nodes(np.array(rows))), existing
    else:
        sites = _default_sites(setup, graph, stops, demand)
    sites, existing = sites.with_distinct_ids(setup, "sites" if "sites" in setup else "demand"), None
    if fixed:
        sites, existing = sites.including(fixed[0], "existing")
    elif holds_points(setup.get("existing")) and (listed_sites or demand.as_points):
        existing = places_by_id(setup, "existing", sites.ids)
    elif "existing" in setup and not (listed_sites or demand.as_points or "site_ids" in setup):
        rows = (
            places_by_id(setup, "existing", graph.nodes)
            if holds_points(setup["existing"])
            else find_places(setup, setup["existing"], graph.nodes, "existing")
        )
        sites, existing = sites.including(stops.nodes(np.array(rows, int)), "existing")
    elif holds_points(setup.get("existing")):
        existing = places_by_id(setup, "existing", graph.nodes)
    return stops.with_starts(sites), existing


def _default_sites(setup: Setup, graph: Graph, stops: StopsOn, demand: _Demand) -> Stops:
    """The demand points, or else every node; or a sample of the demand, if those would not fit in memory."""
    count = len(demand.stops.ids)
    if demand.as_points or (isinstance(graph, Streets) and "demand" not in setup):
        every = demand.stops
    else:
        every = stops.nodes(np.arange(len(graph.nodes)))
    if _fits(len(every.ids), count) or setup.pinned or "site_ids" in setup:
        if demand.as_points:
            setup.note(f"no {flag('sites')}, so the demand points are the candidates")
        return every
    size = min(max(_SAMPLED_PAIRS // count, _FEWEST_SAMPLED, 4 * (setup.n_agents or 1)), count)
    size = count if _fits(count, count) else size
    while size >= 2 * max(_FEWEST_SAMPLED, setup.n_agents or 1) and not _fits(size, count):
        size //= 2
    check_matrix_size(
        size, count, f"give fewer points in {option('demand')}, or candidates in {option('sites')}"
    )
    weights = np.ones(count) if demand.weights is None else np.atleast_2d(demand.weights).sum(axis=0)
    # Exponential clocks draw by weight without repeats, and take the weightless last.
    drawn = np.argsort(setup.rng.exponential(size=count) / np.maximum(weights, 1e-300), kind="stable")[:size]
    which = "the" if size == count else f"{size:,}, drawn at random by weight, of the"
    warn(
        f"the distances from all {len(every.ids):,} possible sites would not fit in memory, so the "
        f"candidates are {which} {count:,} places with demand. The bound, and any claim to be optimal, hold "
        f"for those candidates only: list your own in {option('sites')}"
    )
    return demand.stops.only(np.sort(drawn))


def _fits(n_sites: int, n_points: int) -> bool:
    try:
        check_matrix_size(n_sites, n_points, "")
    except TooLargeError:
        return False
    return True


def _trips(
    setup: Setup, graph: Graph, lengths: sparse.csr_array, sites: np.ndarray, demand: np.ndarray
) -> np.ndarray:
    """(sites, demand), between these nodes."""
    trips, directed = setup["trips"], is_directed(graph.lengths)
    if trips == "round":
        setup.note("a trip runs from the site to the point and back")
        distance = path_lengths(lengths, sites, demand)
        distance += path_lengths(lengths, demand, sites).T if directed else distance
        return distance
    if directed:
        words, other = _TRIPS[trips]
        setup.note(f"trips run {words}; {flag('trips', other)} turns that round")
    return path_lengths(sparse.csr_array(lengths.T) if trips == "to-sites" else lengths, sites, demand)


def _add_access(setup: Setup, graph: Graph, distance: np.ndarray, sites: Stops, demand: Stops) -> None:
    if sites.xy is None or demand.xy is None or graph.unit is not None:
        raise ValueError(
            f"{option('access')} adds straight lines, so it needs a network with coordinates, whose lengths "
            "are in their unit"
        )
    times = 2 if setup["trips"] == "round" else 1
    for row, position, gap in zip(distance, sites.xy, sites.gap, strict=True):
        row += times * (gap + demand.gap) * (demand.xy != position).any(axis=1)


def _warn_of_cut_off(setup: Setup, region: Region) -> None:
    """Under the median objective, demand that no site reaches is an error later."""
    reached = np.isfinite(region.distance)
    for ids, lost, what, other in (
        (region.site_ids, ~reached.any(axis=1) & ("sites" in setup), "site", "any demand"),
        (
            region.demand_ids,
            ~reached.any(axis=0) & (setup.get("objective") == "cover"),
            "demand point",
            "any site",
        ),
    ):
        if ids and (names := [quoted(ids[index]) for index in np.flatnonzero(lost)]):
            warn(f"no route joins {counted(len(names), what)} to {other}: {listed(names, 5)}")
