"""What the simulators of mapping and of tracking share: moves, contact, masks and rules."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from marls_envs.api.constraint_monitor import ConstraintMonitor
from marls_envs.api.hidden.draws import SLIPS, uniform_draws
from marls_envs.api.hidden.views import TrueState, view_for
from marls_envs.api.instance_cache import InstanceCache
from marls_envs.api.packing import PackedTeams
from marls_envs.api.simulator import Simulator
from marls_envs.beliefs.contact import groups_of
from marls_envs.beliefs.masks import BeliefMasks
from marls_envs.beliefs.situation import GroupSituation
from marls_envs.beliefs.snapshot import Snapshot
from marls_envs.common.limits import check_memory
from marls_envs.common.spelling import option
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.hidden.maps import destinations
from marls_envs.model.hidden.problem import HiddenProblem
from marls_envs.tasks.instances import Instances


class HiddenSimulator(Simulator):
    """N teams on one problem, or on the instances of a set. Their `states` (N, K) are cells.

    A team senses as it arrives, and its next step pays for that. All of an episode's luck follows from its
    key, so that methods which are given the same keys meet the same targets.

    keys: int64 (N,), for the episodes that `restart` begins. `draw_keys` draws them.
    flags: uint8 (N, R*C), the true maps. maps: (N, 1 or K, R*C), the believed ones.
    groups: (N, K), the first agent that each is in contact with. homes: (N, K), where each started.
    """

    def __init__(
        self,
        problem: HiddenProblem | Instances,
        n_teams: int = 1,
        observations: str = "index",
        window: int | None = None,
        penalty: float = 0.0,
    ) -> None:
        self._instances = problem if isinstance(problem, Instances) else None
        like: Any = problem[problem.numbers[0]] if isinstance(problem, Instances) else problem
        self.briefing: HiddenBriefing = like.briefing
        super().__init__(like.starts, 0, view_for(self, like, observations, window))
        self._check_memory(n_teams)
        self.states, self.steps = np.tile(like.starts, (n_teams, 1)), np.zeros(n_teams, np.int64)
        self.homes, self.groups = self.states.copy(), np.zeros_like(self.states)
        self.keys, self._pay, self._earned = np.zeros_like(self.steps), np.zeros(n_teams), np.zeros(n_teams)
        self.flags = np.zeros((n_teams, like.n_states), np.uint8)
        self.maps = self.flags[:, None]
        self._columns, self._last_steps = like.flags.shape[1], self.briefing.last_steps
        self._n_moves = self._last_steps if like.rules else like.horizon
        self._worlds: Any = (
            InstanceCache(self._instances, n_teams) if self._instances else PackedTeams.of(like, n_teams)
        )
        self._masks, self._state = BeliefMasks(self.briefing), TrueState(self.briefing, observations)
        self._monitor = ConstraintMonitor.of(like.mdp, n_teams, penalty)
        self._place_xy = self.briefing.place_xy.astype(float)
        self._place_xy[like.cell_of] = (
            like.scene.place_xy
        )  # near a wall, a place may be off its cell's centre
        self._allocate()
        self._begin(np.ones(n_teams, bool))

    @property
    def earned(self) -> np.ndarray:
        """(N,): the return so far, with what the next step will pay, and without penalties."""
        return self._earned + self._pay

    def draw_keys(self, teams: np.ndarray, env: Any) -> None:
        self.keys[teams] = env.np_random.integers(2**63, size=np.count_nonzero(teams))

    def restart(self, teams: np.ndarray, numbers: Any = None) -> None:
        if self._instances:
            self._worlds.assign(np.flatnonzero(teams), numbers)
        self._begin(teams)

    def advance(self, teams: np.ndarray, actions: np.ndarray, rng: Any = None) -> np.ndarray:
        rewards, before = np.where(teams, self._pay, 0.0), self.states
        self._earned += rewards
        is_moving = teams[:, None] & (self.steps[:, None] < self._n_moves)
        self.states = self._move(np.where(is_moving, self._slipped(actions), 0))
        self.steps += teams
        if self._monitor:
            rewards = self._monitor.judge(teams, self.steps, before, self.states, self._positions(), rewards)
        self._arrive(teams)
        return rewards

    def masks(self) -> np.ndarray:
        return self._masks(self.maps, self.states, self.steps, self.homes)

    def state_space(self) -> spaces.Space:
        return self._state.space

    def state(self) -> np.ndarray:
        return self._state(self.flags, self.true_weights(), self.states, self.steps)

    def situations(self) -> list[list[GroupSituation]]:
        masks, shape = self.masks().astype(bool), self.briefing.map.shape
        found: list[list[GroupSituation]] = [[] for _ in self.steps]
        for team, first in np.argwhere(self.groups == np.arange(self.groups.shape[1])).tolist():
            agents = np.flatnonzero(self.groups[team] == first)
            flags = self.maps[team, min(first, self.maps.shape[1] - 1)].reshape(shape).copy()
            own = self.steps.item(team), agents, self.states[team, agents], masks[team, agents], flags
            found[team].append(GroupSituation(*own, *self._target_beliefs(team, first)))
        return found

    def shown(self, team: int) -> Snapshot:
        rasters = self.true_weights(team), self.maps[team, 0], self.weights(team)[0]
        truth, flags, belief = (raster.reshape(self.briefing.map.shape).copy() for raster in rasters)
        step, cells, in_contact = self.steps.item(team), self.states[team].copy(), self.groups[team] == 0
        earned = round(self.earned[team] * self.briefing.scale)
        return Snapshot(step, cells, in_contact, truth, flags, belief, earned)

    @abstractmethod
    def weights(self, teams: int | slice = slice(None)) -> np.ndarray:
        """float32 (N, 1 or K, R*C): by each belief, the cells or the targets that are there to be found."""

    @abstractmethod
    def true_weights(self, teams: int | slice = slice(None)) -> np.ndarray:
        """float32 (N, R*C): the same in truth."""

    @abstractmethod
    def _allocate(self) -> None:
        """Make room for the hidden state and the beliefs."""

    @abstractmethod
    def _reset(self, teams: np.ndarray) -> None:
        """Begin the hidden state and the beliefs."""

    @abstractmethod
    def _sense(self, teams: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Look with `counts` (N, K) offsets of the stencil, and return (N,) how many things that pays for."""

    def _belief_bytes(self) -> float:
        return 8.0 * (self.briefing.n_beliefs + 1) * self.briefing.sizes.n_states

    def _target_beliefs(self, team: int, agent: int) -> tuple[np.ndarray, ...]:
        return ()

    def _check_memory(self, n_teams: int) -> None:
        n_agents = self.briefing.sizes.n_agents
        seen = 16.0 * np.prod(self.view.space(n_agents).shape or ())
        needed = n_teams * (self._belief_bytes() + seen + 24 * n_agents * len(self.briefing.stencil.offsets))
        advice = (
            "lower num_envs" if n_teams > 1 else f"lower {option('agents')} or raise {option('cell_size')}"
        )
        check_memory(needed, "the beliefs", advice)

    def _field(self, name: str, teams: np.ndarray, size: int) -> np.ndarray:
        """(n, size): a field of the chosen teams' `PackedWorld`s."""
        return getattr(self._worlds.buffer.fields, name)[self._worlds.slots[teams], :size]

    def _begin(self, teams: np.ndarray) -> None:
        self.states[teams] = self.homes[teams] = self._field("starts", teams, self.states.shape[1])
        self.steps[teams] = self._earned[teams] = 0
        self.flags[teams] = self._field("flags", teams, self.flags.shape[1])
        self.maps[teams] = self._field("known", teams, self.flags.shape[1])[:, None]
        self._reset(teams)
        if self._monitor:
            own = self.briefing.rules.ends, self.briefing.rules.depots
            ends, depots = (self.homes[teams] if self._instances or each is None else each for each in own)
            self._monitor.restart(teams, ends, depots, self._last_steps)
            self._monitor.judge(teams, self.steps, self.states, self.states, self._positions())
        self._arrive(teams)

    def _positions(self) -> np.ndarray | None:
        return self._place_xy[self.states] if self.briefing.rules.separation else None

    def _slipped(self, actions: np.ndarray) -> np.ndarray:
        """The actions (N, K) after slips. Under a rule to return, waiting on a home never slips."""
        briefing = self.briefing
        if not briefing.slip.any():
            return actions
        draws = uniform_draws(self.keys, self.steps, SLIPS, 2 * actions.shape[1]).reshape(
            -1, 2, actions.shape[1]
        )
        slips = draws[:, 0] < briefing.slip
        if briefing.rules.ends is not None:
            slips &= (actions != 0) | (self.states[:, :, None] != self.homes[:, None]).all(axis=2)
        instead = np.searchsorted(briefing.slip_actions.cumsum()[:-1], draws[:, 1], side="right")
        return np.where(slips, instead, actions)

    def _move(self, actions: np.ndarray) -> np.ndarray:
        ahead = destinations(self.flags[:, None], self._columns, self.states)
        return np.take_along_axis(ahead, actions[..., None], axis=2)[..., 0]

    def _counts(self) -> np.ndarray:
        """(N, K): the offsets of the stencil that each agent senses with at this step."""
        return np.where(self.steps[:, None] <= self._last_steps, self.briefing.stencil.counts, 0)

    def _arrive(self, teams: np.ndarray) -> None:
        self.groups = groups_of(self.states, self._columns, self.briefing.communication)
        found = self._sense(teams, self._counts() * teams[:, None])
        self._pay = np.where(teams, found / self.briefing.scale, self._pay)
