"""Observations that are enough to act on an instance that has not been seen before.

An agent sees six planes of W by W numbers, all centred on itself: walls, weight and team-mates cell by cell,
and the same in blocks so large that the whole map always fits. A few single numbers follow.
docs/instances.md gives the meaning of each.
"""

from __future__ import annotations

import math

import numpy as np
from gymnasium import spaces

from marls_envs.api.own_views import TeamView
from marls_envs.api.packing import PackedModel, PackedTeams, Teams, widened
from marls_envs.api.raster import SceneRaster
from marls_envs.common.kernels import kernel, prefetch, subkernel
from marls_envs.common.limits import checked_count
from marls_envs.model.mdp import TeamMDP

LOCAL = "local", "local_channels"
PLANES, OWN_NUMBERS = 6, 4
_LEAST_WINDOW, _WIDEST_USUAL, _WIDEST = 7, 21, 101
STATE_SIDE = 12

_Square = tuple[int, int, int, int, int]
"""The map's rows and columns, and the top, the left and the side of a square on it."""


class ViewSizes:
    """The sizes of the views of problems like `mdp`, which must be able to give them."""

    def __init__(self, mdp: TeamMDP, window: int | None) -> None:
        raster, scene, reward = SceneRaster.of(mdp), mdp.scene, mdp.reward
        if scene is None or not raster.free.size:
            raise ValueError("local views need places with coordinates; try observations='one_hot'")
        if reward.item_weights() is None or len(raster.item_cells) != reward.n_items:
            raise ValueError(
                f"local views show weighted items at their positions, and this {type(reward).__name__} "
                "has none; try observations='features'"
            )
        if reward.is_cumulative and (reward.n_choices > 1 or reward.item_table() is None):
            raise ValueError("local views need to know what an agent has seen from its state alone")
        self.reach = None if scene.radius is None else float(scene.radius.max()) / raster.cell_size
        if window is None:
            cells = math.ceil(min(self.reach or 0.0, _WIDEST) - 1e-9)
            window = min(max(2 * cells + 3, _LEAST_WINDOW), _WIDEST_USUAL)
        self.window = checked_count(window, "window", _WIDEST, least=3)
        if self.window % 2 == 0:
            raise ValueError(f"window must be odd, so that the agent is in its middle; not {window}")
        self.n_numbers, self.on_grid = OWN_NUMBERS + raster.ahead[0].size, not raster.ahead.size
        self.state_side = min(max(raster.free.shape), STATE_SIDE)
        self.horizon, self.cumulative = mdp.horizon, reward.is_cumulative


