"""The network that the `graph` option names, and the weights of places that are known by id."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from marls_envs.common.errors import SettingError
from marls_envs.common.spelling import option
from marls_envs.common.validation import check_range
from marls_envs.geo.geometry import Frame
from marls_envs.inputs.gis.layers import is_layer, read_layer
from marls_envs.inputs.networks import formats
from marls_envs.inputs.networks.attributed import is_networkx
from marls_envs.inputs.networks.streets import Streets
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.graphs import Graph
from marls_envs.inputs.tables.table import is_path, is_table
from marls_envs.inputs.tables.travel_times import MINUTES, wants_time
from marls_envs.inputs.tables.weights import Weights, read_weights
from marls_envs.options.network import TravelTime
from marls_envs.options.setup import Setup
from marls_envs.options.types import Metres, as_tuple
from marls_envs.tasks.building.items import frame_of, name_of, numbered, steps_in_horizon, weights_by_step
from marls_envs.tasks.building.systems import record_system, system_given, with_system


def read_network(setup: Setup) -> Graph:
    """The network of the `graph` option, by length or by time. The units of the ranges must suit it."""
    ranges = [(key, one) for key in ("radius", "far", "step_length") for one in as_tuple(setup.get(key, ()))]
    ranges += [("team", member.radius) for member in setup.team]
    timed = any(isinstance(each, TravelTime) for _, each in ranges)
    graph = _read(setup, setup.get("travel", "time" if timed else None))
    for key, each in ranges:
        if isinstance(each, Metres if graph.unit == MINUTES else TravelTime):
            kind, counts = ("length", "time") if graph.unit == MINUTES else ("time", "length")
            raise SettingError(f"{option(key)} is a {kind}, but travel on this network goes by {counts}", key)
        if isinstance(each, Metres) and graph.unit == "":
            raise SettingError(
                f"the unit of this network's lengths is unknown, so {option(key)} takes none", key
            )
    if not isinstance(graph, Streets):
        setup.refuse_unused("crs", "on a network without coordinates")
    elif "frame" in setup:
        if graph.frame.kind == "plane" and setup["frame"] == "lonlat":
            raise SettingError(f"say that a network is in degrees with {option('crs', 'EPSG:4326')}", "frame")
        frame = frame_of(setup, graph.frame.kind == "lonlat", graph.frame.to_input(graph.xy))
        graph = graph if graph.frame.kind == "lonlat" else replace(graph, frame=frame)
    setup.note(*graph.notes)
    return graph


def frame_for(setup: Setup, streets: Streets) -> Frame:
    """The problem's frame. Call it after reading the points, whose system comes before the network's."""
    record_system(setup, streets.system)
    return with_system(setup, streets.frame)


def _read(setup: Setup, travel: str | None) -> Graph:
    source, kind = setup["graph"], setup.get("network_type")
    if isinstance(source, Graph) or sparse.issparse(source):
        setup.refuse_unused("network_type", "on a network that has no tags")
    if is_table(source) or is_networkx(source) or isinstance(source, Graph):
        name, system = name_of(setup, "graph"), system_given(setup)
        graph = formats.read_network(
            source, setup.get("columns"), name=name, travel=travel, system=system, network_type=kind
        )
        ends = ["geometry"] if isinstance(graph, Streets) else ["site", "point"]
        if isinstance(graph, Streets) and {"site", "point"} <= setup.get("columns", {}).keys():
            ends += ["site", "point"]  # of an edge list with shapes
        setup.columns_used |= {"distance", *ends}
        if travel and wants_time(travel) != (graph.unit == MINUTES):
            raise ValueError(f"this graph was read with another {option('travel')}: read it again")
        return graph
    if not sparse.issparse(source) or source.ndim != 2 or source.shape[0] != source.shape[1]:
        raise ValueError(
            "a graph is a file, a networkx graph, a GeoDataFrame of lines, a table of edges, "
            "or a square scipy.sparse matrix of their lengths"
        )
    lengths = sparse.csr_array(source, dtype=float, copy=True)
    lengths.check_format()  # kernels do not check their indices
    check_range(lengths.data, "the edge lengths", low=0)
    if travel == "seconds":
        lengths.data /= 60
    return Graph(numbered(lengths.shape[0]), lengths, None, (), MINUTES if wants_time(travel) else None)


def weights_by_id(setup: Setup, key: str, ids: Sequence[str]) -> np.ndarray:
    """The weights (M,) or (H, M) of `ids`. One that is not listed weighs 0, and one listed again adds up."""
    rows = read_by_id(setup, key, ids, weighted=True)
    if rows.steps is None:
        return np.bincount(rows.places, rows.weights, len(ids))
    kept, steps, horizon = steps_in_horizon(setup, key, rows.steps)
    return weights_by_step(steps, rows.places[kept], rows.weights[kept], (horizon, len(ids)))


def read_by_id(setup: Setup, key: str, ids: Sequence[str], weighted: bool) -> Weights:
    """The rows of an option's table, each of which names one of `ids`."""
    source, columns, name = setup[key], setup.get("columns"), name_of(setup, key)
    as_sites = key == "sites" and not isinstance(source, Points)
    if "distances" in setup and is_path(source) and is_layer(source):
        source = read_layer(source).table()  # only its columns count here
    if isinstance(source, Points):
        steps = {} if source.steps is None else {"step": source.steps}
        source, columns = {"id": np.array(source.ids), "weight": source.weights, **steps}, None
    else:
        setup.columns_used |= {"id", "weight", "step"} if weighted else {"id"}
    if as_sites:
        setup.columns_used.add("existing")
    shared = sum(is_table(setup.get(other)) for other in ("demand", "sites", "existing")) > 1
    optional = ["id"] if shared else []
    rows = read_weights(
        source, ids, columns, optional=optional, weighted=weighted, name=name, as_sites=as_sites
    )
    setup.note(rows.note)
    return rows
