"""UCB-GVI: count the transitions, plan the agents greedily and optimistically, act, and repeat."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from marls_agents.learners.ucb_gvi.checkpoint import Checkpoint, read_checkpoint
from marls_agents.learners.ucb_gvi.counts import Counts
from marls_agents.learners.ucb_gvi.episodes import briefing_of, checked_log, play, read_states, unmasked
from marls_agents.learners.ucb_gvi.paper import PaperMode
from marls_agents.learners.ucb_gvi.practical import PracticalMode
from marls_agents.learners.ucb_gvi.sharing import SharingCheck
from marls_agents.policy import Policy, action_dtype, blank_actions
from marls_envs import Briefing, TeamEnv, TeamMDP
from marls_envs.common.files import PathLike
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_floats, as_indices, choose
from marls_envs.scenarios.stored_problem import no_problem


class Mode(Protocol):
    """How counts become actions (K, H, S). A mode keeps no state, so a checkpoint need not hold any."""

    settings: dict[str, Any]
    pooling: tuple[bool, bool]

    def explore(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """What to play, and how much news (see `Counts.add_keys`) calls for another plan."""

    def exploit(
        self, counts: Counts, starts: np.ndarray, episode: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What to deploy."""


MODES: dict[str, Callable[..., Mode]] = {"practical": PracticalMode, "paper": PaperMode}
_ENV_STREAM, _PLANNING_STREAM = 0, 1


