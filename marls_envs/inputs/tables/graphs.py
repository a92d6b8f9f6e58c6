"""Reading networks: OR-Library p-median files, and edge lists."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marls_envs.common.errors import InputError, warn
from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.columns import Columns, Names, find_columns, named_columns, parse_columns
from marls_envs.inputs.tables.distances import check_matrix_size
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.numerals import NumberColumn
from marls_envs.inputs.tables.table import Source, Table, check_not_negative

# An edge runs from its `site` to its `point`, and its length is the `distance`.
_USUAL = {
    "site": Names("from source u i a origin start node1 tail src site", "from source origin start"),
    "point": Names("to target v j b destination end node2 head dst point", "to target destination end"),
    "distance": Names("length distance dist cost weight", "length distance dist cost", "time minutes w"),
}


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected network.

    lengths: sparse and symmetric, (nodes, nodes); a stored zero is an edge of no length.
    p: the number of facilities that an OR-Library file asks for, or else None.
    """

    nodes: tuple[str, ...]
    lengths: sparse.csr_array
    p: int | None
    notes: tuple[str, ...]

    def distances(self) -> np.ndarray:
        """Shortest paths (nodes, nodes), infinite between parts that are not connected."""
        from scipy.sparse.csgraph import dijkstra

        check_matrix_size(len(self.nodes), len(self.nodes), "give fewer candidates with --distances")
        return np.asarray(dijkstra(self.lengths))


def read_graph(path: Source, columns: Columns = None, *, name: str = "the graph") -> Graph:
    """Read an OR-Library file, or a table with a row for each edge.

    In `columns`, site and point name an edge's two ends, and distance names its length.
    """
    if isinstance(path, Graph):
        return path
    wanted = {role: header for role, header in parse_columns(columns).items() if role in _USUAL}
    table = open_table(path, lambda cells: _is_header(cells, wanted), name)
    path = table.path
    roles = _edge_columns(table, wanted)
    lines, cells = table.collect(roles)
    lengths = np.ones(len(lines))
    if "distance" in roles:
        [lengths] = table.numbers([NumberColumn(table.header[roles["distance"]], cells["distance"])], lines)
        check_not_negative(lengths, "length", path, lines)
    if not table.headed and not wanted:
        if graph := _or_library_graph(table, lines, cells, lengths):
            return graph
        warn(f"{path} has no header, so each row is read as an edge: from, to and, if given, the length")
    nodes: dict[str, int] = {}
    both_ends = [cell for edge in zip(cells["site"], cells["point"], strict=True) for cell in edge]
    ends = table.indices(both_ends, nodes, np.repeat(lines, 2).tolist()).reshape(-1, 2)
    checked_count(len(nodes), f"the number of nodes in {path}", MAX_STATES)
    longest_first = np.argsort(-lengths, kind="stable")
    matrix, repeats = _adjacency(ends[longest_first], lengths[longest_first], len(nodes))
    names = [quoted(table.header[roles[role]]) for role in _USUAL if role in roles]
    note = (
        f"{path}: {counted(len(nodes), 'node')} and {counted(len(lines), 'edge')} between {names[0]} and "
        f"{names[1]}, each running both ways, of length {names[2] if names[2:] else 1}"
    )
    return Graph(tuple(nodes), matrix, None, (note + "; of repeated edges the shortest counts" * repeats,))


def _is_header(cells: list[str], wanted: Mapping[str, str]) -> bool:
    folded = [cell.casefold() for cell in cells]
    first, second = (
        {index for index, cell in enumerate(folded) if cell == wanted[role].casefold()}
        if role in wanted and not wanted[role].isdigit()
        else set(_USUAL[role].candidates(cells))
        for role in ("site", "point")
    )
    has_number = any(re.fullmatch(r"[\d.,]+", cell) for cell in cells)
    return bool(first and second) and len(first | second) > 1 and not has_number


def _edge_columns(table: Table, wanted: Mapping[str, str]) -> dict[str, int]:
    with table.blaming_header():
        if not table.headed and not wanted and len(table.header) in (2, 3):
            return dict(zip(_USUAL, range(len(table.header)), strict=False))
        roles = find_columns(table.header, named_columns(table.header, wanted), _USUAL)
        if not {"site", "point"} <= roles.keys():
            raise ValueError(
                "found no columns for the two ends of an edge: head them `from` and `to`, "
                "or name or number them with --columns site=FROM,point=TO,distance=LENGTH"
            )
        return roles


def _or_library_graph(
    table: Table, lines: Sequence[int], cells: Mapping[str, Sequence[str]], lengths: np.ndarray
) -> Graph | None:
    """The graph, if the first row reads `vertices edges p` and the others number their ends from 1."""
    texts = [[cell.strip() for cell in column] for column in cells.values()]
    whole = re.compile(r"[0-9]{1,18}").fullmatch
    if len(texts) != 3 or not all(map(whole, [*texts[0], *texts[1], texts[2][0]])):
        return None
    n_nodes, n_edges, p = (int(column[0]) for column in texts)
    ends = np.array([list(map(int, texts[0][1:])), list(map(int, texts[1][1:]))], np.int64).T
    outside = ((ends < 1) | (ends > n_nodes)).any(axis=1)
    if n_edges != len(ends):
        if outside.any() or n_nodes < 3:
            return None
        raise InputError.at(
            table.path,
            lines[0],
            f"this line promises {n_edges:,} edges, but {len(ends):,} follow. If the file is an edge list "
            "and not an OR-Library file, give it the header `from to length`",
        )
    if not 1 <= p <= n_nodes:
        if outside.any():
            return None
        raise InputError.at(table.path, lines[0], f"p is {p:,}, but there are {n_nodes:,} vertices")
    checked_count(n_nodes, f"the number of vertices in {table.path}", MAX_STATES)
    if outside.any():
        cause = f"this edge names a vertex outside 1 to {n_nodes:,}"
        raise InputError.at(table.path, lines[1 + int(outside.argmax())], cause)
    matrix, repeats = _adjacency(ends - 1, lengths[1:], n_nodes)
    note = f"{table.path}: an OR-Library graph of {n_nodes:,} vertices and {n_edges:,} edges, with p = {p}"
    nodes = tuple(map(str, range(1, n_nodes + 1)))
    return Graph(nodes, matrix, p, (note + "; of repeated edges the last counts" * repeats,))


def _adjacency(ends: np.ndarray, lengths: np.ndarray, n_nodes: int) -> tuple[sparse.csr_array, bool]:
    """The symmetric matrix of edges (E, 2), where the last of a repeated one counts, and whether any is."""
    low, high = np.sort(ends, axis=1)[::-1].T
    _, kept = np.unique(low * n_nodes + high, return_index=True)
    repeats = len(kept) < len(ends)
    kept = kept[low[kept] != high[kept]]
    rows, columns = np.append(low[kept], high[kept]), np.append(high[kept], low[kept])
    entries = (np.tile(lengths[::-1][kept], 2), (rows.astype(np.int32), columns.astype(np.int32)))
    return sparse.csr_array(entries, shape=(n_nodes, n_nodes)), repeats