class LocalView(TeamView):
    """Each agent's surroundings, as a flat vector or as `channels`. The state is a map of the whole."""

    def __init__(self, packed: PackedTeams, sizes: ViewSizes, channels: bool) -> None:
        self._packed, self._sizes, self._channels = packed, sizes, channels
        self._missed = np.ones((len(packed.slots), 0))

    def space(self, n_agents: int) -> spaces.Space:
        window, n_numbers = self._sizes.window, self._sizes.n_numbers
        if self._channels:
            return spaces.Box(-1.0, 1.0, (n_agents * (PLANES + n_numbers), window, window), np.float32)
        return spaces.Box(-1.0, 1.0, (n_agents * (PLANES * window**2 + n_numbers),), np.float32)

    def state_space(self, n_agents: int) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (3 * self._sizes.state_side**2 + 2 * n_agents + 2,), np.float32)

    def joint(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        window, n_numbers = self._sizes.window, self._sizes.n_numbers
        split = PLANES * window**2
        seen = np.empty((*states.shape, split + n_numbers), np.float32)
        self._fill(seen, states, steps)
        if not self._channels:
            return seen.reshape(len(states), -1)
        planes = np.empty((*states.shape, PLANES + n_numbers, window, window), np.float32)
        planes[:, :, :PLANES] = seen[..., :split].reshape(*states.shape, PLANES, window, window)
        planes[:, :, PLANES:] = seen[..., split:, None, None]
        return planes.reshape(len(states), -1, window, window)

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return joint.reshape(len(joint), n_agents, -1, *joint.shape[2:])

    def state(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        side = self._sizes.state_side
        seen = np.empty((len(states), 3 * side**2 + 2 * states.shape[1] + 2), np.float32)
        _survey(self._packed.buffer.fields, self._teams(states, steps), self._sizes.horizon, side, seen)
        return seen

    def arrive(self, teams: np.ndarray, states: np.ndarray, steps: np.ndarray) -> None:
        if self._sizes.cumulative:
            packed = self._packed.buffer.fields
            self._missed = widened(self._missed, packed.item_cells.shape[1])
            levels = packed.level_first, packed.level_item, packed.level
            _sense(self._teams(states, steps), teams, packed.last_steps, packed.first_row, levels)

    def _fill(self, seen: np.ndarray, states: np.ndarray, steps: np.ndarray) -> None:
        sizes = self._sizes
        _look(self._packed.buffer.fields, self._teams(states, steps), sizes.horizon, sizes.window, seen)

    def _teams(self, states: np.ndarray, steps: np.ndarray) -> Teams:
        return self._packed.slots, states, steps, self._missed


# An agent senses where it stands whatever it does next, so that is no longer left to find.
@kernel
def _sense(teams: Teams, chosen: np.ndarray, last: np.ndarray, first_row: np.ndarray, levels: tuple) -> None:
    (slots, states, steps, missed), (first, items, chances) = teams, levels
    for team, slot in enumerate(slots):
        if chosen[team]:
            for item in range(missed.shape[1] if steps[team] == 0 else 0):
                missed[team, item] = 1.0
            for agent in range(states.shape[1]):
                if steps[team] <= last[slot, agent]:
                    row = first_row[slot, agent] + states[team, agent]
                    for entry in range(first[slot, row], first[slot, row + 1]):
                        missed[team, items[slot, entry]] *= 1 - chances[slot, entry]


@subkernel
def _scatter(
    weights: np.ndarray, step: int, sizes: np.ndarray, missed: np.ndarray, at: np.ndarray, cells: np.ndarray
) -> None:
    """The weight that is left in each of `cells`, of items that are `at` these."""
    n_items = sizes[1]
    weights = weights[min(step, sizes[2] - 1) * n_items :]
    for cell in range(sizes[3] * sizes[4]):
        cells[cell] = 0.0
    for item in range(n_items):
        cells[at[item]] += weights[item] * (missed[item] if len(missed) else 1.0)


@subkernel
def _accumulate(cells: np.ndarray, rows: int, columns: int, sums: np.ndarray) -> None:
    """sums[r, c] is the total of cells[:r, :c]. Both are flat."""
    for column in range(columns + 1):
        sums[column] = 0.0
    for row in range(rows):
        along, own, above = 0.0, cells[row * columns :], sums[row * (columns + 1) + 1 :]
        below = above[columns + 1 :]
        above[columns] = 0.0
        for column in range(columns):
            along += own[column]
            below[column] = above[column] + along


@subkernel
def _off_the_map(area: int, seen: np.ndarray) -> None:
    """Three planes: all wall, no weight and nobody."""
    for at in range(area):
        seen[at] = 1.0
    rest = seen[area:]
    for at in range(2 * area):
        rest[at] = 0.0


@subkernel
def _blocks(free: np.ndarray, sums: np.ndarray, square: _Square, block: int, seen: np.ndarray) -> None:
    """The share of each block that is wall, and the root of its weight. The corner is not inside the map."""
    rows, columns, top, left, side = square
    area, each = side * side, 1.0 / (block * block)
    _off_the_map(area, seen)
    down, first = -top // block, -left // block
    for row in range(top + down * block, rows, block):
        upper = np.uint64(max(row, 0) * (columns + 1))
        lower = np.uint64(min(row + block, rows) * (columns + 1))
        floor, weight, at, column = 0.0, 0.0, down * side + first, left + first * block
        while column < columns:
            column += block
            edge = np.uint64(min(column, columns))
            more_floor = free[lower + edge] - free[upper + edge]
            more_weight = sums[lower + edge] - sums[upper + edge]
            seen[np.uint64(at)] = 1.0 - (more_floor - floor) * each
            seen[np.uint64(area + at)] = np.sqrt(np.float32(min(max(more_weight - weight - 1e-14, 0.0), 1.0)))
            floor, weight, at = more_floor, more_weight, at + 1
        down += 1


@subkernel
def _window(walls: np.ndarray, weights: np.ndarray, scale: float, square: _Square, seen: np.ndarray) -> None:
    """Walls and weight, cell by cell."""
    rows, columns, top, left, side = square
    area, first = side * side, max(left, 0)
    _off_the_map(area, seen)
    for row in range(max(top, 0), min(top + side, rows)):
        at, cell = np.uint64((row - top) * side + first - left), np.uint64(row * columns + first)
        end = np.uint64(row * columns + min(left + side, columns))
        while cell < end:
            seen[at], seen[at + np.uint64(area)] = walls[cell], min(weights[cell] * scale, 1.0)
            at, cell = at + np.uint64(1), cell + np.uint64(1)


@subkernel
def _look_around(
    packed: PackedModel,
    teams: Teams,
    team: int,
    horizon: int,
    side: int,
    scratch: np.ndarray,
    views: np.ndarray,
) -> None:
    """The views (K, D) of one team."""
    slot, states, step, missed = teams[0][team], teams[1][team], teams[2][team], teams[3][team]
    sizes, cells, homes = packed.sizes[slot], packed.cells[slot], packed.homes[slot]
    last_steps, by_cell, sums = packed.last_steps[slot], scratch[0], scratch[1]
    n_agents, area, half, rows, columns = len(states), side * side, side // 2, sizes[3], sizes[4]
    n_ahead, longer = views.shape[1] - PLANES * area - OWN_NUMBERS, max(rows, columns)
    block = ((2 * longer - 2) // side + 1) | 1  # odd, so that the agent is in the middle of its own
    _scatter(packed.later[slot], step + 1, sizes, missed, packed.item_cells[slot], by_cell)
    _accumulate(by_cell, rows, columns, sums)
    if sizes[2] > 1:
        _scatter(packed.weights[slot], step + 1, sizes, missed, packed.item_cells[slot], by_cell)
    walls, free, scale = packed.walls[slot], packed.free[slot], 1 / packed.heaviest[slot, 0]
    for agent in range(n_agents):
        seen, state = views[agent], states[agent]
        row, column = cells[2 * state], cells[2 * state + 1]
        top, left = row - side * block // 2, column - side * block // 2
        _window(walls, by_cell, scale, (rows, columns, row - half, column - half, side), seen)
        _blocks(free, sums, (rows, columns, top, left, side), block, seen[3 * area :])
        for mate in range(n_agents):
            if mate != agent and min(step, horizon - 1) <= last_steps[mate]:
                down, across = cells[2 * states[mate]], cells[2 * states[mate] + 1]
                if max(abs(down - row), abs(across - column)) <= half:
                    seen[2 * area + (down - row + half) * side + across - column + half] = 1.0
                at = 5 * area + np.uint32(down - top) // np.uint32(block) * side
                at += np.uint32(across - left) // np.uint32(block)
                seen[at] = min(seen[at] + 1 / (n_agents - 1), 1.0)
        numbers = seen[PLANES * area :]
        numbers[0] = max(last_steps[agent] + 1 - step, 0) / horizon
        numbers[1] = agent / max(n_agents - 1, 1)
        numbers[2], numbers[3] = (homes[2 * agent] - row) / longer, (homes[2 * agent + 1] - column) / longer
        for index in range(n_ahead):
            numbers[OWN_NUMBERS + index] = packed.ahead[slot, state * n_ahead + index]


@kernel
def _look(packed: PackedModel, teams: Teams, horizon: int, side: int, views: np.ndarray) -> None:
    (slots, states, steps, _), sizes, scratch = teams, packed.sizes, np.empty((2, packed.free.shape[1]))
    n_agents, n_ahead = views.shape[1], views.shape[2] - PLANES * side * side - OWN_NUMBERS
    for team, slot in enumerate(slots):
        prefetch(sizes, slots[min(team + 2, len(slots) - 1)], 0, 5)
        soon = slots[min(team + 1, len(slots) - 1)]
        if soon != slot:
            n_items = sizes[soon, 1]
            now = min(steps[team + 1] + 1, sizes[soon, 2] - 1) * n_items
            prefetch(packed.later, soon, now, n_items)
            prefetch(packed.weights, soon, now, n_items)
            prefetch(packed.item_cells, soon, 0, n_items)
            prefetch(packed.free, soon, 0, min(packed.free.shape[1], 256))
            prefetch(packed.walls, soon, 0, min(packed.walls.shape[1], 256))
            prefetch(packed.heaviest, soon, 0, 1)
            prefetch(packed.homes, soon, 0, 2 * n_agents)
            prefetch(packed.last_steps, soon, 0, n_agents)
            for agent in range(n_agents):
                prefetch(packed.cells, soon, 2 * states[team + 1, agent], 1)
                prefetch(packed.ahead, soon, states[team + 1, agent] * n_ahead, n_ahead)
        _look_around(packed, teams, team, horizon, side, scratch, views[team])


@kernel
def _survey(packed: PackedModel, teams: Teams, horizon: int, side: int, views: np.ndarray) -> None:
    slots, states, steps, missed = teams
    n_agents, area, cells = states.shape[1], side * side, packed.cells
    by_cell, sums = np.empty(packed.free.shape[1]), np.empty(packed.free.shape[1])
    for team, slot in enumerate(slots):
        seen, sizes = views[team], packed.sizes[slot]
        rows, columns = sizes[3], sizes[4]
        block = (max(rows, columns) - 1) // side + 1
        _scatter(packed.later[slot], steps[team] + 1, sizes, missed[team], packed.item_cells[slot], by_cell)
        _accumulate(by_cell, rows, columns, sums)
        _blocks(packed.free[slot], sums, (rows, columns, 0, 0, side), block, seen)
        for agent in range(n_agents):
            pair = 2 * states[team, agent]
            at = 2 * area + cells[slot, pair] // block * side + cells[slot, pair + 1] // block
            seen[at] = min(seen[at] + 1 / n_agents, 1.0)
            seen[3 * area + 2 * agent] = packed.positions[slot, pair]
            seen[3 * area + 2 * agent + 1] = packed.positions[slot, pair + 1]
        seen[-2] = 1 - steps[team] / horizon
        seen[-1] = min(sums[(rows + 1) * (columns + 1) - 1], 1.0)
