"""Scoring one policy on every instance of a set, as a share of each instance's own upper bound."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import gymnasium
import numpy as np

from marls_agents.baselines.scoring import Actor, conduct_over, error_of_mean
from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.control.observing import View, is_function
from marls_agents.experiments.running.fingerprint import identify
from marls_agents.experiments.running.methods import upper_bound
from marls_agents.experiments.running.suites import stored_values
from marls_agents.experiments.statistics import bootstrap
from marls_envs import CentralEnv, Instances, TeamEnv, TeamMDP
from marls_envs.api.observations import first_model
from marls_envs.common.limits import checked_count
from marls_envs.common.number_format import figure, percent
from marls_envs.common.wording import counted
from marls_envs.model.hidden.problem import HiddenProblem

MOST_EPISODES = 10_000_000
_PASSIVE_WRAPPERS = "OrderEnforcing", "PassiveEnvChecker", "Monitor", "RecordEpisodeStatistics"


def scoring_episodes(actor: Actor, on_set: bool, last: bool = True) -> int:
    """How many episodes to play on each instance. A curve's points before its `last` get fewer."""
    if actor.protocol == "belief":
        return 8 if on_set else 100
    if not on_set:
        return 1000 if last or not actor.observes else 200
    if actor.protocol == "table":  # most are scored exactly, and the rest are quick to sample
        return 200
    if not last:
        return 4
    return 8 if actor.protocol == "predict" else 32


@dataclass(frozen=True, eq=False)
class PolicyEvaluation:
    """A policy's scores, in arrays with an entry for each instance in `numbers`, or one for a fixed problem.

    stderrs: of the `values`, from the simulation alone.  bounds: None if they were not asked for.
    conduct: how the rules were kept, where there are some.
    """

    numbers: range | None
    episodes: int
    values: np.ndarray
    stderrs: np.ndarray
    bounds: np.ndarray | None
    conduct: ComplianceSummary | None

    @property
    def value(self) -> float:
        return float(self.values.mean())

    @property
    def stderr(self) -> float:
        return error_of_mean(self.stderrs)

    @property
    def shares(self) -> np.ndarray | None:
        """Each value over its bound. None if a rule was broken, since the bounds then do not apply."""
        if self.bounds is None or not self.bounds.all() or (self.conduct and not self.conduct.kept):
            return None
        return self.values / self.bounds

    @property
    def share(self) -> float | None:
        """The mean of the `shares`."""
        return None if self.shares is None else float(self.shares.mean())

    @property
    def interval(self) -> tuple[float, float] | None:
        """At 95%, for this policy's `share` on all such instances. It says nothing of other training runs."""
        found = None if self.shares is None or self.numbers is None else bootstrap([self.shares[None]], 1)
        if found is None or not found.has_interval:
            return None
        return max(found.low, 0.0), min(found.high, max(1.0, found.centre))

    def __str__(self) -> str:
        where = "" if self.numbers is None else f" on each of {counted(len(self.numbers), 'instance')}"
        error = f" ± {figure(self.stderr)}, from {counted(self.episodes, 'episode')}{where}"
        value = f"value {figure(self.value)}" + (error if self.stderr else ", exactly")
        lines, shares = [value], self.shares
        if shares is not None and self.bounds is not None:
            errors = self.stderrs / self.bounds
            lines = [f"{share_text(shares.mean(), error_of_mean(errors))} of the upper bound: {value}"]
            if self.interval:
                low, high = (percent(end, decimals=1) for end in self.interval)
                worst = share_text(shares.min(), errors[shares.argmin()])
                best = share_text(shares.max(), errors[shares.argmax()])
                lines.append(f"95% interval over instances {low} to {high}; worst {worst}, best {best}")
        if self.conduct:
            verdict = "rules kept" if self.conduct.kept else "a rule was broken, so no bound applies"
            chance = self.conduct.home_chance
            home = "" if chance is None else f"home {percent(chance, math.floor)}, "
            lines.append(f"{verdict}: {home}{figure(self.conduct.meetings)} meetings an episode")
        return "\n".join(lines)


