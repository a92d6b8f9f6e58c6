"""Observations that are enough to act on an instance that has not been seen before.

An agent sees six planes of W by W numbers, all centred on itself: walls, weight and team-mates cell by cell,
and the same in blocks so large that the whole map always fits. A few single numbers follow.
docs/instances.md gives the meaning of each.
"""

from __future__ import annotations

import math

import numpy as np
from gymnasium import spaces

from marls_envs.api.instance_cache import Holding, InstanceCache
from marls_envs.api.own_views import View
from marls_envs.api.raster import Raster
from marls_envs.common.kernels import kernel, prefetch, subkernel
from marls_envs.common.limits import checked_count
from marls_envs.model.mdp import TeamMDP

LOCAL = "local", "local_channels"
PLANES, OWN_NUMBERS = 6, 4
_LEAST_WINDOW, _WIDEST_USUAL, _WIDEST = 7, 21, 101
_STATE_SIDE = 12


class Layout:
    """The sizes of the views of problems like `mdp`, which must be able to give them."""

    def __init__(self, mdp: TeamMDP, window: int | None) -> None:
        raster, scene, reward = Raster.of(mdp), mdp.scene, mdp.reward
        if scene is None or not raster.free.size:
            raise ValueError("local views need places with coordinates; try observations='one_hot'")
        if reward.item_weights() is None or len(raster.item_cells) != reward.n_items:
            raise ValueError(
                f"local views show weighted items at their positions, and this {type(reward).__name__} "
                "has none; try observations='features'"
            )
        if reward.is_cumulative and (reward.n_choices > 1 or reward.item_table() is None):
            raise ValueError("local views need to know what an agent has seen from its state alone")
        if window is None:
            reach = 0.0 if scene.radius is None else float(scene.radius.max()) / raster.cell_size
            window = min(max(2 * math.ceil(min(reach, _WIDEST) - 1e-9) + 3, _LEAST_WINDOW), _WIDEST_USUAL)
        self.window = checked_count(window, "window", _WIDEST, least=3)
        if self.window % 2 == 0:
            raise ValueError(f"window must be odd, so that the agent is in its middle; not {window}")
        self.n_numbers = OWN_NUMBERS + raster.ahead[0].size
        self.state_side = min(max(raster.free.shape), _STATE_SIDE)
        self.horizon, self.pays_once = mdp.horizon, reward.is_cumulative


