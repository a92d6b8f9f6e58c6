"""When one agent first detects each item, exactly, and how its actions change that.

seen[h, s, m] is the chance of standing in s at step h with m already detected. It is carried
forward, and kept only for the listed states and for a window of items: those that have been in view
and will be again. Going backward, value[h, s, m] is what an undetected m will yet pay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.dp.sweeps import AgentTransitions
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.reward import DetectionModel

_MOST_KEPT_NUMBERS = 60_000_000
_MOST_LAYER_NUMBERS = 8_000_000
_HIGHEST_FLOOR = 0.2
"""A policy whose table is too large even without the chances below this is not improved."""


class AgentSensor(NamedTuple):
    """One agent's chances of detection, for kernels: CSR arrays with row `s * n_choices + a % n_choices`."""

    indptr: np.ndarray
    items: np.ndarray
    chances: np.ndarray
    n_choices: int

    @classmethod
    def of(cls, mdp: TeamMDP, detections: DetectionModel, agent: int) -> AgentSensor:
        indptr, items, chances = detections.detection
        return cls(indptr[detections.first_row[agent] :], items, chances, mdp.reward.n_choices)


class _Intervals(NamedTuple):
    """Item `items[c]` is in view of some listed state from step `first[c]` to `last[c]`, in that order."""

    items: np.ndarray
    first: np.ndarray
    last: np.ndarray


class _Windows(NamedTuple):
    """Step h lists `states[steps[h]:steps[h + 1]]`, and has intervals `low[h]:high[h]` from `base[h]` on."""

    steps: np.ndarray
    states: np.ndarray
    intervals: _Intervals
    low: np.ndarray
    high: np.ndarray
    base: np.ndarray

    @classmethod
    def of(cls, steps: np.ndarray, states: np.ndarray, intervals: _Intervals) -> _Windows:
        each_step = np.arange(len(steps) - 1)
        high = np.searchsorted(intervals.first, each_step, side="right")
        low = np.minimum(np.searchsorted(np.maximum.accumulate(intervals.last), each_step), high)
        base = np.append(0, np.cumsum(np.diff(steps) * (high - low)))
        return cls(steps, states, intervals, low, high, base)


