"""Cutting a tour into the team's sorties, so that the last drone lands as early as it can."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment

from marls_agents.planners.survey.airspace import Airspace
from marls_agents.planners.survey.flights import dodging, draped, flown
from marls_agents.planners.survey.params import PARAMS
from marls_agents.search.clock import Clock
from marls_envs.common.spelling import option
from marls_envs.model.survey.sortie import Sortie

_MOST_CORRECTIONS = 30
_MOST_STATIONS = 30_000
_MOST_ITEMS = 440
"""Of a mission, on the tour. PX4 stores 500, and the ways there and back need some."""


class OutOfReachError(ValueError):
    """No drone can fly some part of the tour and come back."""


class Sharing(NamedTuple):
    """How a team shares a tour: each drone in turn takes the next stretch of it.

    first: the station at which the tour is opened. order: (K,), the drones' turns.
    levels: (K,), each drone's transit height, in steps above the altitude.
    backwards: (K,), who flies each sortie from its far end. delays: (K,), seconds before the first take-off.
    """

    first: int
    order: np.ndarray
    levels: np.ndarray
    backwards: np.ndarray
    delays: np.ndarray


class _Stretch(NamedTuple):
    """A sortie, from one station to a later one."""

    agent: int
    first: int
    last: int


class Splitter:
    """Cuts a tour (P, 2), whose `needed` legs (P - 1,) cover the ground, at S stations along it.

    The tour is closed and laid out twice, so that stations n and n + S are one place, and it can be opened
    at any of them. A step leads from one station to the next. A link is a run of legs that are not needed.

    steps, out, back: (K, 2S), each drone's seconds for each step, to each station from its pad, and back.
    needed: (2S,), of the steps. next_needed: (2S,), the first such step from each station on.
    items: (2S,), about how many items a mission has up to each station, if an autopilot is to store it.
    """

    def __init__(self, airspace: Airspace, tour: np.ndarray, needed: np.ndarray, clock: Clock) -> None:
        self._airspace, self.clock = airspace, clock
        problem = self.problem = airspace.problem
        if (tour[0] != tour[-1]).any():
            tour = np.vstack([tour, airspace.way(tour[-1], tour[0]), tour[:1]])
            needed = np.append(needed, np.full(len(tour) - 1 - len(needed), False))
        offsets = np.diff(tour, axis=0)
        seconds, shortest = (
            airspace.seconds(offsets),
            min(drone.endurance or math.inf for drone in problem.drones),
        )
        stations = PARAMS.stations_a_sortie * (10 + problem.n_agents + seconds.sum() / shortest)
        counts = np.ceil(seconds / seconds.sum() * min(stations, _MOST_STATIONS))
        counts = np.minimum(counts, np.ceil(np.hypot(*offsets.T) / problem.spacing * 2))
        counts = np.where(needed, counts, 1).astype(np.int64)
        leg = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(leg)) - (counts.cumsum() - counts)[leg]) / counts[leg]
        points, self.size = tour[leg] + share[:, None] * offsets[leg], len(leg)
        self._points, self._is_waypoint = np.tile(points, (2, 1)), np.tile(share == 0, 2)
        self._steps_as_lines = shapely.linestrings(np.stack([points, np.roll(points, -1, axis=0)], axis=1))
        shapely.prepare(problem.ground)
        on_ground = shapely.dwithin(problem.ground, self._steps_as_lines, problem.spacing / math.sqrt(2))
        self.needed = np.tile(needed[leg] & on_ground, 2)
        self.next_needed = _next_true(self.needed)
        ground, part_of = draped(problem, tour)
        self.steps, self.out, self.back = self._tables(ground, part_of, leg, counts[leg], points)
        self._links = self._long_links(needed[leg])
        self._idle = np.isin(range(self.size), [step for steps, _ in self._links for step in steps])
        # In a wind each leg sets a speed. The camera stops for a link, which may also be flown higher.
        items = (np.bincount(part_of) / counts)[leg] * (2 if any(problem.wind) else 1)
        items += 2 * (self._idle != np.roll(self._idle, 1))
        self.items = np.tile(items, 2).cumsum() if problem.scene.frame.kind == "lonlat" else None
        clock.charge(
            5e-3 + 1e-5 * self.size * (problem.n_agents + min(len(airspace.corners), PARAMS.near_corners))
        )

    def sharing_from(self, first: int) -> Sharing:
        """A likely way to share the tour from this station on, for stretches of equal time.

        Drones take the stretches that are nearest in sum, so their transits seldom cross. The further a drone
        goes the higher it transits, so that those below it do not pass where it comes down.
        """
        count, stations = self.problem.n_agents, first + np.arange(self.size)
        weights = self.steps[0, stations] * np.where(self.needed[stations], 1, 1e-9)
        stretch = np.minimum(count * weights.cumsum() / weights.sum(), count - 1).astype(np.int64)
        out = np.minimum(self.out[:, stations], 1e9)
        away = np.array([np.bincount(stretch, weights * each, count) for each in out])
        order = linear_sum_assignment(away.T)[1]
        ranks = np.argsort(np.argsort(away[np.arange(count), np.argsort(order)]))
        return Sharing(first, order, ranks + min(count - 1, 1), np.full(count, False), np.zeros(count))

    def sorties(self, sharing: Sharing, latest: float = math.inf) -> list[Sortie]:
        """The team's flights; or none, if they would end after `latest`.

        The cuts rest on estimates, which are corrected by the flights' true times.
        """
        drones = self.problem.drones
        lifts = self.problem.lift(sharing.levels)
        lifted, best = np.full(2 * self.size, False), list[Sortie]()
        battery_error, time_error = np.zeros(len(drones)), np.zeros(len(drones))
        for attempt in range(_MOST_CORRECTIONS):
            cutter = _Cutter(self, sharing, lifts, lifted, battery_error)
            stretches, expected = cutter.earliest(time_error, latest)
            if not stretches:
                return sorted(best, key=lambda flight: flight.agent)
            lifted = lifted | self._over_others(stretches)
            flights, clocks = [], sharing.delays + [drone.ready for drone in drones]
            ends, excess = expected.copy(), np.zeros(len(drones))
            for stretch, flight in zip(stretches, self._flights(stretches, sharing, lifted), strict=True):
                agent, drone = stretch.agent, drones[stretch.agent]
                excess[agent] = max(excess[agent], flight.seconds - (drone.endurance or math.inf))
                flights.append(flight._replace(times=flight.times + clocks[agent]))
                ends[agent] = flights[-1].times[-1]
                clocks[agent] = ends[agent] + drone.swap
            if not excess.any() and (not best or last_landing(flights) < last_landing(best)):
                best = flights
            if best and (attempt >= 2 or np.ptp(ends - expected - time_error) < 0.003 * ends.max()):
                break
            time_error = ends - expected
            battery_error += excess * (1 + attempt / 2)
        if not best:
            raise self.out_of_reach(max(stretches, key=lambda stretch: excess[stretch.agent]).last)
        return sorted(best, key=lambda flight: flight.agent)

    def out_of_reach(self, station: int) -> OutOfReachError:
        return OutOfReachError(
            f"found no way to fly to the ground at {self.problem.place(self._points[station])} and back on "
            f"one battery: start nearer, raise {option('battery')}, or lower {option('until')}"
        )

    def _tables(
        self, ground: np.ndarray, part_of: np.ndarray, leg: np.ndarray, count: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        """`steps`, `out` and `back` on a `draped` tour. Each step is one of `count` parts of its `leg`."""
        problem, airspace, tables = self.problem, self._airspace, []
        for drone, usual in zip(problem.drones, airspace.table(problem.pads, points), strict=True):
            vehicle, offsets = drone.vehicle, points - drone.pad
            legs = np.bincount(part_of, problem.leg_seconds(vehicle, np.diff(ground, axis=0)))
            detour = usual / np.maximum(airspace.seconds(offsets), 1e-9)
            stop = np.where(self._is_waypoint[: self.size], 0, vehicle.speed / vehicle.acceleration / 2)
            out, back = (detour * problem.leg_seconds(vehicle, way) + stop for way in (offsets, -offsets))
            tables.append([legs[leg] / count, out, back])
        return np.tile(np.swapaxes(tables, 0, 1), 2)

    def _long_links(self, needed: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each link that is long enough to be a transit: its steps, and the needed steps near it."""
        problem, lines = self.problem, self._steps_as_lines
        spare, tree = np.flatnonzero(~needed), shapely.STRtree(lines)
        runs, links = _next_true(np.tile(needed, 2))[spare] % self.size, []
        for run in np.unique(runs):
            steps = spare[runs == run]
            if shapely.length(lines[steps]).sum() > PARAMS.short_link * problem.spacing:
                near = tree.query(lines[steps], "dwithin", problem.separation)[1]
                links.append((steps, near[needed[near]]))
        return links

    def _over_others(self, stretches: list[_Stretch]) -> np.ndarray:
        """(2S,): the steps of links that pass over another drone's ground, and so are flown as transits."""
        owner, lifted = np.full(self.size, -1), np.full(self.size, False)
        for stretch in stretches:
            owner[np.arange(stretch.first, stretch.last) % self.size] = stretch.agent
        for steps, near in self._links:
            lifted[steps] = owner[steps[0]] >= 0 and (owner[near] != owner[steps[0]]).any()
        return np.tile(lifted, 2)

    def _flights(self, stretches: list[_Stretch], sharing: Sharing, lifted: np.ndarray) -> Iterator[Sortie]:
        """The sorties, each with a take-off at time 0."""
        problem, levels = self.problem, sharing.levels
        changes = np.flatnonzero(lifted != np.roll(lifted, 1))
        columns = [[pad] for pad in problem.pads]
        for agent, first, last in stretches:
            columns[agent] += [*self._points[[first, last, *changes[(first < changes) & (changes < last)]]]]
        places, heights = np.vstack(columns), levels.repeat([len(each) for each in columns])
        for agent, first, last in stretches:
            path, transits, surveying = self._path(problem.pads[agent], first, last, lifted)
            higher = places[heights > levels[agent]]
            for leg in np.flatnonzero(transits)[::-1] if len(higher) else ():
                for point in dodging(self._airspace, path[leg], path[leg + 1], higher)[::-1]:
                    path = np.insert(path, leg + 1, point, axis=0)
                    transits, surveying = np.insert(transits, leg, True), np.insert(surveying, leg, False)
            lifts, way = (
                np.where(transits, problem.lift(levels[agent]), 0),
                -1 if sharing.backwards[agent] else 1,
            )
            self.clock.charge(1e-3 + (2e-5 if problem.terrain is None else 3e-4) * len(path))
            yield flown(problem, agent, path[::way], lifts[::way], surveying[::way])

    def _path(self, pad: np.ndarray, first: int, last: int, lifted: np.ndarray) -> tuple[np.ndarray, ...]:
        """Waypoints (N, 2) from a pad over a stretch and back; which legs are transits; which survey."""
        steps = np.append(first, first + 1 + np.flatnonzero(self._is_waypoint[first + 1 : last]))
        out = np.vstack([pad, self._airspace.way(pad, self._points[first])])
        back = np.vstack([self._airspace.way(pad, self._points[last])[::-1], pad])
        path, ends = np.vstack([out, self._points[steps], self._points[last], back]), (len(out), len(back))
        return (
            path,
            np.pad(lifted[steps], ends, constant_values=True),
            np.pad(~self._idle[steps % self.size], ends),
        )


