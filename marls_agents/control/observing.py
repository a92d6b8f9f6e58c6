"""Playing a method that acts on observations, on a fixed problem or on every instance of a set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from marls_envs import Instances, TeamEnv, TeamMDP
from marls_envs.api.local_views import LOCAL
from marls_envs.api.observations import first_model
from marls_envs.api.vector import TeamVectorEnv

ObservingPolicy = Callable[[np.ndarray], Any]
"""From the agents' observations (N, K, ...) to their actions (N, K), for steps 0 to H-1 in order.

It may have `observations`, the kind that it wants, and `reset(n_teams)`, called before each batch.
"""

_BATCH_AGENTS = 2048


class View(NamedTuple):
    """The options of an env that decide what its agents are shown."""

    observations: str = "index"
    window: int | None = None
    masks: bool = False

    def of_kind(self, observations: str | None) -> View:
        """This view with another kind of `observations`, if one is given."""
        kind = observations or self.observations
        return View(kind, self.window if kind in LOCAL else None, self.masks)

    def env(self, problem: TeamMDP | Instances) -> TeamEnv:
        return TeamEnv(problem, **self._asdict())


class Played(NamedTuple):
    """E episodes on each of I instances: `returns` and `conflicts` are (I, E), and `at_home` (I, E, K)."""

    returns: np.ndarray
    conflicts: np.ndarray
    at_home: np.ndarray

    @classmethod
    def blank(cls, episodes: int, n_agents: int) -> Played:
        return cls(np.zeros(episodes), np.zeros(episodes), np.zeros((episodes, n_agents)))

    def by_instance(self, episodes: int) -> Played:
        return Played(*(part.reshape(-1, episodes, *part.shape[1:]) for part in self))


def play_policy(
    problem: TeamMDP | Instances, policy: ObservingPolicy, view: View, episodes: int, seed: int
) -> Played:
    """Play `episodes` on each instance, many teams at a time, in the compiled vector env."""
    numbers, like = _numbers(problem, episodes), first_model(problem)
    played, rng = Played.blank(len(numbers), like.n_agents), np.random.default_rng(seed)
    batch, envs = max(_BATCH_AGENTS // like.n_agents, 1), None
    for first in range(0, len(numbers), batch):
        part = slice(first, first + batch)
        count = len(numbers[part])
        if envs is None or envs.num_envs != count:
            envs = TeamVectorEnv(problem, count, observations=view.observations, window=view.window)
        seen, _ = envs.reset(seed=int(rng.integers(2**63)), options=_reset_options(problem, numbers[part]))
        _begin(policy, count)
        for _ in range(like.horizon):
            seen, rewards, *_, infos = envs.step(policy(envs.agent_views(seen)))
            played.returns[part] += rewards
        played.conflicts[part], played.at_home[part] = infos.get("meetings", 0), infos.get("at_home", 0)
    return played.by_instance(episodes)


def play_predictions(
    problem: TeamMDP | Instances, method: Any, view: View, episodes: int, seed: int
) -> Played:
    """Play `episodes` on each instance, one at a time, by `method.predict(observations by agent)`."""
    env, numbers = view.env(problem), _numbers(problem, episodes)
    played = Played.blank(len(numbers), len(env.possible_agents))
    for episode, number in enumerate(numbers.tolist()):
        seen, infos = env.reset(seed=None if episode else seed, options=_reset_options(problem, number))
        _begin(method, 1)
        while env.agents:
            actions = method.predict(seen)
            if not isinstance(actions, Mapping):
                raise ValueError(
                    f"predict must return a dict of actions by agent, not a {type(actions).__name__}"
                )
            seen, rewards, *_, infos = env.step(dict(actions))
            played.returns[episode] += rewards[env.possible_agents[0]]
        played.conflicts[episode] = infos[env.possible_agents[0]].get("meetings", 0)
        played.at_home[episode] = [own.get("at_home", 0) for own in infos.values()]
    return played.by_instance(episodes)


def _begin(policy: Any, n_teams: int) -> None:
    if hasattr(policy, "reset"):
        policy.reset(n_teams)


def _numbers(problem: TeamMDP | Instances, episodes: int) -> np.ndarray:
    """The instance of each episode."""
    return np.repeat(problem.numbers if isinstance(problem, Instances) else [0], episodes)


def _reset_options(problem: TeamMDP | Instances, numbers: Any) -> dict[str, Any] | None:
    return {"instance": numbers} if isinstance(problem, Instances) else None