class UCBGVI:
    """Learns a team's policy from `env.briefing`, `env.reset` and `env.step` alone.

    env: a `TeamEnv`, bare or wrapped; or only its `Briefing`, to learn from logs.
    mode: "practical", or "paper" for the algorithm as printed, the only one with a regret bound.
    settings: `exploration` in practical mode; `epsilon`, `delta`, `planned_episodes`, `clip` in paper mode.

    Practical mode plans within the briefing's rules, as far as its estimates go, but not while it scouts.

    episodes: how many it has played.
    played: the policy of the last of them; the same object until the learner plans again.
    last_return: what the team earned in it.
    details: plain data of the caller's, which checkpoints keep.
    """

    def __init__(self, env: Any, seed: int | None = 0, mode: str = "practical", **settings: Any) -> None:
        self.env = env
        self.mode = mode
        self.seed = checked_count(
            np.random.default_rng().integers(2**62) if seed is None else seed, "seed", 2**64, least=0
        )
        self._briefing = briefing = briefing_of(env)
        if briefing.reward.new_memory(1) is not None and briefing.reward.sightings() is None:
            raise ValueError("a reward with memory can be learned only if it has sightings()")
        build = choose(MODES, mode, "mode")
        known = list(inspect.signature(build).parameters)[1:]
        for name in settings.keys() - known:
            raise ValueError(f"{mode} mode has no setting {name!r}; it has {', '.join(known)}")
        self._mode = build(briefing, **settings)
        self.counts = Counts(briefing.sizes, *self._mode.pooling, briefing.last_steps)
        self._sharing = SharingCheck(self.counts)
        self.episodes = 0
        self.played: Policy | None = None
        self.last_return: float | None = None
        self.details: dict[str, Any] = {}
        self._starts: np.ndarray | None = None
        self._table: np.ndarray | None = None
        self._patience = 0.0
        self._policy: Policy | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._mode.settings)

    @property
    def starts(self) -> np.ndarray | None:
        """(K,): the states that `policy` is planned from, as of the last reset or else the first log."""
        return self._starts

    @starts.setter
    def starts(self, states: ArrayLike) -> None:
        sizes = self._briefing.sizes
        states = as_floats(states, "starts")
        if states.shape != (sizes.n_agents,):
            raise ValueError(f"starts must have shape ({sizes.n_agents},), not {states.shape}")
        self._starts = as_indices(states, "starts", sizes.n_states).astype(np.int64)
        self._policy, self._patience = None, 0.0

    @property
    def policy(self) -> Policy:
        """The policy to deploy. It is planned when it is asked for, which never affects the learning."""
        if self._policy is None:
            if self._starts is not None:
                rng = self._rng(_PLANNING_STREAM)
                self._policy = Policy(self._mode.exploit(self.counts, self._starts, self.episodes, rng))
            elif len(self.counts.keys):
                raise ValueError("no log began at step 0, so the starts are unknown: set learner.starts")
            else:
                self._policy = Policy(blank_actions(self._briefing.sizes))
        return self._policy

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        """Play that many more episodes. `callback(learner)` follows each, and may return False to stop."""
        checked_count(episodes, "episodes", 10**15, least=0)
        if callback is not None and not callable(callback):
            raise ValueError(f"callback must be a function of the learner, not {callback!r}")
        if isinstance(self.env, Briefing):
            raise ValueError(
                "this learner has only a briefing and no env to act in: give it logs by observe()"
            )
        for _ in range(episodes):
            self._episode()
            answer = None if callback is None else callback(self)
            if answer is not None and not answer:
                break
        return self

    def _episode(self) -> None:
        sizes = self._briefing.sizes
        observations, _ = self.env.reset(seed=int(self._rng(_ENV_STREAM).integers(2**32)))
        starts = read_states(observations, self.env.possible_agents, 0, sizes)
        if self._starts is None or starts != self._starts.tolist():
            self.starts = starts
        table, played, patience = self._table, self.played, self._patience
        if table is None or patience <= 0:
            rng = self._rng(_PLANNING_STREAM)
            table, patience = self._mode.explore(self.counts, np.array(starts), self.episodes, rng)
            played = Policy(table)
        states, actions, earned = play(self.env, starts, table, sizes)
        # Only now does anything change, so an episode that fails or is interrupted can be played again.
        keys = self.counts.keys_of(states, actions)
        self._patience = patience - self.counts.add_keys(keys)
        self._table, self.played, self.last_return, self._policy = table, played, earned, None
        self.episodes += 1
        self._sharing.add(keys)

    def observe(self, states: ArrayLike, actions: ArrayLike, step: int = 0) -> Self:
        """Learn from a log, whatever policy made it.

        states (n + 1, K) and actions (n, K) are one run from `step` on; a leading axis holds many.
        """
        states, actions = checked_log(states, actions, step, self._briefing.sizes)
        if self._starts is None and step == 0:
            self.starts = states[0, 0]
        keys = self.counts.keys_of(states, actions, step)
        self.counts.add_keys(keys)
        self._policy, self._patience = None, 0.0
        self._sharing.add(keys, step)
        return self

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The actions of `policy`, ready for `env.step`, for observations of (own state, step) by agent."""
        names = getattr(self.env, "possible_agents", None) or [
            f"agent_{agent}" for agent in range(self._briefing.sizes.n_agents)
        ]
        if not isinstance(observations, Mapping):
            raise ValueError(f"observations must be a dict by agent, as env.step gives, not {observations!r}")
        actions = {}
        for name in observations:
            observation = as_floats(unmasked(observations[name]), f"the observation of {name}")
            if name not in names or observation.shape != (2,):
                raise ValueError(
                    f"{name!r}: {observations[name]!r} is not an agent with its (own state, step)"
                )
            state, step = as_indices(observation, f"the observation of {name}", 2**62).tolist()
            actions[name] = self.policy.act(names.index(name), step, state)
        return actions

    def save(self, path: PathLike, problem: TeamMDP | None = None) -> None:
        """Write a checkpoint, atomically. With `problem` in it, `load` needs no env."""
        sizes, _, *shared = self._briefing
        if problem is not None and getattr(problem, "sizes", None) != sizes:
            raise ValueError(
                f"problem must be the TeamMDP that is being learned, with {sizes}; not {problem!r}"
            )
        Checkpoint(
            mode=self.mode, settings=self.settings, seed=self.seed, sizes=sizes,
            declared_shared=(bool(shared[0]), bool(shared[1])), episodes=self.episodes, starts=self._starts,
            keys=self.counts.keys, times=self.counts.times, played=self._table, patience=self._patience,
            last_return=self.last_return, problem=problem, details=self.details,
        ).write(path)  # fmt: skip

    @classmethod
    def load(cls, path: PathLike, env: Any = None) -> Self:
        """A learner that goes on exactly as the saved one would have, by default in the saved problem."""
        saved = read_checkpoint(path)
        if env is None:
            if saved.problem is None or saved.problem.reward.why_missing:
                raise ValueError(f"{path} {no_problem(saved.problem, cls.__name__)}")
            env = TeamEnv(saved.problem, declare_shared=any(saved.declared_shared))
        sizes, _, *shared = briefing_of(env)
        if sizes != saved.sizes:
            raise ValueError(f"{path} was learned with {saved.sizes}, but the env has {sizes}")
        if tuple(shared) != saved.declared_shared:
            raise ValueError(f"{path} was learned in an env that declared other dynamics to be shared")
        try:
            learner = cls(env, saved.seed, saved.mode, **saved.settings)
            as_indices(saved.keys, "keys", learner.counts.n_keys)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged ({error})") from None
        learner.counts.keys, learner.counts.times = saved.keys, saved.times
        learner.episodes, learner.last_return, learner.details = (
            saved.episodes,
            saved.last_return,
            saved.details,
        )
        learner._starts, learner._patience = saved.starts, saved.patience
        if saved.played is not None:
            learner._table = np.ascontiguousarray(saved.played, action_dtype(sizes.n_actions))
            learner.played = Policy(learner._table)
        return learner

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([stream, self.episodes, self.seed])