class _Cutter:
    """Gives each drone in turn as much of the tour as it can fly by a deadline, and bisects on that."""

    def __init__(
        self, splitter: Splitter, sharing: Sharing, lifts: np.ndarray, lifted: np.ndarray, errors: np.ndarray
    ) -> None:
        self._splitter, self._sharing, self._errors = splitter, sharing, errors
        problem = splitter.problem
        self._drones = problem.drones
        pairs = list(zip(self._drones, lifts, strict=True))
        hops = np.array([drone.vehicle.vertical_seconds([lift, -lift]).sum() for drone, lift in pairs])
        steps = splitter.steps + np.where(lifted & ~np.roll(lifted, 1), hops[:, None], 0)
        self._elapsed = steps.cumsum(axis=1) - steps
        vertical = np.array([problem.vertical_seconds(drone, lift) for drone, lift in pairs])
        self._opening = splitter.out + vertical[:, None] - self._elapsed
        self._closing = np.where(np.roll(splitter.needed, 1), self._elapsed + splitter.back, np.inf)

    def earliest(self, errors: np.ndarray, latest: float) -> tuple[list[_Stretch], np.ndarray]:
        """The sorties, and when each drone (K,) lands. `errors` (K,): how much later each really lands."""
        stretches, ends, stuck = self._cut(min(latest, 1e15) - errors)
        if stuck is not None and latest < math.inf:
            return [], ends
        if stuck is not None:
            raise self._splitter.out_of_reach(stuck)
        low, high = 0.0, (ends + errors).max()
        while len(errors) > 1 and high - low > 5e-4 * high:
            trial = self._cut((middle := (low + high) / 2) - errors)
            if trial[2] is None:
                stretches, ends, high = trial[0], trial[1], middle
            else:
                low = middle
        return stretches, ends

    def _cut(self, deadlines: np.ndarray) -> tuple[list[_Stretch], np.ndarray, int | None]:
        """The sorties, when each drone lands, and the station that none could go on from, if any."""
        following, sharing = self._splitter.next_needed, self._sharing
        at, end, stretches = int(following[sharing.first]), sharing.first + self._splitter.size, []
        clocks = sharing.delays + [drone.ready for drone in self._drones]
        landings, before = np.zeros(len(clocks)), None
        while before != at < end:  # a drone has another turn if the others could not reach its ground
            before = at
            for agent in sharing.order:
                drone = self._drones[agent]
                battery = (drone.endurance or math.inf) - self._errors[agent]
                while at < end:
                    last, seconds = self._furthest(
                        agent, at, end, min(battery, deadlines[agent] - clocks[agent])
                    )
                    if last == at:
                        break
                    stretches.append(_Stretch(int(agent), at, last))
                    at, landings[agent] = int(following[last]), clocks[agent] + seconds
                    clocks[agent] = landings[agent] + drone.swap
        self._splitter.clock.charge(3e-5 * (len(stretches) + 2 * len(clocks)))
        return stretches, landings, at if at < end else None

    def _furthest(self, agent: int, first: int, end: int, seconds: float) -> tuple[int, float]:
        """The last station of the longest sortie from `first` that takes at most `seconds`, and its time."""
        elapsed = self._elapsed[agent]
        end = min(end, int(np.searchsorted(elapsed, elapsed[first] + seconds)))
        if (items := self._splitter.items) is not None:
            end = min(end, int(np.searchsorted(items, items[first] + _MOST_ITEMS)))
        times = self._opening[agent, first] + self._closing[agent, first + 1 : end + 1]
        fits = np.flatnonzero(times <= seconds)
        return (first + 1 + int(fits[-1]), times[fits[-1]]) if len(fits) else (first, 0.0)


def _next_true(flags: np.ndarray) -> np.ndarray:
    """(N,): the first index from each on that is flagged, or else N."""
    return np.minimum.accumulate(np.where(flags, np.arange(len(flags)), len(flags))[::-1])[::-1]


def last_landing(sorties: list[Sortie]) -> float:
    return max(float(sortie.times[-1]) for sortie in sorties)