class FirstDetection:
    """The first detections of one agent under policies `actions` (H, S), without the chances below `floor`.

    With a `memory`, an item that has been out of view for more steps than that starts a new interval, and
    its intervals are taken to be independent. That is not exact, but keeps the window small on long walks.
    """

    def __init__(
        self, mdp: TeamMDP, detections: DetectionModel, agent: int, memory: int | None = None
    ) -> None:
        self._mdp = mdp
        self._agent = agent
        self._memory = memory or mdp.horizon
        self._steps = int(mdp.last_steps[agent]) + 1
        self._n_items = detections.weights.shape[1]
        self._sensor = AgentSensor.of(mdp, detections, agent)
        self._transitions = AgentTransitions.of(mdp.dynamics, agent)

    def chances(self, actions: np.ndarray, floor: float) -> np.ndarray:
        """(H, M): the chance that step h is the agent's first detection of m, in its interval."""
        result = np.zeros((self._mdp.horizon, self._n_items))
        self._carry_in_batches(actions, floor, result)
        return result

    def missed(self, actions: np.ndarray, floor: float) -> np.ndarray:
        """(M,): the chance that the agent never detects m."""
        return self._carry_in_batches(actions, floor, np.zeros((1, self._n_items)))

    def size(self, actions: np.ndarray, floor: float) -> int:
        """How many numbers `chances` would carry forward."""
        return int(_Windows.of(*self._in_view(actions, floor, fringe=False)).base[-1])

    def improve(self, actions: np.ndarray, pay: np.ndarray, floor: float) -> np.ndarray:
        """One backward sweep of coordinate ascent on sum_{h,m} pay[h, m] chances[h, m].

        `pay` may have one row for all steps.
        """
        while True:
            windows = _Windows.of(*self._in_view(actions, floor, fringe=True))
            if windows.base[-1] <= _MOST_KEPT_NUMBERS:
                break
            floor *= 3
            if floor > _HIGHEST_FLOOR:
                return actions
        improved = actions.copy()
        policy, items, seen = improved[: self._steps], windows.intervals.items, np.empty(windows.base[-1])
        unused = np.zeros((1, self._n_items))
        mass, found = _carry(self._transitions, self._sensor, windows, policy, seen, unused)
        logs = np.log(np.maximum(1 - found, 1e-9))
        elsewhere = np.exp(np.bincount(items, logs, self._n_items)[items] - logs)  # missed in other intervals
        _improve_policy(self._transitions, self._sensor, windows, pay, elsewhere, mass, seen, policy)
        return improved

    def _in_view(
        self, actions: np.ndarray, floor: float, fringe: bool
    ) -> tuple[np.ndarray, np.ndarray, _Intervals]:
        start = [self._mdp.starts[self._agent]]
        steps, states, _ = sweeps.occupancy(
            self._mdp.dynamics, self._agent, start, actions[: self._steps], 1, floor, fringe
        )
        intervals = _list_intervals(self._sensor, steps, states, self._n_items, self._memory)
        order = np.lexsort((intervals[:, 2], intervals[:, 1]))
        return steps.astype(np.int64), states, _Intervals(*np.ascontiguousarray(intervals[order].T))

    def _carry_in_batches(self, actions: np.ndarray, floor: float, result: np.ndarray) -> np.ndarray:
        """Add the first detections to `result`, and return `missed`. Intervals are independent."""
        steps, states, intervals = self._in_view(actions, floor, fringe=False)
        policy, missed = actions[: self._steps], np.ones(self._n_items)
        widest = int(np.diff(steps).max())
        size = max(_MOST_LAYER_NUMBERS // widest, 1)
        for at in range(0, len(intervals.items), size):
            batch = _Intervals(*(part[at : at + size] for part in intervals))
            layer = widest * len(batch.items)  # the steps take turns in two layers
            windows = _Windows.of(steps, states, batch)._replace(base=np.arange(self._steps) % 2 * layer)
            _, found = _carry(self._transitions, self._sensor, windows, policy, np.empty(2 * layer), result)
            np.multiply.at(missed, batch.items, np.maximum(1 - found, 0))
        return missed


@kernel
def _list_intervals(
    sensor: AgentSensor, steps: np.ndarray, states: np.ndarray, n_items: int, memory: int
) -> np.ndarray:
    """A row of (item, first step, last step) for each interval."""
    views, items, _, n_choices = sensor
    intervals, count = np.empty((n_items, 3), np.int64), 0
    latest = np.full(n_items, -1)
    for step in range(len(steps) - 1):
        if count + n_items > len(intervals):
            intervals = np.concatenate((intervals, intervals))
        for at in range(steps[step], steps[step + 1]):
            for entry in range(views[states[at] * n_choices], views[(states[at] + 1) * n_choices]):
                item = items[entry]
                if latest[item] < 0 or step - intervals[latest[item], 2] > memory:
                    intervals[count, 0], intervals[count, 1] = item, step
                    latest[item] = count
                    count += 1
                intervals[latest[item], 2] = step
    return intervals[:count]


@subkernel
def _point(intervals: _Intervals, step: int, low: int, high: int, column: np.ndarray) -> None:
    """Map each item that is in view to its present interval."""
    for interval in range(low, high):
        if intervals.last[interval] >= step:
            column[intervals.items[interval]] = interval


@subkernel
def _add_scaled(
    target: np.ndarray, at: int, source: np.ndarray, start: int, count: int, factor: float
) -> None:
    to, taken = target[at:], source[start:]
    for index in range(count):
        to[index] += factor * taken[index]


# found = (mass - seen) detection;  seen[h + 1, s'] = sum_s P(s' | s, policy) (seen + found)[h, s]
@kernel
def _carry(
    transitions: AgentTransitions,
    sensor: AgentSensor,
    windows: _Windows,
    policy: np.ndarray,
    seen: np.ndarray,
    result: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each listed state, and of a detection in each interval."""
    indptr, successors, chances, which, n_actions = transitions
    views, items, detection, n_choices = sensor
    steps, states, intervals, low, high, base = windows
    slot, column = np.full(policy.shape[1], -1), np.full(result.shape[1], -1)
    mass, by_interval = np.zeros(len(states)), np.zeros(len(intervals.items))
    after = np.zeros(len(by_interval) + 1)
    mass[0] = 1.0
    seen[: high[0] - low[0]] = 0.0
    for step in range(len(policy)):
        then = min(step + 1, len(policy) - 1)
        width, next_width = high[step] - low[step], high[then] - low[then]
        shift, overlap = low[then] - low[step], high[step] - low[then]
        _point(intervals, step, low[step], high[step], column)
        if then > step:
            seen[base[then] : base[then] + (steps[then + 1] - steps[then]) * next_width] = 0.0
            for at in range(steps[then], steps[then + 1]):
                slot[states[at]] = at
        for at in range(steps[step], steps[step + 1]):
            state, own = states[at], base[step] + (at - steps[step]) * width
            action = np.int64(policy[step, state])
            after[:width] = 0.0
            _add_scaled(after, 0, seen, own, width, 1.0)
            view = state * n_choices + action % n_choices
            for entry in range(views[view], views[view + 1]):
                place = column[items[entry]] - low[step]
                if place >= 0:
                    found = (mass[at] - after[place]) * detection[entry]
                    after[place] += found
                    by_interval[place + low[step]] += found
                    result[min(step, len(result) - 1), items[entry]] += found
            row = (which[step] * len(slot) + state) * n_actions + action
            for entry in range(indptr[row], indptr[row + 1]):
                to = slot[successors[entry]]
                if to >= steps[step + 1]:
                    mass[to] += chances[entry] * mass[at]
                    there = base[then] + (to - steps[then]) * next_width
                    _add_scaled(seen, there, after, shift, overlap, chances[entry])
    return mass, by_interval


@subkernel
def _plus_dot(total: float, first: np.ndarray, second: np.ndarray, count: int) -> float:
    for index in range(count):
        total += first[index] * second[index]
    return total


# Q(a) = sum_m (mass - seen) (detection pay + (1 - detection) sum_s' P(s' | s, a) value[h + 1, s']).
# `table` holds seen up to this step and value after it. `tail` sums the value of the items past the
# window, which no run has seen yet. `sums` keeps each successor's sum over m while its stamp is current.
@kernel
def _improve_policy(
    transitions: AgentTransitions,
    sensor: AgentSensor,
    windows: _Windows,
    pays: np.ndarray,
    elsewhere: np.ndarray,
    mass: np.ndarray,
    table: np.ndarray,
    policy: np.ndarray,
) -> None:
    indptr, successors, chances, which, n_actions = transitions
    views, items, detection, n_choices = sensor
    steps, states, intervals, low, high, base = windows
    slot, column = np.full(policy.shape[1], -1), np.full(pays.shape[1], -1)
    pay, unseen = np.zeros(len(column)), np.zeros(len(elsewhere) + 1)
    tail, sums = np.zeros(len(mass)), np.zeros(len(mass))
    stamps, stamp = np.full(len(mass), -1), 0
    for step in range(len(policy) - 1, -1, -1):
        _point(intervals, step, low[step], high[step], column)
        for item in intervals.items[low[step] : high[step]]:
            pay[item] = pays[min(step, len(pays) - 1), item] * elsewhere[column[item]]
        then = min(step + 1, len(policy) - 1)
        width, next_width = high[step] - low[step], high[then] - low[then]
        shift, overlap = low[then] - low[step], max(high[step] - low[then], 0)
        for at in range(steps[step + 1], steps[then + 1]):
            slot[states[at]] = at
            there = base[then] + (at - steps[then]) * next_width
            for place in range(there + overlap, there + next_width):
                tail[at] += table[place]
        for at in range(steps[step], steps[step + 1]):
            state, own = states[at], base[step] + (at - steps[step]) * width
            first_row = (which[step] * len(slot) + state) * n_actions
            current = np.int64(policy[step, state])
            best, now = -np.inf, 0.0
            for action in range(n_actions):
                if mass[at] <= 0:  # no run gets here, so the action stays
                    break
                if action < n_choices:
                    unseen[:width] = mass[at]
                    _add_scaled(unseen, 0, table, own, width, -1.0)
                    stamp += 1
                    now, view = 0.0, state * n_choices + action
                    for entry in range(views[view], views[view + 1]):
                        place = column[items[entry]] - low[step]
                        now += unseen[place] * detection[entry] * pay[items[entry]]
                        unseen[place] *= 1 - detection[entry]
                q = now + 1e-12 * mass[at] if action == current else now  # which wins ties
                for entry in range(indptr[first_row + action], indptr[first_row + action + 1]):
                    to = slot[successors[entry]]
                    if to >= steps[step + 1]:
                        if stamps[to] != stamp:
                            there = base[then] + (to - steps[then]) * next_width
                            sums[to] = _plus_dot(mass[at] * tail[to], unseen[shift:], table[there:], overlap)
                            stamps[to] = stamp
                        q += chances[entry] * sums[to]
                if q > best:
                    best, policy[step, state] = q, action
            chosen = np.int64(policy[step, state])
            table[own : own + width] = 0.0
            for entry in range(indptr[first_row + chosen], indptr[first_row + chosen + 1]):
                to = slot[successors[entry]]
                if to >= steps[step + 1]:
                    there = base[then] + (to - steps[then]) * next_width
                    _add_scaled(table, own + shift, table, there, overlap, chances[entry])
                    tail[at] += chances[entry] * tail[to]
            view = state * n_choices + chosen % n_choices
            for entry in range(views[view], views[view + 1]):
                place = own + column[items[entry]] - low[step]
                table[place] += detection[entry] * (pay[items[entry]] - table[place])
        for at in range(steps[step + 1], steps[then + 1]):
            slot[states[at]] = -1
