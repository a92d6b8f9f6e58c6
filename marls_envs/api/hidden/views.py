"""Observations of a belief, and the true state for a central critic. docs/mapping.md describes them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from marls_envs.api.encoding import ENCODINGS, Encoding
from marls_envs.api.local_views import LOCAL, OWN_NUMBERS, PLANES, STATE_SIDE, LocalView, ViewSizes
from marls_envs.api.own_views import EncodedView, IndexView, TeamView
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.hidden.maps import NO_ROOM

WHOLE_BELIEF = "belief"


def view_for(simulator: Any, problem: Any, kind: str, window: int | None) -> TeamView:
    """The view of this kind for a `HiddenSimulator` of problems like `problem`."""
    if kind in LOCAL:
        return LocalBeliefView(simulator, ViewSizes(problem.mdp, window), kind == "local_channels")
    if kind in ENCODINGS:
        return EncodedView(Encoding.of(problem, kind))
    return (
        WholeBeliefView(simulator) if kind == WHOLE_BELIEF else IndexView(problem.n_states, problem.horizon)
    )


def _mates(simulator: Any) -> np.ndarray:
    """bool (N, K, K): the others that each agent is in contact with, and that are still at work."""
    briefing, groups = simulator.briefing, simulator.groups
    at_work = np.minimum(simulator.steps, briefing.sizes.horizon - 1)[:, None] <= briefing.last_steps
    return (groups[:, :, None] == groups[:, None]) & at_work[:, None] & ~np.eye(groups.shape[1], dtype=bool)


def _time_left(simulator: Any) -> np.ndarray:
    briefing = simulator.briefing
    return np.maximum(briefing.last_steps + 1 - simulator.steps[:, None], 0) / briefing.sizes.horizon


class WholeBeliefView(TeamView):
    """Five planes over the whole map: known walls, weight, team-mates, the agent itself and its time left."""

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator

    def space(self, n_agents: int) -> spaces.Space:
        return spaces.Box(0.0, 1.0, (5 * n_agents, *self._simulator.briefing.map.shape), np.float32)

    def joint(self, states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        simulator = self._simulator
        planes = np.zeros((*states.shape, 5, simulator.briefing.map.size), np.float32)
        planes[:, :, 0] = simulator.maps & NO_ROOM > 0
        planes[:, :, 1] = np.sqrt(np.minimum(simulator.weights(), 1))
        teams, agents, mates = np.nonzero(_mates(simulator))
        planes[teams, agents, 2, states[teams, mates]] = 1
        np.put_along_axis(planes[:, :, 3], states[..., None], 1, axis=2)
        planes[:, :, 4] = _time_left(simulator)[..., None]
        return planes.reshape(len(states), -1, *simulator.briefing.map.shape)

    def split(self, joint: np.ndarray, n_agents: int) -> np.ndarray:
        return joint.reshape(len(joint), n_agents, -1, *joint.shape[2:])


class _Surroundings(NamedTuple):
    """maps and weights (N, 1 or K, R*C), the agents' rows and columns (N, K), and mates (N, K, K)."""

    maps: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    mates: np.ndarray


class LocalBeliefView(LocalView):
    """A `LocalView` of each agent's belief, with the same planes and numbers."""

    def __init__(self, simulator: Any, sizes: ViewSizes, channels: bool) -> None:
        self._simulator, self._sizes, self._channels = simulator, sizes, channels

    def _fill(self, seen: np.ndarray, states: np.ndarray, steps: np.ndarray) -> None:
        simulator, shape = self._simulator, self._simulator.briefing.map.shape
        cells = np.divmod(states, shape[1])
        around = _Surroundings(simulator.maps, simulator.weights(), cells[0], cells[1], _mates(simulator))
        _look(around, shape, 1 / simulator.briefing.scale, self._sizes.window, seen)
        numbers = seen[..., -OWN_NUMBERS:]
        numbers[..., 0], numbers[..., 1] = _time_left(simulator), np.linspace(0, 1, states.shape[1])
        for axis, home in enumerate(np.divmod(simulator.homes, shape[1])):
            numbers[..., 2 + axis] = (home - cells[axis]) / max(shape)


