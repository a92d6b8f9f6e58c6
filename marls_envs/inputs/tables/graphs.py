"""Reading networks: OR-Library p-median files, and edge lists.

An OR-Library file has `vertices edges p`, and then `i j cost` with vertices from 1. Its p is the default
number of agents, and of a repeated edge the last counts.

An edge list has `from`, `to` and `length`, or the like, and of a repeated edge the shortest counts. Name
other headers with `--columns site=FROM,point=TO,distance=LENGTH`. Without lengths, every edge is 1 long.
Edges run both ways, unless there is a column `oneway`, or pgRouting's `reverse_cost`, in which a negative
cost closes a direction. A column of WKT, or the ends in `x1`, `y1`, `x2` and `y2`, gives the network
coordinates if it has no lengths, or with `--crs`.

Beside distances, or a network without coordinates, the other inputs name places by their ids, in whichever
column matches. A place that the demand does not list weighs 0, and repeated rows add up. Coordinates in those
tables are used only for pictures and exports.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from marls_envs.common.errors import warn
from marls_envs.common.limits import MAX_STATES, checked_count
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted, quoted
from marls_envs.inputs.tables.amounts import (
    LENGTH_WORDS,
    check_not_negative,
    holds_numbers,
    spare_amounts,
    warn_of_unused,
)
from marls_envs.inputs.tables.columns import Columns, Headers, choose, parse_columns
from marls_envs.inputs.tables.directions import (
    NO,
    ONEWAY,
    YES,
    least_by_key,
    open_ways,
    warn_if_directed,
    warn_of_directions,
)
from marls_envs.inputs.tables.gaps import without_markers
from marls_envs.inputs.tables.ids import numbered_places
from marls_envs.inputs.tables.layout import open_table
from marls_envs.inputs.tables.matrix import check_matrix_size
from marls_envs.inputs.tables.numerals import readings
from marls_envs.inputs.tables.or_library import as_or_library
from marls_envs.inputs.tables.table import Source, Table, TableRows
from marls_envs.inputs.tables.travel_times import MINUTES, TIMES, unit_of_time, wants_time

_NO_ID = "lat lon lng latitude longitude x y"
# An edge runs from its `site` to its `point`, and its length is the `distance`.
_USUAL = {
    "site": Headers(
        "from source u i a origin start node1 tail src site",
        "~from ~source ~origin ~start",
        "(f|a|from|init|start)node(id)? nodea",
        unless=_NO_ID,
    ),
    "point": Headers(
        "to target v j b destination end node2 head dst point",
        "~to ~target ~destination ~end",
        "(t|b|to|term|end)node(id)? nodeb",
        unless=_NO_ID,
    ),
    "distance": Headers(
        "length distance dist cost weight",
        "~length ~distance ~dist ~cost",
        "time minutes w",
        unless="shape reverse",
    ),
}
_OTHER_LENGTH = Headers(LENGTH_WORDS, "shapeleng(th)?", unless="per speed")
_METRES = Headers("(length|len|distance|dist)(m|met(er|re)s) met(er|re)s")
_REVERSE = Headers("~reverse rcost")


@dataclass(frozen=True, eq=False)
class Graph:
    """A network.

    lengths: sparse (nodes, nodes), from the row's node to the column's, and symmetric unless some edges are
    one-way; a stored zero is an edge of no length.
    p: the number of facilities that an OR-Library file asks for, or else None.
    unit: of the lengths: `min`, empty if it is unknown, or None if it is that of the coordinates.
    """

    nodes: tuple[str, ...]
    lengths: sparse.csr_array
    p: int | None
    notes: tuple[str, ...]
    unit: str | None = None

    def distances(self, sources: Sequence[int] | None = None) -> np.ndarray:
        """Shortest paths (sources, nodes), by default from every node, and infinite where there is none."""
        from scipy.sparse.csgraph import dijkstra

        count = len(self.nodes if sources is None else sources)
        check_matrix_size(count, len(self.nodes), f"list fewer candidates in {option('sites')}")
        return np.asarray(dijkstra(self.lengths, indices=sources))


def read_graph(
    path: Source, columns: Columns = None, *, name: str = "the graph", travel: str | None = None
) -> Graph:
    """Read an OR-Library file, or a table with a row for each edge.

    In `columns`, site and point name an edge's two ends, distance names its length, and oneway is a header,
    `yes` or `no`. Messages call a table in memory `name`. `travel` is `length`; or `time`,
    `minutes` or `seconds`, and the lengths are then minutes.
    """
    if isinstance(path, Graph):
        return path
    given = parse_columns(columns)
    wanted = {role: header for role, header in given.items() if role in _USUAL}
    table = open_table(path, lambda cells: names_ends(cells, wanted), name, given)
    path, timed = table.path, wants_time(travel)
    roles = edge_columns(table, timed)
    roles |= _direction_columns(table, roles)
    if not timed and "distance" in roles and "distance" not in wanted:
        roles |= metre_column(table, roles)
        if "reverse" in roles and "metres" not in roles and could_be_angles(table, roles):
            warn(
                f"{path}: the costs are so small that they may be degrees, which are shorter eastward than "
                f"northward. Name a column of lengths, or confirm this one, with {choose('distance=HEADER')}"
            )
    records = table.records(roles)
    values = records.numbers(("distance", "reverse", "metres"))
    if not table.headed and not wanted:
        if "distance" in values and (found := as_or_library(records, values["distance"])):
            if timed:
                raise ValueError(f"{path} is an OR-Library file, which has lengths and no travel times")
            matrix, _ = shortest_arcs(found.ends, np.column_stack([found.lengths] * 2), found.n_nodes)
            return Graph(tuple(map(str, range(1, found.n_nodes + 1))), matrix, found.p, (found.note,))
        by_number = ",".join(f"{role}={roles[role] + 1}" for role in _USUAL if role in roles)
        warn(
            f"{path} has no header, so each row is read as an edge: from, to and, if given, the length. "
            f"Confirm that with {choose(by_number)}"
        )
    nodes, ends = edge_nodes(records)
    lengths = _lengths_each_way(records, values)
    if not roles.keys() & {"oneway", "reverse"} and "oneway" not in given:
        warn_if_directed(ends, lengths[:, 0], len(nodes), path)

    headings = {role: quoted(records.heading(role)) for role in roles}
    length = headings.get("distance", "1")
    if "metres" in roles:
        lengths = np.where(np.isfinite(lengths), abs(values["metres"][:, None]), np.inf)
        length = f"{headings['metres']}, since {length} is in degrees"
    elif table.in_minutes and "distance" in roles:
        length += " in minutes"
    elif timed:
        unit, minutes = unit_of_time(records.heading("distance"), travel, path)
        lengths = lengths * minutes
        length += " in minutes" if minutes == 1 else f" in {unit}, shown in minutes"
    matrix, repeats = shortest_arcs(ends, lengths, len(nodes))
    note = f"{path}: {counted(len(nodes), 'node')} and {counted(len(ends), 'edge')}"
    note += f" between {headings['site']} and {headings['point']}"
    if uneven := int((lengths[:, 0] != lengths[:, 1]).sum()):
        cause = "".join(f" by {headings[role]}" for role in ("oneway", "reverse") if role in roles)
        note += f", of length {length}; {uneven:,} are one-way or differ by direction{cause}"
    else:
        note += f", each running both ways, of length {length}"
    if repeats:
        note += "; of repeated edges the shortest counts"
    return Graph(tuple(nodes), matrix, None, (note,), MINUTES if timed else None)


def names_ends(cells: list[str], wanted: Mapping[str, str]) -> bool:
    """Whether a row could be a header that names the two ends of an edge."""
    folded = [cell.casefold() for cell in cells]
    first, second = (
        {index for index, cell in enumerate(folded) if cell == wanted[role].casefold()}
        if role in wanted and not wanted[role].isdigit()
        else set(_USUAL[role].candidates(cells))
        for role in ("site", "point")
    )
    has_number = any(re.fullmatch(r"[\d.,]+", cell) for cell in cells)
    return bool(first and second) and len(first | second) > 1 and not has_number


def metre_column(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """The column of metres, if the lengths in use are the same in degrees, as osm2pgrouting's are."""
    for index in _METRES.candidates(table.header, roles.values()):
        metres, costs = (abs(readings(table.first_cells(at), ".")) for at in (index, roles["distance"]))
        if len(metres) == len(costs) and np.mean((2e4 * costs < metres) & (metres < 1.12e5 * costs)) > 0.5:
            return {"metres": index}
    return {}


