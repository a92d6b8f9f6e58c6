"""What a choice of sites does for the demand, beside what the existing sites do, in any placement."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from marls_agents.results.records import Records, Row, axes_of, in_system, located, name_of
from marls_agents.results.summary import ChangeSummary, TripSummary
from marls_envs.model.scene import Scene
from marls_envs.model.siting import Allocation

_COLUMNS = "kind", "id", "agent", "site", "distance", "weight", "served"
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class SiteView:
    """weights, load: (M,). new: the sites that open, in the order of the agents. before: None if none exist.

    capacity, price: (A,) or None. radius: if a point can be left uncovered.
    details: the result's, in which `layers` has the user's own columns and shapes.
    """

    scene: Scene
    weights: np.ndarray
    new: np.ndarray
    now: Allocation
    before: Allocation | None
    details: dict[str, Any]
    radius: float | None = None
    load: np.ndarray | None = None
    capacity: np.ndarray | None = None
    price: np.ndarray | None = None

    @classmethod
    def by_distance(
        cls, scene: Scene, weights: np.ndarray, new: np.ndarray, details: dict[str, Any]
    ) -> SiteView:
        before = Allocation.by_distance(scene, new[:0]) if scene.existing else None
        radius = (
            float(scene.radius.max()) if scene.objective == "cover" and scene.radius is not None else None
        )
        return cls(scene, weights, new, Allocation.by_distance(scene, new), before, details, radius)

    @cached_property
    def kinds(self) -> list[tuple[str, int]]:
        """The new sites, those that stay, and those that close, each with the `kind` of its row."""
        old = [("existing" if self.now.is_open[site] else "closed", site) for site in self.scene.existing]
        return [
            *(("site", site) for site in self.new.tolist()),
            *sorted(old, key=lambda each: each[0] == "closed"),
        ]

    @property
    def noun(self) -> str:
        """What the weights count."""
        if self.details.get("people"):
            return "people"
        return "points" if (self.weights == 1).all() else "units of demand"

    @property
    def has_changes(self) -> bool:
        return self.before is not None and not np.array_equal(self.before.is_open, self.now.is_open)

    def site_name(self, site: int) -> str:
        return name_of(self.scene.place_ids, site)

    def loads(self, allocation: Allocation) -> np.ndarray:
        """(A,)."""
        return allocation.by_site(self.weights if self.load is None else self.load)

    def main_sites(self, allocation: Allocation) -> np.ndarray:
        """(M,): the site that takes most of each point, or -1."""
        sites, order = np.full(len(self.weights), -1), np.argsort(allocation.shares, kind="stable")
        sites[allocation.points[order]] = allocation.sites[order]
        return sites

    @cached_property
    def savings(self) -> np.ndarray:
        """(M,): how much shorter each trip is than before; 0 unless it has a route both times."""
        assert self.before is not None
        is_known = np.isfinite(self.before.nearest) & np.isfinite(self.now.nearest) & (self.weights > 0)
        saved = np.subtract(
            self.before.nearest, self.now.nearest, out=np.zeros(len(is_known)), where=is_known
        )
        return np.where(abs(saved) > 1e-9 * np.where(is_known, self.now.nearest, 0), saved, 0.0)

    def trips(self, allocation: Allocation) -> TripSummary:
        """A point that is not served counts with its nearest open site, if it has a route to one."""
        left = np.flatnonzero((allocation.served < 1e-9) & np.isfinite(allocation.nearest))
        lengths = np.append(allocation.trips, allocation.nearest[left])
        weights = np.append(allocation.shares * self.weights[allocation.points], self.weights[left])
        served, order = float(self.weights @ allocation.served), np.flatnonzero(weights)
        if not len(order):
            return TripSummary(served=served)
        order = order[np.argsort(lengths[order], kind="stable")]
        high = lengths[order][np.searchsorted(weights[order].cumsum(), (0.9 - 1e-12) * weights.sum())]
        return TripSummary(
            float(np.average(lengths, weights=weights)), float(high), float(lengths[order[-1]]), served
        )

    def figures(self) -> dict[str, Any]:
        """Fields of the `Summary`."""

        def loads(allocation: Allocation) -> dict[str, float]:
            amounts = self.loads(allocation)
            return {
                self.site_name(site): float(amounts[site])
                for _, site in self.kinds
                if allocation.is_open[site]
            }

        facts: dict[str, Any] = {"trips": self.trips(self.now), "loads": loads(self.now), "noun": self.noun}
        if self.before is not None:
            facts |= {"trips_before": self.trips(self.before), "loads_before": loads(self.before)}
        if self.has_changes:
            saved, weights = self.savings, self.weights
            most = [
                at
                for at in np.argsort(-saved * weights, kind="stable")[:_MOST_NAMED].tolist()
                if saved[at] > 0
            ]
            facts["change"] = ChangeSummary(
                float(weights[saved > 0].sum()),
                float(np.average(saved[saved > 0], weights=weights[saved > 0])) if most else 0.0,
                float(weights[saved < 0].sum()),
                float(np.average(-saved[saved < 0], weights=weights[saved < 0])) if saved.min() < 0 else 0.0,
                [name_of(self.scene.item_ids, at) for at in most],
            )
        return facts

    def own_columns(self, of_points: bool, index: int) -> tuple[Row, str | None]:
        """What the user's files say of a point or a site, and its shape if that is no point."""
        values, shape = dict[str, Any](), None
        for layer in self.details.get("layers", ()):
            if layer["of_points"] == of_points and (row := layer["rows"][index]) >= 0:
                values |= {
                    name: column[row] for name, column in layer["columns"].items() if column[row] is not None
                }
                shape = shape or (layer["shapes"] and layer["shapes"][row])
        return values, shape

    def records(self) -> Records:
        """The sites, and then a row for each point; or for each part of one that is split."""
        axes, rows = axes_of(self.scene), list(self._rows())
        ours = [*_COLUMNS[:2], *axes, *_COLUMNS[2:], *in_system(self.scene)]
        ours += [key for key in dict.fromkeys(key for row, *_ in rows for key in row) if key not in ours]
        taken, theirs = (
            {name.casefold() for name in (*ours, "fid", "geom", "geometry", "step")},
            dict[str, str](),
        )
        for row, values, _ in rows:
            for name, value in values.items():
                if name not in theirs and not _is_same(value, row.get(name.casefold())):
                    theirs[name] = name
                    while theirs[name].casefold() in taken:
                        theirs[name] = f"input_{theirs[name]}"
                    taken.add(theirs[name].casefold())
        merged = [
            row | {theirs[name]: value for name, value in values.items() if name in theirs}
            for row, values, _ in rows
        ]
        shapes = [shape for *_, shape in rows]
        return Records([*ours, *theirs.values()], axes, merged, shapes=shapes if any(shapes) else ())

    def _rows(self) -> Iterator[tuple[Row, Row, str | None]]:
        scene, now, before = self.scene, self.now, self.before if self.has_changes else None
        served, loads, agents = now.by_site(self.weights), self.loads(now), dict[int, int]()
        served_before = None if before is None else before.by_site(self.weights)
        positions = located(scene, scene.place_xy, np.array([site for _, site in self.kinds], int))
        for agent, ((kind, site), position) in enumerate(zip(self.kinds, positions, strict=True)):
            is_first = kind != "site" or agents.setdefault(site, agent) == agent
            row: Row = {
                "kind": kind,
                "id": self.site_name(site),
                **position,
                "served": float(served[site] * is_first),
            }
            row |= {"agent": agent} if kind == "site" else {}
            if served_before is not None:
                row["served_before"] = float(served_before[site])
            if self.capacity is not None:
                row |= {"load": float(loads[site]), "capacity": float(self.capacity[site])}
            if self.price is not None and kind == "site":
                row["opening_cost"] = float(self.price[site])
            yield row, self.own_columns(False, site)[0], None
        ends, sites_before = (
            np.searchsorted(now.points, np.arange(len(self.weights) + 1)),
            before and self.main_sites(before),
        )
        for point, position in enumerate(located(scene, scene.item_xy, np.arange(len(self.weights)))):
            row = {
                "kind": "demand",
                "id": name_of(scene.item_ids, point),
                **position,
                "weight": float(self.weights[point]),
            }
            if np.isfinite(now.nearest[point]):
                row["distance"] = float(now.nearest[point])
            if before is not None and sites_before is not None:
                if sites_before[point] >= 0:
                    row["site_before"] = self.site_name(sites_before[point])
                if np.isfinite(before.nearest[point]):
                    row["distance_before"] = float(before.nearest[point])
            for part in self._parts(row, range(ends[point], ends[point + 1]), agents):
                yield part, *self.own_columns(True, point)

    def _parts(self, row: Row, entries: Sequence[int], agents: dict[int, int]) -> Iterator[Row]:
        """A split point's weight is shared out among its rows, so that they sum to it."""
        if (left := 1 - sum(self.now.shares[at] for at in entries)) > 1e-7:
            yield row if not entries else row | {"weight": row["weight"] * float(left), "share": float(left)}
        for at in entries:
            site, share = int(self.now.sites[at]), float(self.now.shares[at])
            part = row | {"site": self.site_name(site), "distance": float(self.now.trips[at])}
            part |= {"agent": agents[site]} if site in agents else {}
            yield part | ({"weight": row["weight"] * share, "share": share} if share < 1 - 1e-7 else {})


def _is_same(theirs: Any, ours: Any) -> bool:
    """Whether a column of the user's is the one that ours was read from."""
    if isinstance(ours, float):
        with suppress(ValueError):
            return abs(float(theirs) - ours) <= 1e-7 * max(abs(ours), 1)
    return ours is not None and str(theirs) == str(ours)