def share_text(share: float, stderr: float) -> str:
    """A share and any standard error, which is rounded up so that it never reads as none."""
    error = f" ± {percent(stderr, math.ceil, decimals=1)[:-1]}" if stderr else ""
    return percent(share, decimals=1) + error


def evaluate_policy(
    problem: TeamEnv | gymnasium.Env | Instances | TeamMDP,
    policy: Any,
    episodes: int | None = None,
    seed: int = 0,
    observations: str | None = None,
    bounds: bool = True,
    time_limit: float | None = None,
) -> PolicyEvaluation:
    """Play a policy on every instance of `problem`, and measure it by each instance's own upper bound.

    problem: an env, or what it was made from. Its own instances are used, so give the `test` set.
    policy: a function from the agents' observations (N, K, ...) to their actions (N, K); a Stable-Baselines3
        model; or a method, such as a learner, that has a `policy`, `act` or `predict`. Any of them may have
        `observations` and `reset(n_teams)`.
    episodes: for each instance. By default 32 (8 for `predict`), or 1,000 on a fixed problem. A
        `BeliefController` gets 8, or 100.
    observations: the kind to show. By default the policy's, or else the env's, or `local` for an `Instances`.
    bounds: those of the suites are stored. Any others are planned, for at most `time_limit` seconds each,
        and those of a set are then remembered. Pass False for the values alone.
    """
    while isinstance(problem, gymnasium.Wrapper) and type(problem).__name__ in _PASSIVE_WRAPPERS:
        problem = problem.env
    source, view = _unpacked(problem)
    label = f"this {type(policy).__name__}"
    actor = Actor.of_policy(policy) if is_function(policy) else Actor.of_method(policy, label)
    view = actor.view(source, view.changed(observations=observations or view.observations))
    if actor.observes and observations not in (None, view.observations):
        raise ValueError(f"the policy asks for observations={view.observations!r}, not {observations!r}")
    numbers = source.numbers if isinstance(source, Instances) else None
    episodes = scoring_episodes(actor, numbers is not None) if episodes is None else episodes
    checked_count(episodes, "episodes", MOST_EPISODES // len(numbers or [0]), least=2)
    checked_count(seed, "seed", 2**63, least=0)
    scores = actor.scores(source, view, episodes, seed)
    values, stderrs = np.array([score[:2] for score in scores]).T
    found = np.array(_bounds(source, time_limit)) if bounds else None
    conduct = conduct_over(first_model(source), scores)
    return PolicyEvaluation(numbers, episodes, values, stderrs, found, conduct)


def _unpacked(problem: Any) -> tuple[TeamMDP | Instances, View]:
    """What is played, and how it is shown."""
    if isinstance(problem, TeamEnv | CentralEnv):
        return problem.instances or problem.mdp, View(problem.observations, problem.window, problem.masks)
    if not isinstance(problem, Instances | TeamMDP | HiddenProblem):
        raise ValueError(f"give a TeamEnv, as make() does, a CentralEnv, Instances or TeamMDP; not {problem}")
    return cast(Any, problem), View("index" if isinstance(problem, TeamMDP) else "local")


def _bounds(problem: TeamMDP | Instances, time_limit: float | None) -> list[float]:
    if isinstance(problem, Instances):
        return _bounds_of_set(problem, time_limit)
    if stored := stored_values([identify(problem)], unseen=False):
        return [stored.instances[0].upper_bound]
    return [upper_bound(problem, time_limit, 0)]


@lru_cache(32)
def _bounds_of_set(instances: Instances, time_limit: float | None) -> list[float]:
    if instances.name == "test" and (stored := stored_values([*map(identify, instances)], unseen=True)):
        return [each.upper_bound for each in stored.instances]
    return [upper_bound(instances[n], time_limit, n, in_set=True) for n in instances.numbers]
