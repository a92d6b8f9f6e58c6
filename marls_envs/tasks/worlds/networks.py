"""The network that the `graph` option names, and the weights of places that are known by id."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from marls_envs.common.validation import check_range
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.graphs import Graph, read_graph
from marls_envs.inputs.tables.table import is_table
from marls_envs.inputs.tables.weights import read_weights
from marls_envs.tasks.items import name_of, numbered
from marls_envs.tasks.setup import Setup


def read_network(setup: Setup) -> Graph:
    source = setup["graph"]
    if is_table(source) or isinstance(source, Graph):
        setup.columns_used |= {"site", "point", "distance"}
        graph = read_graph(source, setup.get("columns"), name=name_of(setup, "graph"))
        setup.note(*graph.notes)
        return graph
    if not sparse.issparse(source) or source.ndim != 2 or source.shape[0] != source.shape[1]:
        raise ValueError(
            "a graph is a file, a table of edges, or a square scipy.sparse matrix of their lengths"
        )
    lengths = sparse.csr_array(source, dtype=float, copy=True)
    lengths.check_format()  # kernels do not check their indices
    check_range(lengths.data, "the edge lengths", low=0)
    return Graph(numbered(lengths.shape[0]), lengths, None, ())


def weights_by_id(setup: Setup, key: str, ids: Sequence[str]) -> Any:
    """The weights of `ids`, from the table that the option `key` names."""
    source: Any = setup[key]
    if isinstance(source, Points):
        steps = {} if source.steps is None else {"step": source.steps}
        source = {"id": np.array(source.ids), "weight": source.weights, **steps}
    else:
        setup.columns_used |= {"id", "weight"}
    columns = setup.get("columns") if source is setup[key] else None
    weights, note = read_weights(source, ids, columns, name=name_of(setup, key))
    setup.note(note)
    return weights
