"""Placement where trips follow a network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marls_envs.common.errors import warn
from marls_envs.common.limits import TooLargeError
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted, listed, quoted
from marls_envs.inputs.networks.streets import Streets
from marls_envs.inputs.tables.graphs import Graph
from marls_envs.inputs.tables.matrix import check_matrix_size
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.networks import frame_for, read_network, weights_by_id
from marls_envs.tasks.building.team import find_places
from marls_envs.tasks.placement.region import Region, candidates_by_id, existing_by_id
from marls_envs.tasks.placement.stops import StopFinder, Stops
from marls_envs.worlds.paths import is_directed, path_lengths

_ALL_NODES = 3000
"""Up to this many nodes, those without weight stay in the problem, and so in its exports."""

_MOST_PAIRS, _SAMPLED_PAIRS, _FEWEST_SAMPLED = 250_000_000, 20_000_000, 100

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
    stops = StopFinder(setup, graph)
    demand = _demand(setup, graph, stops)
    sites, existing = _sites(setup, graph, stops, demand)
    sites, starts = stops.with_starts(sites)
    check_matrix_size(len(sites.ids), len(demand.stops.ids), f"list fewer candidates in {option('sites')}")
    distance = _trips(setup, graph, *stops.joined(sites, demand.stops))
    if setup["access"]:
        _add_access(setup, graph, distance, sites, demand.stops)
    region = Region(distance, demand.weights, sites.ids, demand.stops.ids, existing=existing, starts=starts)
    region.marked, region.n_agents, region.distance_unit = sites.marked, graph.p, graph.unit
    if isinstance(graph, Streets):
        region.streets = graph.lines
        _warn_of_cut_off(setup, region)
        region.sites, region.demand, region.frame = sites.xy, demand.stops.xy, frame_for(setup, graph)
    return region


def _demand(setup: Setup, graph: Graph, stops: StopFinder) -> _Demand:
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
    elif (len(nodes) > _ALL_NODES or isinstance(graph, Streets)) and weights.any() and not setup.versioned:
        nodes = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
        weights = weights[..., nodes]
    return _Demand(stops.nodes(nodes), weights)


def _sites(setup: Setup, graph: Graph, stops: StopFinder, demand: _Demand) -> tuple[Stops, list[int] | None]:
    """The candidates with the existing sites; and which those are, unless ids of candidates will say."""
    listed_sites, fixed = stops.points("sites"), stops.points("existing")
    by_id = "existing" in setup and not fixed
    if listed_sites:
        sites = listed_sites[0].with_distinct_ids(setup, "sites")
        existing = existing_by_id(setup, sites.ids) if by_id else []
    elif "sites" in setup:
        named = existing_by_id(setup, graph.nodes) if by_id else []
        rows, existing, marked = candidates_by_id(setup, graph.nodes, named)
        sites = stops.nodes(np.array(rows))._replace(marked=marked)
    else:
        sites, existing = _default_sites(setup, graph, stops, demand, by_id)
    return sites.including(fixed[0], "existing") if fixed else (sites, existing)


def _default_sites(
    setup: Setup, graph: Graph, stops: StopFinder, demand: _Demand, existing_has_ids: bool
) -> tuple[Stops, list[int] | None]:
    """The demand points, or else every node; or if those are too many, a sample of the places with demand."""
    if demand.as_points:
        every = demand.stops.with_distinct_ids(setup, "demand")
        wanted = np.arange(len(every.ids))
    elif isinstance(graph, Streets) and not ("demand" in setup or existing_has_ids):
        every, wanted = demand.stops, np.arange(len(demand.stops.ids))
    else:
        every, wanted = stops.nodes(np.arange(len(graph.nodes))), demand.stops.node
    existing, count = existing_by_id(setup, every.ids) if existing_has_ids else [], len(wanted)
    pairs = len(every.ids) * count
    if setup.versioned or "site_ids" in setup or (pairs <= _MOST_PAIRS and _fits(len(every.ids), count)):
        if demand.as_points:
            setup.note(f"no {flag('sites')}, so the demand points are the candidates")
        return every, existing
    least = max(_FEWEST_SAMPLED, 2 * (setup.n_agents or 1))
    size = min(max(_SAMPLED_PAIRS // count, least), count)
    while size >= 2 * least and not _fits(size, count):
        size //= 2
    check_matrix_size(size, count, f"give fewer points in {option('demand')}, or some {option('sites')}")
    weights = np.ones(count) if demand.weights is None else np.atleast_2d(demand.weights).sum(axis=0)
    # Exponential clocks draw by weight without repeats, and take the weightless last.
    clocks = setup.rng.exponential(size=count) / np.maximum(weights, 1e-300)
    marked = find_places(setup, every.marked, every.ids, "existing")
    rows = np.union1d(wanted[np.argsort(clocks)[:size]], np.array([*(existing or ()), *marked], np.int64))
    which = "the" if size == count else f"{size:,}, drawn at random by weight, of the"
    setup.note(f"the candidates are {which} {count:,} places with demand, and the bound is for those alone")
    warn(
        f"the distances from all {len(every.ids):,} possible sites would take too much memory, so only "
        f"{size:,} are candidates. The bound, and any claim to be optimal, hold for those candidates only: "
        f"list your own in {option('sites')}"
    )
    return every.only(rows), np.searchsorted(rows, existing or []).tolist()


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
        row += np.where((demand.xy != position).any(axis=1), times * (gap + demand.gap), 0.0)


def _warn_of_cut_off(setup: Setup, region: Region) -> None:
    """Under the median objective, demand that no site reaches is an error later."""
    reached = np.isfinite(region.distance)

    def warn_of(ids: tuple[str, ...] | None, lost: ArrayLike, what: str, other: str) -> None:
        if ids and (names := [quoted(ids[index]) for index in np.flatnonzero(lost)]):
            warn(f"no route joins {counted(len(names), what)} to any {other}: {listed(names, 5)}")

    if "sites" in setup:
        warn_of(region.site_ids, ~reached.any(axis=1), "site", "demand")
    if setup.get("objective") == "cover":
        warn_of(region.demand_ids, ~reached.any(axis=0), "demand point", "site")
