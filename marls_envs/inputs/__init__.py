"""Readers of the files that users bring: maps, points, distances and graphs.

`Scenario`, `Member` and `load_scenario` were released here, and are forwarded.
"""

from typing import TYPE_CHECKING

from marls_envs.common.lazy import lazy_names

if TYPE_CHECKING:
    from marls_envs.common.errors import InputError as InputError
    from marls_envs.common.errors import InputWarning as InputWarning
    from marls_envs.inputs.maps.coarsening import coarsen as coarsen
    from marls_envs.inputs.maps.formats import read_map as read_map
    from marls_envs.inputs.maps.scen import Scen as Scen
    from marls_envs.inputs.maps.scen import read_scen as read_scen
    from marls_envs.inputs.maps.text_maps import parse_ascii_map as parse_ascii_map
    from marls_envs.inputs.points import Points as Points
    from marls_envs.inputs.points import read_points as read_points
    from marls_envs.inputs.tables.distances import Distances as Distances
    from marls_envs.inputs.tables.distances import read_distances as read_distances
    from marls_envs.inputs.tables.graphs import Graph as Graph
    from marls_envs.inputs.tables.graphs import read_graph as read_graph
    from marls_envs.options.members import Member as Member
    from marls_envs.scenarios.scenario import Scenario as Scenario
    from marls_envs.scenarios.scenario_file import load_scenario as load_scenario

_HOMES = {
    "Distances": "marls_envs.inputs.tables.distances",
    "Graph": "marls_envs.inputs.tables.graphs",
    "InputError": "marls_envs.common.errors",
    "InputWarning": "marls_envs.common.errors",
    "Member": "marls_envs.options.members",
    "Points": "marls_envs.inputs.points",
    "Scen": "marls_envs.inputs.maps.scen",
    "Scenario": "marls_envs.scenarios.scenario",
    "coarsen": "marls_envs.inputs.maps.coarsening",
    "load_scenario": "marls_envs.scenarios.scenario_file",
    "parse_ascii_map": "marls_envs.inputs.maps.text_maps",
    "read_distances": "marls_envs.inputs.tables.distances",
    "read_graph": "marls_envs.inputs.tables.graphs",
    "read_map": "marls_envs.inputs.maps.formats",
    "read_points": "marls_envs.inputs.points",
    "read_scen": "marls_envs.inputs.maps.scen",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(globals(), _HOMES)
