"""Playing a method that acts step by step, on a fixed problem or on every instance of a set."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from marls_envs import Instances, TeamEnv, TeamMDP
from marls_envs.api.hooks import asked_view, call_resets
from marls_envs.api.local_views import LOCAL
from marls_envs.api.observations import OBSERVATIONS, first_model, known_model
from marls_envs.api.vector import TeamVectorEnv
from marls_envs.model.hidden.problem import HiddenProblem

_BATCH_AGENTS, _BATCH_NUMBERS, _BATCH_BELIEFS = 2048, 200_000, 20_000_000


class View(NamedTuple):
    """The options of an env that decide what its agents are shown."""

    observations: str = "index"
    window: int | None = None
    masks: bool = False

    def changed(self, **options: Any) -> View:
        """This view with other options. It keeps a window only if it is local."""
        view = self._replace(**options)
        return view if view.observations in LOCAL else view._replace(window=None)

    def env(self, problem: TeamMDP | Instances) -> TeamEnv:
        return TeamEnv(problem, **self._asdict())


class Controller:
    """A `policy(observations)` or, if it `takes_step`, an `act(states, step)`, and the method that has it."""

    def __init__(self, function: Any, method: Any = None, takes_step: bool = False) -> None:
        self.function, self.method, self._takes_step = function, method, takes_step
        self._asked = asked_view(function, method)
        self.observes = not takes_step or View().changed(**self._asked) != View()

    def view(self, problem: TeamMDP | Instances, shown: View) -> View:
        """What it acts on, where the env shows `shown`."""
        return View("index" if self._takes_step else shown.observations, shown.window).changed(**self._asked)

    def actions(self, envs: TeamVectorEnv, seen: Any, step: int) -> Any:
        """(N, K), for what `envs` last returned. The steps come in order, from 0."""
        own = envs.agent_views(seen) if self.observes else np.ascontiguousarray(seen[:, :-1])
        return self.function(own, step) if self._takes_step else self.function(own)


class ModelController(Controller):
    """A Stable-Baselines3 model's best actions. A model of one agent plays each, with a memory for each."""

    _memory = None

    def view(self, problem: TeamMDP | Instances, shown: View) -> View:
        """The view that fits the model's spaces, with the masks that some models take."""
        wanted, central = self.function.observation_space, self.function.action_space.shape
        wanted = wanted.get("observation", wanted) if isinstance(wanted, spaces.Dict) else wanted
        for kind in shown.observations, *OBSERVATIONS:
            view = shown.changed(**{"observations": kind} | self._asked)
            envs = TeamVectorEnv(problem, observations=view.observations, window=view.window)
            given = envs.single_observation_space if central else envs.agent_observation_space
            if (given.shape, spaces.flatdim(given)) == (wanted.shape, spaces.flatdim(wanted)):
                return view._replace(masks=True)
        raise ValueError(f"the model observes {wanted}: give an env with the options that it trained on")

    def actions(self, envs: TeamVectorEnv, seen: Any, step: int) -> Any:
        model = self.function
        if not model.action_space.shape:
            seen = {key: part.reshape(-1, *part.shape[2:]) for key, part in envs.agent_views(seen).items()}
        masks, takes = seen["action_mask"].astype(bool), inspect.signature(model.predict).parameters
        more = {"action_masks": masks} if "action_masks" in takes else {}
        seen = seen if isinstance(model.observation_space, spaces.Dict) else seen["observation"]
        if normaliser := getattr(model, "get_vec_normalize_env", lambda: None)():
            seen = normaliser.normalize_obs(seen)
        memory, starts = self._memory if step else None, np.full(len(masks), step == 0)
        actions, self._memory = model.predict(seen, memory, starts, deterministic=True, **more)
        return actions.reshape(envs.num_envs, -1)


def is_model(method: Any) -> bool:
    """Whether it is a Stable-Baselines3 model or its network. This does not import torch."""
    return any(base.__module__.startswith("stable_baselines3.") for base in type(method).__mro__)


def is_function(method: Any) -> bool:
    """Whether calling it is its way to act. Any torch module can be called, whatever else it has."""
    ways = ("policy", "act", "predict") if hasattr(method, "forward") else ("policy",)
    return callable(method) and not any(hasattr(type(method), way) for way in ways)


class Played(NamedTuple):
    """E episodes on each of I instances: `returns` and `conflicts` are (I, E), and `at_home` (I, E, K)."""

    returns: np.ndarray
    conflicts: np.ndarray
    at_home: np.ndarray

    @classmethod
    def blank(cls, episodes: int, n_agents: int) -> Played:
        return cls(np.zeros(episodes), np.zeros(episodes), np.zeros((episodes, n_agents), bool))

    def by_instance(self, episodes: int) -> Played:
        return Played(*(part.reshape(-1, episodes, *part.shape[1:]) for part in self))


def play_policy(
    problem: TeamMDP | Instances, controller: Controller, view: View, episodes: int, seed: int
) -> Played:
    """Play `episodes` on each instance, many teams at a time, in the compiled vector env."""
    numbers, like = _numbers(problem, episodes), first_model(problem)
    played, rng = Played.blank(len(numbers), like.n_agents), np.random.default_rng(seed)
    memory, envs = known_model(problem).reward.new_memory(1), None
    batch = _BATCH_NUMBERS // max(like.n_agents, 0 if memory is None else memory.size)
    batch = _BATCH_AGENTS // like.n_agents if controller.observes else batch
    if isinstance(like, HiddenProblem):
        batch = min(batch, _BATCH_BELIEFS // like.briefing.belief_size)
    batch = max(batch, 1)
    for first in range(0, len(numbers), batch):
        part = slice(first, first + batch)
        count = len(numbers[part])
        if envs is None or envs.num_envs != count:
            envs = TeamVectorEnv(problem, count, **view._asdict())
        seen, _ = envs.reset(seed=int(rng.integers(2**63)), options=_reset_options(problem, numbers[part]))
        call_resets(count, controller.function, controller.method)
        for step in range(like.horizon):
            seen, rewards, *_, infos = envs.step(controller.actions(envs, seen, step))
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
        call_resets(1, method.predict, method)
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


def _numbers(problem: TeamMDP | Instances, episodes: int) -> np.ndarray:
    """The instance of each episode."""
    return np.repeat(problem.numbers if isinstance(problem, Instances) else [0], episodes)


def _reset_options(problem: TeamMDP | Instances, numbers: Any) -> dict[str, Any] | None:
    return {"instance": numbers} if isinstance(problem, Instances) else None
