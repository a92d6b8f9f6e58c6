"""Sites and demand on a network: at its nodes, or at spots along its streets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_envs.inputs.networks.snapping import split_at
from marls_envs.inputs.networks.streets import Streets
from marls_envs.inputs.points import distinct_ids
from marls_envs.inputs.tables.graphs import Graph
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.items import name_of, numbered
from marls_envs.tasks.building.snapped import StreetSnapper
from marls_envs.tasks.placement.region import SAME_DEGREES

_FILES = "demand", "sites", "existing", "starts"


class Stops(NamedTuple):
    """N places. Each is at its `node`, or where that is -1, a `share` of the way along its `street`.

    gap: (N,), from the point to its street. xy: (N, 2) in input coordinates, if the network has any.
    marked: the ids of those that a column marks as open sites.
    """

    ids: tuple[str, ...]
    node: np.ndarray
    street: np.ndarray
    share: np.ndarray
    gap: np.ndarray
    xy: np.ndarray | None
    marked: tuple[str, ...] = ()

    def only(self, rows: np.ndarray) -> Stops:
        node, street, share, gap = (part[rows] for part in self[1:5])
        ids = tuple(self.ids[row] for row in rows.tolist())
        return Stops(ids, node, street, share, gap, None if self.xy is None else self.xy[rows], self.marked)

    def with_distinct_ids(self, setup: Setup, key: str) -> Stops:
        return self._replace(ids=distinct_ids(self.ids, name_of(setup, key)))

    def including(self, others: Stops, word: str) -> tuple[Stops, list[int]]:
        """These with those `others` that are not among them; and where each of the others is.

        Points without names of their own are called by the `word`.
        """
        found = [self._find(others, row) for row in range(len(others.ids))]
        rows = np.flatnonzero(np.array(found) < 0)
        new, unnamed = others.only(rows), others.ids == numbered(len(found)) and (others.node < 0).all()
        taken = set(self.ids)
        names = [f"{word} {name}" if unnamed or name in taken else name for name in new.ids]
        for place, row in enumerate(rows, len(self.ids)):
            found[row] = place
        node, street, share, gap = map(np.append, self[1:5], new[1:5])
        xy = None if self.xy is None or new.xy is None else np.vstack([self.xy, new.xy])
        ids = distinct_ids((*self.ids, *names), f"the {word}")
        return Stops(ids, node, street, share, gap, xy, self.marked), found

    def _find(self, others: Stops, row: int) -> int:
        if others.node[row] >= 0:
            same = self.node == others.node[row]
        else:
            assert self.xy is not None and others.xy is not None
            same = abs(self.xy - others.xy[row]).max(axis=1) < SAME_DEGREES
        return int(same.argmax()) if same.any() else -1


class StopFinder:
    """Finds where the nodes and the points of a problem's options lie on its network."""

    def __init__(self, setup: Setup, graph: Graph) -> None:
        self._setup, self._graph = setup, graph
        self._snapper = StreetSnapper(setup, graph) if isinstance(graph, Streets) else None

    def nodes(self, nodes: np.ndarray) -> Stops:
        graph, zeros = self._graph, np.zeros(len(nodes))
        xy = graph.frame.to_input(graph.xy[nodes]) if isinstance(graph, Streets) else None
        ids = tuple(graph.nodes[node] for node in nodes.tolist())
        return Stops(ids, nodes, zeros.astype(int), zeros, zeros, xy)

    def points(self, key: str) -> tuple[Stops, np.ndarray | None] | None:
        """The points of an option and their weights, or None if it names nodes or is not given."""
        others = tuple(other for other in _FILES if other != key)
        role = "point" if key == "demand" else "site"
        if self._snapper is None or (items := self._snapper.read(key, key == "demand", others, role)) is None:
            return None
        spots, count = self._snapper.snap(items, key), len(items.xy)
        ids = items.ids or numbered(count)
        stops = Stops(ids, np.full(count, -1), spots.street, spots.share, spots.gap, items.xy, items.marked)
        return stops, items.weights

    def with_starts(self, sites: Stops) -> tuple[Stops, list[int] | None]:
        """The sites with the starts that are points, and which of them those are."""
        starts = self._setup.get("starts")
        if isinstance(starts, tuple) and set(",".join(map(str, starts)).split(",")) <= set(sites.ids):
            return sites, None
        if (points := self.points("starts")) is None:
            return sites, None
        return sites.including(points[0], "start")

    def joined(self, sites: Stops, demand: Stops) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """The network's lengths with a node at every stop, the sites' nodes, and the demand's."""
        node, street, share = map(np.append, sites[1:4], demand[1:4])
        lengths, loose = self._graph.lengths, node < 0
        if isinstance(self._graph, Streets) and loose.any():
            lengths, node[loose] = split_at(self._graph, street[loose], share[loose])
        return lengths, node[: len(sites.ids)], node[len(sites.ids) :]
