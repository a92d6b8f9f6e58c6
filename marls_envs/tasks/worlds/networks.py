"""The network that the `graph` option names, and the weights of places that are known by id."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from marls_envs.common.validation import check_range
from marls_envs.inputs.points import Points
from marls_envs.inputs.tables.graphs import Graph, read_graph
from marls_envs.inputs.tables.table import is_table
from marls_envs.inputs.tables.weights import Weights, read_weights
from marls_envs.tasks.items import name_of, numbered, steps_in_horizon, weights_by_step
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


def weights_by_id(setup: Setup, key: str, ids: Sequence[str]) -> np.ndarray:
    """The weights (M,) or (H, M) of `ids`. One that is not listed weighs 0, and one listed again adds up."""
    rows = _read_by_id(setup, key, ids, weighted=True)
    if rows.steps is None:
        return np.bincount(rows.places, rows.weights, len(ids))
    kept, steps, horizon = steps_in_horizon(setup, key, rows.steps)
    return weights_by_step(steps, rows.places[kept], rows.weights[kept], (horizon, len(ids)))


def places_by_id(setup: Setup, key: str, ids: Sequence[str]) -> list[int]:
    """The indices of those of `ids` that the option's table lists, each once."""
    return list(dict.fromkeys(_read_by_id(setup, key, ids, weighted=False).places.tolist()))


def _read_by_id(setup: Setup, key: str, ids: Sequence[str], weighted: bool) -> Weights:
    source, columns = setup[key], setup.get("columns")
    if isinstance(source, Points):
        steps = {} if source.steps is None else {"step": source.steps}
        source, columns = {"id": np.array(source.ids), "weight": source.weights, **steps}, None
    else:
        setup.columns_used |= {"id", "weight", "step"} if weighted else {"id"}
    shared = sum(is_table(setup.get(other)) for other in ("demand", "sites", "existing")) > 1
    rows = read_weights(
        source, ids, columns, optional=["id"] * shared, weighted=weighted, name=name_of(setup, key)
    )
    setup.note(rows.note)
    return rows
