"""Readers of the files that users bring: maps, points, distances, graphs and scenarios.

`marls_envs.inputs.problems` turns a scenario into a `TeamMDP`. It is not imported here, because it
needs the tasks, and they need these readers.
"""

from marls_envs.inputs.coarsening import coarsen
from marls_envs.inputs.distances import Distances, read_distances
from marls_envs.inputs.graphs import Graph, read_graph
from marls_envs.inputs.maps import read_map
from marls_envs.inputs.messages import InputError, InputWarning
from marls_envs.inputs.points import Points, read_points
from marls_envs.inputs.scen import Scen, read_scen
from marls_envs.inputs.scenario import Member, Scenario
from marls_envs.inputs.scenario_file import load_scenario
from marls_envs.inputs.text_maps import parse_ascii_map

__all__ = [
    "Distances",
    "Graph",
    "InputError",
    "InputWarning",
    "Member",
    "Points",
    "Scen",
    "Scenario",
    "coarsen",
    "load_scenario",
    "parse_ascii_map",
    "read_distances",
    "read_graph",
    "read_map",
    "read_points",
    "read_scen",
]