class LocalView(View):
    def __init__(self, packed: InstanceCache | Holding, layout: Layout, channels: bool) -> None:
        self._packed, self._layout, self._channels = packed, layout, channels
        self.remembers = layout.pays_once
        self._missed = np.ones((len(packed.slots), 0))

    def space(self, n_agents: int) -> spaces.Space:
        window, n_numbers = self._layout.window, self._layout.n_numbers
        if self._channels:
            return spaces.Box(-1.0, 1.0, (n_agents * (PLANES + n_numbers), window, window), np.float32)
        return spaces.Box(-1.0, 1.0, (n_agents * (PLANES * window**2 + n_numbers),), np.float32)

    def state_space(self, n_agents: int) -> spaces.Space:
        return spaces.Box(-1.0, 1.0, (3 * self._layout.state_side**2 + 2 * n_agents + 2,), np.float32)

    def joint(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        window, n_numbers, of = self._layout.window, self._layout.n_numbers, self._packed.shelf.fields
        split = PLANES * window**2
        seen = np.empty((*states.shape, split + n_numbers), np.float32)
        _look(
            *self._shared(states, steps),
            of.walls,
            of.weights,
            of.heaviest,
            of.homes,
            of.last_steps,
            of.ahead,
            window,
            seen,
        )
        if not self._channels:
            return seen.reshape(len(states), -1)
        planes = np.empty((*states.shape, PLANES + n_numbers, window, window), np.float32)
        planes[:, :, :PLANES] = seen[..., :split].reshape(*states.shape, PLANES, window, window)
        planes[:, :, PLANES:] = seen[..., split:, None, None]
        return planes.reshape(len(states), -1, window, window)

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return joint.reshape(len(joint), n_agents, -1, *joint.shape[2:])

    def state(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        side = self._layout.state_side
        seen = np.empty((len(states), 3 * side**2 + 2 * states.shape[1] + 2), np.float32)
        _survey(*self._shared(states, steps), self._packed.shelf.fields.positions, side, seen)
        return seen

    def arrive(self, teams: np.ndarray, states: np.ndarray, steps: np.ndarray | int) -> None:
        of = self._packed.shelf.fields
        if (more := of.item_cells.shape[1] - self._missed.shape[1]) > 0:
            self._missed = np.pad(self._missed, ((0, 0), (0, more)), constant_values=1.0)
        _sense(
            teams,
            self._packed.slots,
            states,
            np.full(len(states), steps),
            of.last_steps,
            of.first_row,
            of.level_first,
            of.level_item,
            of.level,
            self._missed,
        )

    def _shared(self, states: np.ndarray, steps: np.ndarray | int) -> tuple:
        of, steps = self._packed.shelf.fields, np.full(len(states), steps)
        world = of.sizes, of.cells, of.item_cells, of.free, of.later
        return self._packed.slots, states, steps, self._layout.horizon, self._missed, *world


# An agent senses where it stands whatever it does next, so that is no longer left to find.
@kernel
def _sense(
    teams: np.ndarray,
    slots: np.ndarray,
    states: np.ndarray,
    steps: np.ndarray,
    last_steps: np.ndarray,
    first_row: np.ndarray,
    first: np.ndarray,
    items: np.ndarray,
    chances: np.ndarray,
    missed: np.ndarray,
) -> None:
    for team in range(len(teams)):
        if teams[team]:
            slot = slots[team]
            for item in range(missed.shape[1] if steps[team] == 0 else 0):
                missed[team, item] = 1.0
            for agent in range(states.shape[1]):
                if steps[team] <= last_steps[slot, agent]:
                    row = first_row[slot, agent] + states[team, agent]
                    for entry in range(first[slot, row], first[slot, row + 1]):
                        missed[team, items[slot, entry]] *= 1 - chances[slot, entry]


@subkernel
def _scatter(
    weights: np.ndarray,
    step: int,
    sizes: np.ndarray,
    missed: np.ndarray,
    item_cells: np.ndarray,
    cells: np.ndarray,
) -> None:
    """The weight that is left in each cell."""
    n_items = sizes[1]
    weights = weights[min(step, sizes[2] - 1) * n_items :]
    for cell in range(sizes[3] * sizes[4]):
        cells[cell] = 0.0
    for item in range(n_items):
        cells[item_cells[item]] += weights[item] * (missed[item] if len(missed) else 1.0)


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
def _blocks(
    free: np.ndarray,
    sums: np.ndarray,
    rows: int,
    columns: int,
    top: int,
    left: int,
    block: int,
    side: int,
    seen: np.ndarray,
) -> None:
    """The share of each block that is wall, and the root of its weight. The corner is not inside the map."""
    area, each = side * side, 1.0 / (block * block)
    _off_the_map(area, seen)
    down, first = -top // block, -left // block
    for row in range(top + down * block, rows, block):
        upper, lower = (
            np.uint64(max(row, 0) * (columns + 1)),
            np.uint64(min(row + block, rows) * (columns + 1)),
        )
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
def _window(
    walls: np.ndarray,
    weights: np.ndarray,
    scale: float,
    rows: int,
    columns: int,
    top: int,
    left: int,
    side: int,
    seen: np.ndarray,
) -> None:
    """Walls and weight, cell by cell."""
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
    states: np.ndarray,
    step: int,
    horizon: int,
    missed: np.ndarray,
    sizes: np.ndarray,
    cells: np.ndarray,
    item_cells: np.ndarray,
    free: np.ndarray,
    later: np.ndarray,
    walls: np.ndarray,
    weights: np.ndarray,
    heaviest: float,
    homes: np.ndarray,
    last_steps: np.ndarray,
    ahead: np.ndarray,
    side: int,
    by_cell: np.ndarray,
    sums: np.ndarray,
    views: np.ndarray,
) -> None:
    """The views (K, D) of one team."""
    n_agents, area, half, rows, columns = len(states), side * side, side // 2, sizes[3], sizes[4]
    n_ahead, longer = views.shape[1] - PLANES * area - OWN_NUMBERS, max(rows, columns)
    block = ((2 * longer - 2) // side + 1) | 1  # odd, so that the agent is in the middle of its own
    _scatter(later, step + 1, sizes, missed, item_cells, by_cell)
    _accumulate(by_cell, rows, columns, sums)
    if sizes[2] > 1:
        _scatter(weights, step + 1, sizes, missed, item_cells, by_cell)
    for agent in range(n_agents):
        seen, state = views[agent], states[agent]
        row, column = cells[2 * state], cells[2 * state + 1]
        top, left = row - side * block // 2, column - side * block // 2
        _window(walls, by_cell, 1 / heaviest, rows, columns, row - half, column - half, side, seen)
        _blocks(free, sums, rows, columns, top, left, block, side, seen[3 * area :])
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
            numbers[OWN_NUMBERS + index] = ahead[state * n_ahead + index]


@kernel
def _look(
    slots: np.ndarray,
    states: np.ndarray,
    steps: np.ndarray,
    horizon: int,
    missed: np.ndarray,
    sizes: np.ndarray,
    cells: np.ndarray,
    item_cells: np.ndarray,
    free: np.ndarray,
    later: np.ndarray,
    walls: np.ndarray,
    weights: np.ndarray,
    heaviest: np.ndarray,
    homes: np.ndarray,
    last_steps: np.ndarray,
    ahead: np.ndarray,
    side: int,
    views: np.ndarray,
) -> None:
    by_cell, sums = np.empty(free.shape[1]), np.empty(free.shape[1])
    n_ahead = views.shape[2] - PLANES * side * side - OWN_NUMBERS
    for team, slot in enumerate(slots):
        if team + 2 < len(slots):
            prefetch(sizes[slots[team + 2]], 0, 5)
        soon = slots[min(team + 1, len(slots) - 1)]
        if soon != slot:
            n_items, n_agents = sizes[soon, 1], states.shape[1]
            now = min(steps[team + 1] + 1, sizes[soon, 2] - 1) * n_items
            prefetch(later[soon], now, n_items)
            prefetch(weights[soon], now, n_items)
            prefetch(item_cells[soon], 0, n_items)
            prefetch(free[soon], 0, min(free.shape[1], 256))
            prefetch(walls[soon], 0, min(walls.shape[1], 256))
            prefetch(heaviest[soon], 0, 1)
            prefetch(homes[soon], 0, 2 * n_agents)
            prefetch(last_steps[soon], 0, n_agents)
            for state in states[team + 1]:
                prefetch(cells[soon], 2 * state, 1)
                prefetch(ahead[soon], state * n_ahead, n_ahead)
        _look_around(
            states[team],
            steps[team],
            horizon,
            missed[team],
            sizes[slot],
            cells[slot],
            item_cells[slot],
            free[slot],
            later[slot],
            walls[slot],
            weights[slot],
            heaviest[slot, 0],
            homes[slot],
            last_steps[slot],
            ahead[slot],
            side,
            by_cell,
            sums,
            views[team],
        )


@kernel
def _survey(
    slots: np.ndarray,
    states: np.ndarray,
    steps: np.ndarray,
    horizon: int,
    missed: np.ndarray,
    sizes: np.ndarray,
    cells: np.ndarray,
    item_cells: np.ndarray,
    free: np.ndarray,
    later: np.ndarray,
    positions: np.ndarray,
    side: int,
    views: np.ndarray,
) -> None:
    n_agents, area = states.shape[1], side * side
    by_cell, sums = np.empty(free.shape[1]), np.empty(free.shape[1])
    for team in range(len(states)):
        slot, seen = slots[team], views[team]
        rows, columns = sizes[slot, 3], sizes[slot, 4]
        block = (max(rows, columns) - 1) // side + 1
        _scatter(later[slot], steps[team] + 1, sizes[slot], missed[team], item_cells[slot], by_cell)
        _accumulate(by_cell, rows, columns, sums)
        _blocks(free[slot], sums, rows, columns, 0, 0, block, side, seen)
        for agent in range(n_agents):
            pair = 2 * states[team, agent]
            at = 2 * area + cells[slot, pair] // block * side + cells[slot, pair + 1] // block
            seen[at] = min(seen[at] + 1 / n_agents, 1.0)
            seen[3 * area + 2 * agent] = positions[slot, pair]
            seen[3 * area + 2 * agent + 1] = positions[slot, pair + 1]
        seen[-2] = 1 - steps[team] / horizon
        seen[-1] = min(sums[(rows + 1) * (columns + 1) - 1], 1.0)
