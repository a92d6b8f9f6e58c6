"""The search for a quick tour: try layouts of lanes, order the best, and move their waypoints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.planners.survey.lanes import LaneLayer, LaneSet
from marls_agents.planners.survey.ordering import LaneOrder
from marls_agents.planners.survey.params import PARAMS
from marls_agents.planners.survey.tour import Tour
from marls_agents.search.clock import Clock
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option


class UncoveredError(ValueError):
    """No leg was found for ground that the goal needs."""


class TourSearch:
    """Looks for the quickest tour that meets the problem's goal, with lanes over `ground`.

    A single drone's tour begins and ends on its pad. A team's is open, since it is cut up anyway.
    best: the quickest so far. cut_short: more time would have been used.
    """

    def __init__(self, airspace: Airspace, ground: Any, clock: Clock, rng: np.random.Generator) -> None:
        self._airspace, self._ground, self._clock, self._rng = airspace, ground, clock, rng
        problem = self._problem = airspace.problem
        self._pad = problem.pads[0] if problem.n_agents == 1 else None
        # Missed corners are triangles, so the time saved on them grows as the root of their area.
        scarcity = PARAMS.price / math.sqrt(1 - problem.goal / problem.ground.area)
        self._least_price = 1 / (problem.spacing * airspace.vehicle.speed)
        self._price = (1 + scarcity) * self._least_price
        self._layer = LaneLayer(airspace, self._price, clock)
        self.best: Tour | None = None
        self.cut_short = False

    def steps(self, until: float) -> Iterator[None]:
        """Work until the clock has `spent` this much. There is a tour at the end, however soon that is."""
        began, orders = self._clock.spent, []
        for found in self._layouts(began + (until - began) * PARAMS.layout_share):
            orders.append(found)
            orders = sorted(orders, key=lambda scored: scored[0])[: PARAMS.tours]
            yield
        for _, order in orders:
            yield from self._refine(order, until)
            if self._clock.spent > until:
                self.cut_short = True
                return

    def _layouts(self, until: float) -> Iterator[tuple[float, LaneOrder]]:
        """Layouts in a quick order, each with an estimate of its seconds."""
        problem, layer, rng = self._problem, self._layer, self._rng
        seen, ground, edges = set[bytes](), self._ground, np.empty((0, 2, 2))
        if problem.on_floor:
            edges = layer.edge_pass(ground)
            ground = problem.left_by(edges, ground)
        layouts = layer.parallel(ground) if ground.area else []
        if problem.centre_line is not None:
            layouts.insert(0, layer.along(problem.centre_line, problem.corridor))
        elif not problem.on_floor and len(lanes := layer.contour(ground)):
            # It goes first, since the estimates flatter straight lanes that leave long slivers.
            yield -math.inf, LaneOrder(self._airspace, lanes, self._pad, self._clock)
        spare = self._ground.area - problem.goal
        spare = max(PARAMS.dropped * spare, spare - PARAMS.trimmed * problem.goal)
        layouts = [each for each in layouts if len(each.lanes)][: PARAMS.layouts]
        for layout in self._varied(layouts, ground, until):
            if seen and self._clock.spent > until:
                return
            lanes = np.vstack([edges, layer.worthwhile(layout, spare)])
            lanes = lanes[self._airspace.is_clear(lanes[:, 0], lanes[:, 1])]
            if len(lanes) and (key := lanes.round(2).tobytes()) not in seen:
                seen.add(key)
                order = LaneOrder(self._airspace, self._cut_at_pad(lanes), self._pad, self._clock)
                order.kick(len(lanes) // 2, rng, until)
                slack = order.tour().slack
                price = (
                    self._least_price
                    if slack > 0
                    else max(PARAMS.unlaid_price * self._price, self._least_price)
                )
                yield order.seconds - price * slack, order
        if not seen:
            lanes = edges if len(edges) else self._patches(self._ground, 1e-300)
            yield 0.0, LaneOrder(self._airspace, lanes, self._pad, self._clock)

    def _varied(self, layouts: list[LaneSet], ground: Any, until: float) -> Iterator[LaneSet]:
        """Each layout with an angle for each part; for a closed tour, also with a way back on each side."""
        for layout in layouts:
            yield self._layer.relaid(layout, ground, self._rng, until)
            if self._pad is not None and not self._problem.on_floor:
                for other in self._layer.with_headland(layout, ground):
                    yield self._layer.relaid(other, ground, self._rng, until)

    def _cut_at_pad(self, lanes: np.ndarray) -> np.ndarray:
        """The lanes, with the one that passes a pad cut in two, so that a tour can begin and end there."""
        if self._pad is None:
            return lanes
        ways = shapely.shortest_line(shapely.linestrings(lanes), shapely.Point(self._pad))
        nearest, width = shapely.length(ways).argmin(), self._problem.spacing
        (start, end), cut = lanes[nearest], ways[nearest].coords[0]
        if ways[nearest].length > 2 * width or min(math.dist(start, cut), math.dist(end, cut)) < width:
            return lanes
        return np.vstack([np.delete(lanes, nearest, axis=0), [[start, cut], [cut, end]]])

    def _refine(self, order: LaneOrder, until: float) -> Iterator[None]:
        airspace, clock, rng, price = self._airspace, self._clock, self._rng, self._price
        self._reorder(order, until)
        tour = order.tour()
        tour.improve(price, rng, clock.spent + (until - clock.spent) / 2, keep_goal=tour.slack > 0)
        for _ in range(PARAMS.rounds):
            yield
            if clock.spent < until:
                lanes = tour.legs[tour.needed()]
                patches = self._layer.patches(tour.missed() & self._ground, -tour.slack)
                order = LaneOrder(airspace, np.vstack([lanes, patches]), self._pad, clock, len(lanes))
                self._reorder(order, until)
                tour = order.tour()
            while tour.slack < 0:
                tour = tour.with_spurs(self._patches(tour.missed() & self._ground, -tour.slack))
            for _ in range(PARAMS.passes):
                self._keep(tour)
                yield
                before = tour.slack
                tour.improve(price, rng, until)
                price = self._next_price(price, before, tour.slack)
            self._keep(tour)

    def _next_price(self, price: float, slack_before: float, slack: float) -> float:
        """Higher once the slack is spent, so that cheap ground is won back; and lower while it is not."""
        if slack < max(slack_before / 4, (self._problem.ground.area - self._problem.goal) / 15):
            return price * PARAMS.price_step
        steps = 2 if slack > 0.9 * slack_before else 1
        return max(price / PARAMS.price_step**steps, 0.9 * self._least_price)

    def _reorder(self, order: LaneOrder, until: float) -> None:
        until = self._clock.spent + (until - self._clock.spent) / 4
        order.kick(PARAMS.kicks * len(order), self._rng, (self._clock.spent + until) / 2)
        order.route(PARAMS.iterations * len(order), int(self._rng.integers(2**31)), until)

    def _keep(self, tour: Tour) -> None:
        if self.best is None or tour.seconds < self.best.seconds:
            self.best = tour.copy()

    def _patches(self, missed: Any, wanted: float) -> np.ndarray:
        if not len(lanes := self._layer.patches(missed, wanted)):
            problem = self._problem
            share = percent((problem.goal - wanted) / problem.ground.area, math.floor, 2)
            raise UncoveredError(
                f"found no leg that covers the ground at {problem.place(missed)}, so only {share} is "
                f"covered: lower {option('until')} or {option('robot_radius')}"
            )
        return lanes