class TrueState:
    """The true walls, weight and agents, then the agents' positions, the time left and the weight left.

    Beside local views its planes are in blocks, as `LocalView.state` has them, and otherwise in cells.
    """

    def __init__(self, briefing: HiddenBriefing, observations: str) -> None:
        self._briefing, longer = briefing, max(briefing.map.shape)
        side = min(longer, STATE_SIDE)
        self._block = -(-longer // side) if observations in LOCAL else 1
        self._shape = (side, side) if observations in LOCAL else briefing.map.shape
        size = 3 * self._shape[0] * self._shape[1] + 2 * briefing.sizes.n_agents + 2
        self.space = spaces.Box(-1.0, 1.0, (size,), np.float32)

    def __call__(
        self, flags: np.ndarray, weights: np.ndarray, cells: np.ndarray, steps: np.ndarray
    ) -> np.ndarray:
        briefing, block, shape = self._briefing, self._block, np.array(self._briefing.map.shape)
        spots = np.stack(np.divmod(cells, shape[1]), axis=-1)
        planes = np.zeros((len(cells), 3, *self._shape), np.float32)
        _add_blocks(flags, weights, shape[1], block, planes)
        left = planes[:, 1].sum(axis=(1, 2)) / briefing.scale
        planes[:, 0], planes[:, 1] = 1 - planes[:, 0] / block**2, np.sqrt(planes[:, 1] / briefing.scale)
        blocks = spots // block
        np.add.at(planes[:, 2], (np.arange(len(cells))[:, None], blocks[..., 0], blocks[..., 1]), 1)
        planes[:, 2] /= cells.shape[1]
        positions = (2 * spots - shape + 1) / max(shape.max() - 1, 1)
        parts = planes, positions, 1 - steps / briefing.sizes.horizon, left
        return np.concatenate([part.reshape(len(cells), -1) for part in parts], axis=1, dtype=np.float32)


@kernel
def _add_blocks(flags: np.ndarray, weights: np.ndarray, columns: int, block: int, planes: np.ndarray) -> None:
    """Count the floor of each block in plane 0, and its weight in plane 1."""
    across = np.arange(columns) // block
    for team in range(len(flags)):
        for row in range(flags.shape[1] // columns):
            floor, weight = planes[team, 0, row // block], planes[team, 1, row // block]
            for column in range(columns):
                floor[across[column]] += 0 if flags[team, row * columns + column] & NO_ROOM else 1
                weight[across[column]] += weights[team, row * columns + column]


@subkernel
def _accumulate(flags: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """sums[0, r, c] is the floor above row r in column c, and sums[1, r, c] the weight."""
    columns = sums.shape[2]
    for row in range(sums.shape[1] - 1):
        own, above, below = flags[row * columns :], sums[0, row], sums[0, row + 1]
        for column in range(columns):
            below[column] = above[column] + np.float32(0.0 if own[column] & NO_ROOM else 1.0)
        weight, above, below = weights[row * columns :], sums[1, row], sums[1, row + 1]
        for column in range(columns):
            below[column] = above[column] + weight[column]


@subkernel
def _window(flags: np.ndarray, weights: np.ndarray, shape: tuple, square: tuple, seen: np.ndarray) -> None:
    """Planes 0 and 1, for the `square` with this top, left and side."""
    (rows, columns), (top, left, side) = shape, square
    for row in range(max(top, 0), min(top + side, rows)):
        for column in range(max(left, 0), min(left + side, columns)):
            at, cell = np.uint64((row - top) * side + column - left), np.uint64(row * columns + column)
            seen[at] = 1.0 if flags[cell] & NO_ROOM else 0.0
            seen[at + np.uint64(side * side)] = np.sqrt(min(weights[cell], np.float32(1.0)))


@subkernel
def _blocks(sums: np.ndarray, scale: float, square: tuple, block: int, seen: np.ndarray) -> None:
    """Planes 3 and 4, which begin `seen`, for a `square` of blocks that holds the whole map."""
    (top, left, side), rows, columns = square, sums.shape[1] - 1, sums.shape[2]
    for down in range(-top // block, (rows - 1 - top) // block + 1):
        upper, lower = np.uint64(max(top + down * block, 0)), np.uint64(min(top + (down + 1) * block, rows))
        across, floor, weight = -left // block, np.float32(0.0), np.float32(0.0)
        edge = left + (across + 1) * block
        for column in range(columns):
            floor += sums[0, lower, column] - sums[0, upper, column]
            weight += sums[1, lower, column] - sums[1, upper, column]
            if column + 1 == min(edge, columns):
                at = down * side + across
                seen[at] = 1 - floor / np.float32(block * block)
                seen[side * side + at] = np.sqrt(np.float32(min(max(weight * scale, 0.0), 1.0)))
                across, edge, floor, weight = across + 1, edge + block, np.float32(0.0), np.float32(0.0)


@kernel
def _look(around: _Surroundings, shape: tuple, scale: float, side: int, views: np.ndarray) -> None:
    maps, weights, rows, columns, mates = around
    area, half, n_agents = side * side, side // 2, views.shape[1]
    block = ((2 * max(shape) - 2) // side + 1) | 1  # odd, so that the agent is in the middle of its own
    sums = np.zeros((2, shape[0] + 1, shape[1]), np.float32)
    off_the_map = np.zeros(PLANES * area, np.float32)
    off_the_map[:area] = off_the_map[3 * area : 4 * area] = 1.0
    for team in range(len(views)):
        for agent in range(n_agents):
            flags, own = maps[team, min(agent, maps.shape[1] - 1)], min(agent, weights.shape[1] - 1)
            seen, row, column = views[team, agent], rows[team, agent], columns[team, agent]
            top, left = row - side * block // 2, column - side * block // 2
            if own == agent:
                _accumulate(flags, weights[team, own], sums)
            for at in range(len(off_the_map)):
                seen[at] = off_the_map[at]
            _window(flags, weights[team, own], shape, (row - half, column - half, side), seen)
            _blocks(sums, scale, (top, left, side), block, seen[3 * area :])
            for mate in range(n_agents):
                if mates[team, agent, mate]:
                    down, across = rows[team, mate], columns[team, mate]
                    if max(abs(down - row), abs(across - column)) <= half:
                        seen[2 * area + (down - row + half) * side + across - column + half] = 1.0
                    at = 5 * area + (down - top) // block * side + (across - left) // block
                    seen[at] = min(seen[at] + 1 / (n_agents - 1), 1.0)