def could_be_angles(table: Table, roles: Mapping[str, int]) -> bool:
    """Whether most lengths are as small as those of streets are in degrees."""
    costs = abs(readings(table.first_cells(roles["distance"]), "."))
    return bool(((costs > 0) & (costs < 0.02)).sum() > len(costs) / 2)


def edge_columns(table: Table, timed: bool, shaped: bool = False) -> dict[str, int]:
    """The columns of the two ends, and of any length. Edges that are `shaped` need none."""
    header, wanted = table.header, table.settings.keys() & _USUAL.keys()
    if not table.headed and not wanted and (len(header) == 3 or (len(header) == 2 and not timed)):
        return dict(zip(_USUAL, range(len(header)), strict=False))
    named = table.named(_USUAL)
    if timed:
        named = table.find(named, {"distance": TIMES})
    # In pgRouting's tables the pair of costs counts, whatever other lengths there are.
    if {"cost", "reverse_cost"} <= set(map(str.casefold, header)) and "distance" not in {*named, *wanted}:
        named["distance"] = table.only_column(table.called("cost"), "distance")
    if timed and "distance" not in named:
        raise table.error(f"found no column of travel times: name it with {choose('distance=HEADER')}")
    roles = table.find(named, _USUAL)
    if not {"site", "point"} <= roles.keys():
        raise table.error(
            "found no columns for the two ends of an edge: head them `from` and `to`, "
            f"or name or number them with {choose('site=FROM,point=TO,distance=LENGTH')}"
        )
    if "distance" not in roles and "distance" not in wanted:
        others = _OTHER_LENGTH.candidates(header, roles.values())
        found = [index for index in others if holds_numbers(table, index)]
        if len(found) == 1:
            return roles | {"distance": found[0]}
        spare = table.headings(spare_amounts(table, roles.values()))
        spare = tuple(name for name in spare if not (shaped or ONEWAY.fits(name)))
        warn_of_unused(table.path, spare, "distance", "every edge has length 1")
    return roles


