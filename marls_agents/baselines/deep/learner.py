"""What all the deep baselines share: counting episodes, scaling rewards, tables and checkpoints.

IPPO and CentralPPO write `marls ppo`, version 3. MAPPO, VDN and QMIX write `marls shared network`, version 2.
Earlier versions go on without `masks` or `recurrent`. MarginalPPO writes `marls marginal ppo`, version 1.

- `learner`, `options`, `seed`: the name of the class, and its arguments.
- `sizes`, `episodes`, `problem`: as in UCB-GVI's checkpoint.
- `mean_square_return`: the running scale of the rewards.
- `networks`: the weights and the optimiser's state, as plain arrays.
- `layout`, `replay`: the shapes that a shared network's env must have, and the buffer of VDN or QMIX.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from marls_agents.constraints.rules import has_ends
from marls_agents.control.acting import Act
from marls_agents.learners.arguments import check_saved_problem, checked_episodes, checked_seed, goes_on
from marls_agents.policy import Policy, action_dtype
from marls_envs import TeamEnv, TeamMDP
from marls_envs.api.masks import ActionMasks
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.common.files import PathLike
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.reward import Sizes
from marls_envs.scenarios.stored_problem import no_problem, problem_from_data, problem_to_data

_TABULATED_AT_ONCE = 1 << 22
_WARM_UP = 8  # the updates after which the average of the weights still keeps only half of itself


class DeepLearner(ABC):
    """Plays a rollout of whole episodes in copies of the env, updates its networks, and repeats."""

    _FORMAT: ClassVar[tuple[str, int]]
    _MASKS_SINCE: ClassVar[int] = 0
    """The first version of the format whose learners took masks."""
    settings: Any
    networks: list[Any]

    def __init__(self, env: TeamEnv, seed: int | None) -> None:
        if not isinstance(env, TeamEnv):
            raise ValueError(
                f"{type(self).__name__} plays in copies of a bare TeamEnv, as make() gives, not in {env!r}"
            )
        self.env = env
        self.seed = checked_seed(seed)
        self.episodes = 0
        self._sizes = env.briefing.sizes
        self._updates = 0
        self._mean_square_return = 0.0

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        """Learn from that many more episodes, counting every copy's.

        `callback(learner)` follows each update, and stops the learning by returning False. Episodes that
        do not fill a rollout wait for the next call, so `learn(a).learn(b)` is `learn(a + b)`.
        """
        goal = self.episodes + checked_episodes(episodes, callback)
        while (self._updates + 1) * self.settings.rollout <= goal:
            self._update(np.random.default_rng([1 + self._updates, self.seed]))
            self._updates += 1
            self.episodes = self._updates * self.settings.rollout
            if not goes_on(self, callback):
                return self
        self.episodes = goal
        return self

    def save(self, path: PathLike, problem: TeamMDP | None = None) -> None:
        """Write a checkpoint of plain arrays, atomically. With `problem` in it, `load` needs no env."""
        if problem is not None and self.env.instances is not None:
            raise ValueError("a set of instances is not one problem: save without it, and give load the env")
        check_saved_problem(problem, self._sizes)
        stored = None if problem is None else problem_to_data(problem)
        write_archive(path, *self._FORMAT, self._content() | {"problem": stored})

    @classmethod
    def load(cls, path: PathLike, env: TeamEnv | None = None) -> Self:
        """A learner that goes on exactly as the saved one would have, by default in the saved problem."""

        def build(saved: dict[str, Any], version: int) -> Any:
            """The learner, or what stands in its way."""
            if saved["learner"] != cls.__name__:
                return f"was saved by {saved['learner']!s:.40}, not by {cls.__name__}"
            own_env = env
            if own_env is None:
                problem = saved["problem"] and problem_from_data(saved["problem"])
                if problem is None or problem.reward.why_missing:
                    return no_problem(problem, cls.__name__)
                own_env = TeamEnv(problem)
            if misfit := cls._misfit(saved, own_env):
                return misfit
            older = {"masks": False} if version < cls._MASKS_SINCE else {}
            learner = cls(own_env, saved["seed"], **saved["options"], **older)
            learner._restore(saved)
            return learner

        loaded = read_archive(path, *cls._FORMAT, build)
        if isinstance(loaded, str):  # raised inside, a sound file would be called damaged
            raise ValueError(f"{path} {loaded}")
        return loaded

    @classmethod
    def _misfit(cls, saved: dict[str, Any], env: TeamEnv) -> str | None:
        """Why the saved learner cannot go on in `env`."""
        if not isinstance(env, TeamEnv) or env.instances or list(env.briefing.sizes) != saved["sizes"]:
            return f"needs a TeamEnv of one problem, with (K, H, S, A) = {tuple(saved['sizes'])}"
        return None

    def _content(self) -> dict[str, Any]:
        return {
            "learner": type(self).__name__,
            "options": self._options(),
            "seed": self.seed,
            "sizes": self._sizes,
            "episodes": self.episodes,
            "mean_square_return": self._mean_square_return,
            "networks": [network.to_data() for network in self.networks],
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        self.episodes = checked_episodes(saved["episodes"])
        self._updates = self.episodes // self.settings.rollout
        self._mean_square_return = float(saved["mean_square_return"])
        for network, data in zip(self.networks, saved["networks"], strict=True):
            network.restore(data)

    def _options(self) -> dict[str, Any]:
        return asdict(self.settings)

    @property
    def _masked(self) -> bool:
        return self.settings.masks and has_ends(self.env.briefing)

    @property
    def _masks_vary(self) -> bool:
        """Whether its masks depend on a belief, so that no table can hold them."""
        return self._masked and isinstance(self.env.briefing, HiddenBriefing)

    @cached_property
    def _masks_by_state(self) -> ActionMasks:
        """What the env would show in any state of a known model. A table has to hold it for them all."""
        return ActionMasks(self.env.mdp)

    def _masks_in(self, states: np.ndarray, step: int) -> np.ndarray:
        """(N, K, A) for `states` (N, K) of one known model, or (N, K, 0) if the learner takes no masks."""
        return self._masks_by_state(states, step) if self._masked else np.zeros((*states.shape, 0), np.int8)

    def _shown_masks(self, observations: Mapping[str, Any]) -> np.ndarray:
        """(1, K, A): those among the agents' `observations`, or else those that the env now has."""
        names = self.env.possible_agents
        if all(isinstance(observations[name], Mapping) for name in names):
            return np.array([[observations[name]["action_mask"] for name in names]])
        return np.array([[*self.env.action_masks().values()]])

    @property
    def _penalty(self) -> float:
        """What a breach of the rules costs in training."""
        return (self.env.penalty or 1.0) if self.settings.penalty is None else self.settings.penalty

    def _halved(self, half_life: int) -> float:
        """The share that is left of something that halves every `half_life` episodes."""
        return 0.5 ** (self._updates * self.settings.rollout / half_life)

    def _typical_return(self, rewards: np.ndarray) -> float:
        """The root mean square return so far, with these `rewards` (H, ...): a unit that suits any task."""
        to_go, total = np.zeros(rewards.shape[1:]), 0.0
        for reward in rewards[::-1]:
            to_go = reward + self.settings.gamma * to_go
            total += float((to_go**2).mean())
        self._mean_square_return += (total / len(rewards) - self._mean_square_return) / (self._updates + 1)
        return self._mean_square_return**0.5 or 1.0

    def _update_average(self) -> None:
        """Move the policy towards the actor. Early weights are soon out of date, so it starts fast."""
        share = max(self.settings.rollout / self.settings.averaging, _WARM_UP / (_WARM_UP + self._updates))
        self.networks[0].average.move_towards(self.networks[0].actor, min(share, 1.0))

    @abstractmethod
    def _update(self, rng: np.random.Generator) -> None:
        """Play one rollout, and learn from it."""


