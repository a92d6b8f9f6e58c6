"""The options of tasks that can run on a network."""

from __future__ import annotations

from marls_envs.tasks.data_kinds import Data
from marls_envs.tasks.option import Option
from marls_envs.tasks.options import FILES

GRAPH = Option(
    "graph",
    Data(),
    "A network: an OR-Library file or an edge list.",
    section=FILES,
    excludes=("map", "cell_size", "wind", "distances"),
)

FOR_COVERAGE = (GRAPH,)
FOR_PLACEMENT = (GRAPH,)