def _direction_columns(table: Table, roles: Mapping[str, int]) -> dict[str, int]:
    """The column that marks one-way edges, or the one with their lengths backward."""
    header, setting = table.header, table.settings.get("oneway")
    if setting is not None:
        return {} if setting.casefold() in (*YES, *NO) else table.named(["oneway"])
    backward = _REVERSE.candidates(header, roles.values())
    if "distance" in roles:
        own = Headers(f"(reverse|r){re.sub(r'[^a-z0-9]', '', header[roles['distance']].casefold())}")
        if found := own.candidates(header, roles.values()):
            return {"reverse": found[0]}
    if found := ONEWAY.candidates(header, roles.values()):
        return {"oneway": found[-1]}
    if backward := [index for index in backward if holds_numbers(table, index)]:
        warn(
            f"{table.path}: {quoted(header[backward[0]])} does not go with the length in use, so every edge "
            f"runs both ways. Confirm that with {choose('oneway=no')}"
        )
    warn_of_directions(table.path, header, table.first_cells)
    return {}


def edge_nodes(records: TableRows) -> tuple[list[str], np.ndarray]:
    """The nodes in the order that the rows name them, and the two ends (E, 2) of each edge."""
    table, _, lines, cells = records
    both = [cell for edge in zip(cells["site"], cells["point"], strict=True) for cell in edge]
    [(names, ends)] = numbered_places([both], table.path, np.repeat(lines, 2).tolist())
    checked_count(len(names), f"the number of nodes in {table.path}", MAX_STATES)
    return names, ends.reshape(-1, 2)


def _lengths_each_way(records: TableRows, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """(E, 2): each edge's length forward and backward, which is infinite if it does not run that way."""
    table, roles, lines, cells = records
    forward = values.get("distance", np.ones(len(lines)))
    if "reverse" in values:
        lengths = np.column_stack([forward, values["reverse"]])
        lengths[lengths < 0] = -1  # pgRouting closes a direction with any negative cost
        lengths = without_markers(lengths, table.path, table.settings)
    else:
        lengths = np.column_stack([without_markers(forward, table.path, table.settings)] * 2)
    check_not_negative(lengths.min(axis=1), "length", table.path, lines)
    if "oneway" in roles:
        lengths[~open_ways(cells["oneway"], records.heading("oneway"), table.path, lines)] = np.inf
    elif table.settings.get("oneway", "").casefold() in YES:
        lengths[:, 1] = np.inf
    return lengths


def shortest_arcs(ends: np.ndarray, lengths: np.ndarray, n_nodes: int) -> tuple[sparse.csr_array, bool]:
    """The matrix of edges (E, 2) with these lengths (E, 2) each way, and whether any is repeated."""
    tails, heads, arcs = ends.ravel(), ends[:, ::-1].ravel(), lengths.ravel()
    usable = np.flatnonzero(np.isfinite(arcs) & (tails != heads))
    keys, shortest = least_by_key(tails[usable] * n_nodes + heads[usable], arcs[usable])
    entries = (shortest, tuple(part.astype(np.int32) for part in np.divmod(keys, n_nodes)))
    return sparse.csr_array(entries, shape=(n_nodes, n_nodes)), len(keys) < len(usable)