@contextmanager
def needs_extra(method: str, library: str) -> Iterator[None]:
    """Name the missing extra if a network cannot be imported. Torch is optional, so that is put off."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{method} needs {library} and torch ({error}): run pip install 'marls[baselines]'"
        ) from error


def paid_on_leaving(env: TeamEnv, rewards: np.ndarray) -> np.ndarray:
    """`rewards` (H, ...), with the pay for a place moved to the step that led there.

    A local view shows only what is left once the agent has arrived, so no value of it could account for that.
    """
    if not isinstance(env.briefing, HiddenBriefing) and env.briefing.reward.n_choices > 1:
        return rewards
    return np.concatenate([rewards[1:], np.zeros_like(rewards[:1])])


def tabulated(act: Act, sizes: Sizes, widest: int) -> Policy:
    """The table of `act`, whose agents each look at their own state through layers of at most `widest`."""
    n_agents, horizon, n_states, n_actions = sizes
    table: np.ndarray = np.empty((n_agents, horizon, n_states), action_dtype(n_actions))
    batch = max(1, _TABULATED_AT_ONCE // (n_agents * max(widest, n_actions)))
    for first in range(0, n_states, batch):
        states = np.arange(first, min(first + batch, n_states))[:, None].repeat(n_agents, axis=1)
        for step in range(horizon):
            table[:, step, first : first + batch] = act(states, step).T
    return Policy(table)


def softmax_draw(logits: np.ndarray, rng: np.random.Generator, temperature: float = 1.0) -> np.ndarray:
    """An action (...) for each row of `logits` (..., A)."""
    return (logits + temperature * rng.gumbel(size=logits.shape)).argmax(axis=-1)
