"""Teams on instances of their own, all moved by one kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.api.instance_cache import InstanceCache
from marls_envs.api.masks import pack_return_mask, rest
from marls_envs.api.own_views import TeamView
from marls_envs.api.packing import PackedModel, Teams, widened
from marls_envs.api.sightings import Sensed
from marls_envs.api.simulator import Simulator
from marls_envs.common.kernels import kernel, prefetch
from marls_envs.model.mdp import TeamMDP


class PackedSimulator(Simulator):
    """Plays the instances in `cache`, which are `like` a model that it `can_play`."""

    def __init__(self, like: TeamMDP, cache: InstanceCache, view: TeamView, penalty: float) -> None:
        super().__init__(like.starts, len(cache.slots), view)
        table, self._cumulative = like.reward.item_table(), like.reward.is_cumulative
        assert table is not None
        self._like, self._monitor = like, ConstraintMonitor.of(like, len(cache.slots), penalty)
        sizes = like.horizon, like.n_actions, like.reward.n_choices
        self._form = *sizes, table.independent, self._cumulative, bool(like.rules)
        self._cache, self._missed = cache, np.ones((len(cache.slots) if self._cumulative else 1, 0))
        self._homeward: InstanceCache | None = None  # slow to pack, so only once masks are asked for

    @staticmethod
    def can_play(mdp: TeamMDP) -> bool:
        """Whether the reward is a table of items."""
        reward = mdp.reward
        by_items = reward.item_table() is not None and reward.item_weights() is not None
        return by_items and reward.is_cumulative == (reward.new_memory(1) is not None)

    def restart(self, teams: np.ndarray, numbers: Any) -> None:
        for cache in filter(None, (self._cache, self._homeward)):
            cache.assign(np.flatnonzero(teams), numbers)
        packed, slots, n_agents = self._cache.buffer.fields, self._cache.slots[teams], self.states.shape[1]
        self.states[teams], self.steps[teams] = packed.starts[slots, :n_agents], 0
        self._missed = widened(self._missed, packed.sizes[slots, 1].max(initial=0))
        if self._cumulative:
            self._missed[teams] = 1.0
        if self._monitor:
            rules = packed.ends, packed.depots, packed.last_steps
            self._monitor.restart(teams, *(each[slots, :n_agents] for each in rules))
            self._monitor.judge(teams, self.steps, self.states, self.states, self._positions())
        self.view.arrive(teams, self.states, self.steps)

    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        before = self.states.copy() if self._monitor else self.states
        now = self._cache.slots, self.states, self.steps, self._missed
        rewards = _step(self._cache.buffer.fields, self._form, now, teams, actions, rng.random(actions.shape))
        if self._monitor:
            rewards = self._monitor.judge(teams, self.steps, before, self.states, self._positions(), rewards)
        self.view.arrive(teams, self.states, self.steps)
        return rewards

    def sensed(self, actions: np.ndarray) -> Sensed:
        return Sensed.by_table(self._like.reward, self._cache, self.states, self.steps, actions)

    def masks(self) -> np.ndarray:
        (horizon, n_actions, n_choices), n_agents = self._form[:3], self.states.shape[1]
        packed, slots = self._cache.buffer.fields, self._cache.slots[:, None]
        at, n_states = np.minimum(self.steps, horizon - 1)[:, None], packed.sizes[slots, 0]
        first = (packed.which[slots, np.arange(n_agents) * horizon + at] * n_states + self.states) * n_actions
        masks = packed.masks[slots[..., None], first[..., None] + np.arange(n_actions)]
        if self._like.rules.ends is not None:
            masks *= self._keep_the_way_home(at * n_states + self.states)
        if self._monitor:
            rest(masks, self.steps, packed.last_steps[self._cache.slots, :n_agents], n_choices)
        return masks

    def _keep_the_way_home(self, entries: np.ndarray) -> np.ndarray:
        """bool (N, K, A), for each agent's entry (N, K) in a table by step and state."""
        if self._homeward is None:
            self._homeward = self._cache.beside(pack_return_mask)
        packed: Any = self._homeward.buffer.fields
        slots, n_actions = self._homeward.slots, self._like.n_actions
        width = -(-n_actions // 8)
        first = packed.first[slots, : entries.shape[1]] + entries * width
        bits = packed.bits[slots[:, None, None], first[..., None] + np.arange(width)]
        return np.unpackbits(bits, axis=-1, count=n_actions).view(bool)

    def _positions(self) -> np.ndarray | None:
        if not self._like.rules.separation:
            return None
        place_xy = self._cache.buffer.fields.place_xy
        return place_xy[self._cache.slots[:, None, None], 2 * self.states[..., None] + np.arange(2)]


# Each team's arrays lie far from the next one's. Looking up all the rows first lets the memory fetch many at
# once, which doubles the speed.
@kernel
def _look_up(slots: np.ndarray, rows: np.ndarray, first: np.ndarray) -> np.ndarray:
    """(N, K, 2): where each of `rows` (N, K) begins and ends in its slot."""
    spans = np.empty((*rows.shape, 2), np.uint64)
    for team, slot in enumerate(slots):
        for agent in range(rows.shape[1]):
            row = np.uint64(rows[team, agent])
            spans[team, agent, 0], spans[team, agent, 1] = first[slot, row], first[slot, row + np.uint64(1)]
    return spans


# Each agent in turn adds to an item: missed * level if the levels are chances, and otherwise whatever its
# level has over the best so far, which is 1 - missed.
@kernel
def _step(
    packed: PackedModel, form: tuple, teams: Teams, chosen: np.ndarray, actions: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Move the `chosen` teams in place, and return the rewards (N,)."""
    slots, states, steps, missed = teams
    horizon, n_actions, n_choices, independent, cumulative, has_rules = form
    sizes, items, levels, weights = packed.sizes, packed.level_item, packed.level, packed.weights
    n_agents, rewards = states.shape[1], np.zeros(len(slots))
    rows, pairs = np.empty_like(states), np.empty_like(states)
    for team, slot in enumerate(slots):
        for agent in range(n_agents):
            state, action = states[team, agent], actions[team, agent]
            choice = action if n_choices > 1 else 0
            rows[team, agent] = packed.first_row[slot, agent] + state * n_choices + choice
            matrix = packed.which[slot, agent * horizon + min(steps[team], horizon - 1)]
            pairs[team, agent] = (matrix * sizes[slot, 0] + state) * n_actions + action
    seen, moves = _look_up(slots, rows, packed.level_first), _look_up(slots, pairs, packed.move_first)
    for team, slot in enumerate(slots):
        later = min(team + 3, len(slots) - 1)
        soon, n_items = slots[later], sizes[slots[later], 1]
        prefetch(weights, soon, min(steps[later], sizes[soon, 2] - 1) * n_items, min(n_items, 128))
        for agent in range(n_agents):
            begin, end = seen[later, agent, 0], seen[later, agent, 1]
            prefetch(items, soon, begin, end - begin)
            prefetch(levels, soon, begin, end - begin)
            prefetch(packed.move_chance, soon, moves[later, agent, 0], 2)
            prefetch(packed.move_to, soon, moves[later, agent, 0], 2)
        if not chosen[team]:
            continue
        own, n_items, total = team if cumulative else 0, sizes[slot, 1], 0.0
        now = np.uint64(min(steps[team], sizes[slot, 2] - 1) * n_items)
        for agent in range(n_agents):
            moves_left = packed.last_steps[slot, agent] - steps[team] if has_rules else 1
            if moves_left < 0:
                continue
            for entry in range(seen[team, agent, 0], seen[team, agent, 1]):
                item, level = items[slot, entry], levels[slot, entry]
                left = missed[own, item]
                added = left * level if independent else max(level - 1 + left, 0.0)
                total += weights[slot, now + item] * added
                missed[own, item] = left - added
            outcome, draw = moves[team, agent, 0], draws[team, agent]
            for entry in range(outcome, moves[team, agent, 1] - np.uint64(1)):
                draw -= packed.move_chance[slot, entry]
                outcome += np.uint64(draw >= 0)  # counting, not breaking, leaves no branch to mispredict
            if moves_left:
                states[team, agent] = packed.move_to[slot, outcome]
        rewards[team], steps[team] = total, steps[team] + 1
        for item in range(0 if cumulative else n_items):
            missed[0, item] = 1.0
    return rewards
