"""What a method earns on each instance, in whichever way it acts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import bdtrc

from marls_agents.constraints.compliance import Compliance, compliance
from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.control.acting import evaluate_controller, keeps_rules
from marls_agents.control.observing import Played, View, play_policy, play_predictions
from marls_agents.planners.evaluation import evaluate, standard_error
from marls_agents.policy import Policy
from marls_envs import Instances, TeamMDP
from marls_envs.api.observations import first_model

_FALSE_ALARMS = 1e-3


class Score(NamedTuple):
    """On one instance. `compliance` is None without rules; it is from `episodes`, or exact if that is 0."""

    value: float
    stderr: float
    compliance: Compliance | None
    episodes: int


class Actor(NamedTuple):
    """The part of a method that chooses actions, and the protocol that it follows."""

    protocol: Literal["table", "controller", "observing", "predict"]
    chooser: Any

    @classmethod
    def of_policy(cls, policy: Any) -> Actor:
        if callable(policy):
            return cls("observing", policy)
        return cls("table", policy if isinstance(policy, Policy) else Policy(policy))

    @classmethod
    def of_method(cls, method: Any, label: str) -> Actor:
        # A property that fails must not pass for one that is absent.
        policy = method.policy if hasattr(type(method), "policy") else getattr(method, "policy", None)
        if policy is not None:
            return cls.of_policy(policy)
        if hasattr(method, "act"):
            return cls("controller", method.act)
        if hasattr(method, "predict"):
            return cls("predict", method)
        if callable(method):
            return cls("observing", method)
        raise ValueError(f"{label} has neither `policy` nor `act(states, step)` nor `predict(observations)`")

    @property
    def observes(self) -> bool:
        """Whether it acts on observations. The others know the states of one problem by their numbers."""
        return self.protocol in ("observing", "predict")

    @property
    def observations(self) -> str | None:
        """The kind that it asks for."""
        wanted = getattr(self.chooser, "observations", None)
        return wanted if isinstance(wanted, str) else None

    def scores(self, problem: TeamMDP | Instances, view: View, episodes: int, seed: int) -> list[Score]:
        """For each instance, from that many `episodes` unless it is exact. A fixed problem counts as one."""
        view = view.of_kind(self.observations)
        if self.protocol == "observing":
            return _sampled(problem, play_policy(problem, self.chooser, view, episodes, seed))
        if self.protocol == "predict":
            return _sampled(problem, play_predictions(problem, self.chooser, view, episodes, seed))
        if isinstance(problem, Instances):
            raise ValueError(
                f"a {self.protocol} belongs to one fixed problem, and cannot act on other instances: that "
                "takes a `policy` that is called with observations, or `predict` alone"
            )
        if self.protocol == "controller":
            played = evaluate_controller(problem, self.chooser, episodes, seed)
            return [Score(played.value, played.stderr, played.compliance, episodes)]
        worth = evaluate(problem, self.chooser, episodes, seed)
        found = compliance(problem, self.chooser.compact(problem)) if problem.rules else None
        return [Score(worth.value, worth.stderr, found, 0)]


def _sampled(problem: TeamMDP | Instances, played: Played) -> list[Score]:
    mdp, scores = first_model(problem), []  # the instances of a set have the same rules, slip and scale
    for returns, meetings, at_home in zip(*played, strict=True):
        chances, met = None if mdp.rules.ends is None else at_home.mean(axis=0), float(meetings.mean())
        found = Compliance(chances, met, keeps_rules(mdp, chances, met)) if mdp.rules else None
        scores.append(Score(float(returns.mean()), standard_error(mdp, returns), found, len(returns)))
    return scores


def error_of_mean(errors: Sequence[float] | np.ndarray) -> float:
    """Of the mean of independent figures with these standard errors."""
    return math.hypot(*errors) / len(errors)


def conduct_over(mdp: TeamMDP, scores: Sequence[Score]) -> ComplianceSummary | None:
    """On all the instances, of which `mdp` is any one. The rules must be kept on each.

    In the few episodes of one instance, a single late return would look like too great a risk. So sampled
    chances are pooled, and one instance counts by itself only if luck cannot explain its late returns.
    """
    judged = [(score.compliance, score.episodes) for score in scores if score.compliance is not None]
    if not judged:
        return None
    meetings = float(np.mean([found.meetings for found, _ in judged]))
    kept = keeps_rules(mdp, None, meetings) and all(found.kept for found, episodes in judged if not episodes)
    if mdp.rules.ends is None:
        return ComplianceSummary(None, meetings, kept)
    chances = np.array([found.home_chance for found, _ in judged])
    counts = np.array([[episodes] for _, episodes in judged])
    if not counts.any():
        return ComplianceSummary(float(chances.min()), meetings, kept)
    late = np.rint((1 - chances) * counts).astype(int)
    by_luck = bdtrc(late - 1, counts, mdp.rules.risk).min() > _FALSE_ALARMS / late.size
    pooled = chances.mean(axis=0)
    return ComplianceSummary(
        float(pooled.min()), meetings, bool(kept and by_luck and keeps_rules(mdp, pooled, 0))
    )
