"""When one agent first detects each item, exactly, and how its actions change that.

seen[h, s, m] is the chance of standing in s at step h with m already detected. It is carried
forward, and kept only for the listed states and for a window of items: those that have been in view
and will be again. Its backward twin, worth[h, s, m], is what an undetected m will yet pay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_agents.dp import sweeps
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.reward import DetectionModel

_MOST_KEPT_NUMBERS = 60_000_000
_MOST_LAYER_NUMBERS = 8_000_000


class _Spells(NamedTuple):
    """Item `items[c]` is in view of some listed state from step `first[c]` to `last[c]`, in that order."""

    items: np.ndarray
    first: np.ndarray
    last: np.ndarray


class _Layout(NamedTuple):
    """Step h lists `states[steps[h]:steps[h + 1]]`, and keeps spells `low[h]:high[h]` from `base[h]` on."""

    steps: np.ndarray
    states: np.ndarray
    spells: _Spells
    low: np.ndarray
    high: np.ndarray
    base: np.ndarray


class FirstDetection:
    """With a `memory`, an item that has been out of view for more steps than that starts a new spell, and
    its spells are taken to be independent. That is no longer exact, but keeps the window small on long walks.
    """

    def __init__(
        self, mdp: TeamMDP, detections: DetectionModel, agent: int, memory: int | None = None
    ) -> None:
        self._mdp = mdp
        self._agent = agent
        self._memory = memory or mdp.horizon
        self._steps = int(mdp.last_steps[agent]) + 1
        self._shape = detections.weights.shape
        indptr, items, chances = detections.detection
        self._sensor = indptr[detections.first_row[agent] :], items, chances, mdp.reward.n_choices
        self._moves = *mdp.dynamics.rows, mdp.dynamics.which[agent], mdp.n_actions

    def chances(self, actions: np.ndarray, floor: float) -> np.ndarray:
        """(H, M): the chance that step h is the agent's first detection of m, in its spell."""
        result = np.zeros(self._shape)
        self._carry_in_batches(actions, floor, result)
        return result

    def missed(self, actions: np.ndarray, floor: float) -> np.ndarray:
        """(M,): the chance that the agent never detects m."""
        return self._carry_in_batches(actions, floor, np.zeros((1, self._shape[1])))

    def size(self, actions: np.ndarray, floor: float) -> int:
        """How many numbers `chances` would carry forward."""
        return int(_layout(*self._in_view(actions, floor, fringe=False)).base[-1])

    def improve(self, actions: np.ndarray, pay: np.ndarray, floor: float) -> np.ndarray:
        """One backward sweep of coordinate ascent on sum_{h,m} pay[h, m] chances[h, m].

        `pay` may have one row for all steps.
        """
        while True:
            layout = _layout(*self._in_view(actions, floor, fringe=True))
            if layout.base[-1] <= _MOST_KEPT_NUMBERS:
                break
            if (floor := floor * 3) > 0.2:
                return actions
        seen, items = np.empty(layout.base[-1]), layout.spells.items
        mass, found = self._carry(layout, actions, seen, np.zeros((1, self._shape[1])))
        logs = np.log(np.maximum(1 - found, 1e-9))
        elsewhere = np.exp(np.bincount(items, logs, self._shape[1])[items] - logs)  # missed in other spells
        improved = actions.copy()
        scratch = np.full(actions.shape[1], -1), np.full(self._shape[1], -1), np.zeros(len(mass))
        rows = np.empty(len(items) + 1), np.zeros((2, len(mass)))
        _ascend(
            *self._moves,
            *self._sensor,
            *layout,
            pay,
            elsewhere,
            mass,
            seen,
            *scratch,
            *rows,
            improved[: self._steps],
        )
        return improved

    def _in_view(
        self, actions: np.ndarray, floor: float, fringe: bool
    ) -> tuple[np.ndarray, np.ndarray, _Spells]:
        start = [self._mdp.starts[self._agent]]
        steps, states, _ = sweeps.occupancy(
            self._mdp.dynamics, self._agent, start, actions[: self._steps], 1, floor, fringe
        )
        views, items, _, n_choices = self._sensor
        spells = _spells(views, items, n_choices, steps, states, self._shape[1], self._memory)
        order = np.lexsort((spells[:, 2], spells[:, 1]))
        return steps.astype(np.int64), states, _Spells(*np.ascontiguousarray(spells[order].T))

    def _carry_in_batches(self, actions: np.ndarray, floor: float, result: np.ndarray) -> np.ndarray:
        """Spells are independent, so they can go in batches. Returns what `missed` does."""
        steps, states, spells = self._in_view(actions, floor, fringe=False)
        widest, missed = int(np.diff(steps).max()), np.ones(self._shape[1])
        size = max(_MOST_LAYER_NUMBERS // widest, 1)
        for at in range(0, len(spells.items), size):
            batch = _Spells(*(part[at : at + size] for part in spells))
            layer = widest * len(batch.items)
            layout = _layout(steps, states, batch)._replace(base=np.arange(self._steps) % 2 * layer)
            found = self._carry(layout, actions, np.empty(2 * layer), result)[1]
            np.multiply.at(missed, batch.items, np.maximum(1 - found, 0))
        return missed

    def _carry(
        self, layout: _Layout, actions: np.ndarray, seen: np.ndarray, result: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each listed state, and of a detection in each spell."""
        mass, found = np.zeros(len(layout.states)), np.zeros(len(layout.spells.items))
        scratch = np.full(actions.shape[1], -1), np.full(self._shape[1], -1), np.empty(len(found) + 1)
        _carry(
            *self._moves, *self._sensor, *layout, actions[: self._steps], *scratch, mass, seen, found, result
        )
        return mass, found


def _layout(steps: np.ndarray, states: np.ndarray, spells: _Spells) -> _Layout:
    each_step = np.arange(len(steps) - 1)
    high = np.searchsorted(spells.first, each_step, side="right")
    low = np.minimum(np.searchsorted(np.maximum.accumulate(spells.last), each_step), high)
    return _Layout(steps, states, spells, low, high, np.append(0, np.cumsum(np.diff(steps) * (high - low))))


@kernel
def _spells(
    views: np.ndarray,
    items: np.ndarray,
    n_choices: int,
    steps: np.ndarray,
    states: np.ndarray,
    n_items: int,
    memory: int,
) -> np.ndarray:
    """A row of (item, first step, last step) for each spell."""
    spells, latest, count = np.empty((n_items, 3), np.int64), np.full(n_items, -1), 0
    for step in range(len(steps) - 1):
        if count + n_items > len(spells):
            spells = np.concatenate((spells, spells))
        for at in range(steps[step], steps[step + 1]):
            for entry in range(views[states[at] * n_choices], views[(states[at] + 1) * n_choices]):
                item = items[entry]
                if latest[item] < 0 or step - spells[latest[item], 2] > memory:
                    spells[count, 0], spells[count, 1], latest[item] = item, step, count
                    count += 1
                spells[latest[item], 2] = step
    return spells[:count]


@subkernel
def _point(spells: _Spells, step: int, low: int, high: int, column: np.ndarray) -> None:
    """Map each item that is in view to its present spell."""
    for spell in range(low, high):
        if spells.last[spell] >= step:
            column[spells.items[spell]] = spell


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
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    views: np.ndarray,
    items: np.ndarray,
    detection: np.ndarray,
    n_choices: int,
    steps: np.ndarray,
    states: np.ndarray,
    spells: _Spells,
    low: np.ndarray,
    high: np.ndarray,
    base: np.ndarray,
    policy: np.ndarray,
    slot: np.ndarray,
    column: np.ndarray,
    after: np.ndarray,
    mass: np.ndarray,
    seen: np.ndarray,
    by_spell: np.ndarray,
    result: np.ndarray,
) -> None:
    mass[0] = 1.0
    seen[: high[0] - low[0]] = 0.0
    for step in range(len(policy)):
        then = min(step + 1, len(policy) - 1)
        width, next_width = high[step] - low[step], high[then] - low[then]
        _point(spells, step, low[step], high[step], column)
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
                    by_spell[place + low[step]] += found
                    result[min(step, len(result) - 1), items[entry]] += found
            row = (which[step] * len(slot) + state) * n_actions + action
            for entry in range(indptr[row], indptr[row + 1]):
                to = slot[successors[entry]]
                if to >= steps[step + 1]:
                    mass[to] += chances[entry] * mass[at]
                    there = base[then] + (to - steps[then]) * next_width
                    _add_scaled(
                        seen, there, after, low[then] - low[step], high[step] - low[then], chances[entry]
                    )


# Q(a) = sum_m (mass - seen) (detection pay + (1 - detection) sum_s' P(s' | s, a) worth[h + 1, s']).
# `table` holds seen up to this step and worth after it. `tail` sums the worth of the items past the
# window, which no run has seen yet. `marks` remembers each successor's sum over m.
@kernel
def _ascend(
    indptr: np.ndarray,
    successors: np.ndarray,
    chances: np.ndarray,
    which: np.ndarray,
    n_actions: int,
    views: np.ndarray,
    items: np.ndarray,
    detection: np.ndarray,
    n_choices: int,
    steps: np.ndarray,
    states: np.ndarray,
    spells: _Spells,
    low: np.ndarray,
    high: np.ndarray,
    base: np.ndarray,
    pays: np.ndarray,
    elsewhere: np.ndarray,
    mass: np.ndarray,
    table: np.ndarray,
    slot: np.ndarray,
    column: np.ndarray,
    tail: np.ndarray,
    unseen: np.ndarray,
    marks: np.ndarray,
    policy: np.ndarray,
) -> None:
    pay, stamp = np.zeros(len(column)), 0.0
    for step in range(len(policy) - 1, -1, -1):
        _point(spells, step, low[step], high[step], column)
        for item in spells.items[low[step] : high[step]]:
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
            best, now, current = -np.inf, 0.0, np.int64(policy[step, state])
            for action in range(n_actions if mass[at] > 0 else 0):
                if action < n_choices:
                    unseen[:width] = mass[at]
                    _add_scaled(unseen, 0, table, own, width, -1.0)
                    now, stamp = 0.0, stamp + 1
                    for entry in range(
                        views[state * n_choices + action], views[state * n_choices + action + 1]
                    ):
                        place = column[items[entry]] - low[step]
                        now += unseen[place] * detection[entry] * pay[items[entry]]
                        unseen[place] *= 1 - detection[entry]
                q = now + (action == current) * 1e-12 * mass[at]
                for entry in range(indptr[first_row + action], indptr[first_row + action + 1]):
                    to = slot[successors[entry]]
                    if to >= steps[step + 1]:
                        if marks[0, to] != stamp:
                            left, worth = (
                                unseen[shift:],
                                table[base[then] + (to - steps[then]) * next_width :],
                            )
                            total = mass[at] * tail[to]
                            for place in range(overlap):
                                total += left[place] * worth[place]
                            marks[0, to], marks[1, to] = stamp, total
                        q += chances[entry] * marks[1, to]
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
