"""UCB-GVI: count the transitions, plan the agents greedily and optimistically, act, and repeat."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from marls_agents.learners.arguments import check_saved_problem, checked_episodes, checked_seed, goes_on
from marls_agents.learners.ucb_gvi.checkpoint import Checkpoint, read_checkpoint
from marls_agents.learners.ucb_gvi.counts import Counts, PlanningInput
from marls_agents.learners.ucb_gvi.episodes import (
    briefing_of,
    checked_log,
    checked_rewards,
    play,
    read_states,
    sensing_of,
    unmasked,
)
from marls_agents.learners.ucb_gvi.paper import PaperMode
from marls_agents.learners.ucb_gvi.params import WEIGHT_PARAMS
from marls_agents.learners.ucb_gvi.practical import PracticalMode
from marls_agents.learners.ucb_gvi.sharing import SharingCheck
from marls_agents.learners.ucb_gvi.weights import RewardTrace, WeightModel
from marls_agents.policy import Policy, action_dtype, blank_actions
from marls_envs import Briefing, TeamEnv, TeamMDP
from marls_envs.common.files import PathLike
from marls_envs.common.spelling import option
from marls_envs.common.validation import as_floats, as_indices, choose
from marls_envs.scenarios.stored_problem import no_problem

MODES: dict[str, Callable[..., PracticalMode | PaperMode]] = {"practical": PracticalMode, "paper": PaperMode}
"""How counts become actions. A mode keeps no state, so a checkpoint need not hold any."""
GIVEN = {"known": "oracle", "unknown": "sensors"}
_ENV_STREAM, _PLANNING_STREAM = 0, 1


class UCBGVI:
    """Learns a team's policy from `env.briefing`, `env.reset` and `env.step` alone.

    env: a `TeamEnv`, bare or wrapped; or only its `Briefing`, to learn from logs.
    mode: "practical", or "paper" for the algorithm as printed, the only one with a regret bound.
    reward: "known", to ask the briefing's reward what any team would earn; or "unknown", to be told only
        the `Sensing`, and learn the weights from the team's rewards.
    settings: `exploration` in practical mode; `epsilon`, `delta`, `planned_episodes`, `clip` in paper mode;
        `rank` where the reward is unknown.

    Practical mode plans within the briefing's rules, as far as its estimates go, except in episodes of pure
    exploration.

    episodes: how many it has played.
    played: the policy of the last of them; the same object until the learner plans again.
    last_return: what the team earned in it.
    weights: where the reward is unknown, the `WeightModel`; else None.
    details: plain data of the caller's, which checkpoints keep.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = 0,
        mode: str = "practical",
        *,
        reward: str = "known",
        **settings: Any,
    ) -> None:
        self.env = env
        self.mode = mode
        self.seed = checked_seed(seed)
        self.reward, self.given = reward, choose(GIVEN, reward, "reward")
        build, briefing = choose(MODES, mode, "mode"), briefing_of(env)
        self.weights: WeightModel | None = None
        if reward == "unknown":
            if mode == "paper":
                raise ValueError(
                    f"the algorithm as printed needs the reward oracle: leave out {option('mode', 'paper')} "
                    f"or {option('reward', 'unknown')}"
                )
            self.weights = WeightModel(sensing_of(env), settings.pop("rank", WEIGHT_PARAMS.rank))
            briefing = briefing._replace(reward=self.weights.sensing.reward())
        elif "rank" in settings:
            raise ValueError(f"rank is a setting only of {option('reward', 'unknown')}")
        self._briefing = briefing
        if briefing.reward.new_memory(1) is not None and briefing.reward.detection_model() is None:
            raise ValueError("a reward with memory can be learned only if it has detection_model()")
        known = list(inspect.signature(build).parameters)[1:]
        for name in settings:
            if name not in known:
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
        return self._mode.settings | ({} if self.weights is None else {"rank": self.weights.rank})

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
            if self.weights is not None and len(self.counts.keys) and not self.weights.runs:
                raise ValueError(
                    "the reward is unknown, and no log held any rewards: give observe() rewards="
                )
            if self._starts is not None:
                self._policy = Policy(self._mode.exploit(self._planning_input(self._starts, exploring=False)))
            elif len(self.counts.keys):
                raise ValueError("no log began at step 0, so the starts are unknown: set learner.starts")
            else:
                self._policy = Policy(blank_actions(self._briefing.sizes))
        return self._policy

    def learn(self, episodes: int, callback: Callable[[Self], Any] | None = None) -> Self:
        """Play that many more episodes. `callback(learner)` follows each, and may return False to stop."""
        checked_episodes(episodes, callback)
        if isinstance(self.env, Briefing):
            raise ValueError(
                "this learner has only a briefing and no env to act in: give it logs by observe()"
            )
        for _ in range(episodes):
            self._episode()
            if not goes_on(self, callback):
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
            table, patience = self._mode.explore(self._planning_input(np.array(starts), exploring=True))
            played = Policy(table)
        states, actions, rewards, earned = play(self.env, starts, table, sizes)
        if self.weights is not None:
            checked_rewards(rewards, actions[None])
        # Only now does anything change, so an episode that fails or is interrupted can be played again.
        keys = self.counts.keys_of(states, actions)
        self._patience = patience - self.counts.add_keys(keys)
        self._patience -= self._add_rewards(0, states, actions, rewards)
        self._table, self.played, self.last_return = table, played, earned
        self._policy = None
        self.episodes += 1
        self._sharing.add(keys)

    def _planning_input(self, starts: np.ndarray, exploring: bool) -> PlanningInput:
        """Unknown weights are taken to be their mean, or for `exploring`, a draw from their posterior."""
        briefing, weights, rng = self._briefing, self.weights, self._rng(_PLANNING_STREAM)
        if weights is not None:
            guess = weights.draw(self._mode.settings["exploration"], rng) if exploring else weights.mean()
            briefing = briefing._replace(reward=weights.sensing.reward(guess))
        return PlanningInput(briefing, self.counts, starts, self.episodes, rng)

    def _add_rewards(self, step: int, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> float:
        """Learn from one run's rewards if the weights are unknown, and return the growth of their data."""
        if self.weights is None or not len(rewards):
            return 0.0
        rows = self._briefing.reward.rows(states[: len(actions)], actions).astype(np.int32)
        if (last_steps := self._briefing.last_steps) is not None:
            rows[np.arange(step, step + len(rows))[:, None] > last_steps] = -1
        return self.weights.add(RewardTrace(step, rows, rewards))

    def observe(
        self, states: ArrayLike, actions: ArrayLike, step: int = 0, rewards: ArrayLike | None = None
    ) -> Self:
        """Learn from a log, whatever policy made it.

        states (n + 1, K) and actions (n, K) are one run from `step` on; a leading axis holds many.
        rewards (n,) are the team's, before any penalty. They matter only where the reward is unknown.
        """
        states, actions = checked_log(states, actions, step, self._briefing.sizes)
        if rewards is not None:
            rewards = checked_rewards(rewards, actions)
            if step and self.weights is not None and self.weights.sensing.pays_once:
                raise ValueError(
                    "items pay once, so rewards depend on all that went before: give them only with a run "
                    "that begins at step 0"
                )
            for run in zip(states, actions, rewards, strict=True):
                self._add_rewards(step, *run)
        if self._starts is None and step == 0:
            self.starts = states[0, 0]
        keys = self.counts.keys_of(states, actions[:, : states.shape[1] - 1], step)
        self.counts.add_keys(keys)
        self._policy, self._patience = None, 0.0
        self._sharing.add(keys, step)
        return self

    def predict(self, observations: Mapping[str, Any]) -> dict[str, int]:
        """The actions of `policy`, ready for `env.step`, for observations of (own state, step) by agent."""
        usual_names = [f"agent_{agent}" for agent in range(self._briefing.sizes.n_agents)]
        names = getattr(self.env, "possible_agents", None) or usual_names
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
        check_saved_problem(problem, sizes)
        Checkpoint(
            mode=self.mode,
            settings=self.settings,
            seed=self.seed,
            sizes=sizes,
            declared_shared=(bool(shared[0]), bool(shared[1])),
            episodes=self.episodes,
            starts=self._starts,
            keys=self.counts.keys,
            times=self.counts.times,
            played=self._table,
            patience=self._patience,
            last_return=self.last_return,
            problem=problem,
            details=self.details,
            runs=None if self.weights is None else self.weights.runs,
        ).write(path)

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
        reward = "known" if saved.runs is None else "unknown"
        if saved.runs is not None:
            sensing_of(env)  # an env that cannot be learned in is no damage to the file
        try:
            learner = cls(env, saved.seed, saved.mode, reward=reward, **saved.settings)
            as_indices(saved.keys, "keys", learner.counts.n_keys)
            if learner.weights is not None:
                learner.weights.restore(saved.runs or [])
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged ({error})") from None
        learner.counts.keys, learner.counts.times = saved.keys, saved.times
        learner.episodes, learner.last_return = saved.episodes, saved.last_return
        learner.details = saved.details
        learner._starts, learner._patience = saved.starts, saved.patience
        if saved.played is not None:
            learner._table = np.ascontiguousarray(saved.played, action_dtype(sizes.n_actions))
            learner.played = Policy(learner._table)
        return learner

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([stream, self.episodes, self.seed])
