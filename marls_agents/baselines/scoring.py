"""What a method earns on each instance, in whichever way it acts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from marls_agents.constraints.compliance import Compliance, compliance
from marls_agents.constraints.summary import ComplianceSummary, pooled_compliance
from marls_agents.control.acting import evaluate_controller
from marls_agents.control.observing import Played, View, play_policy, play_predictions
from marls_agents.planners.evaluation import evaluate, standard_error
from marls_agents.policy import Policy
from marls_envs import Instances, TeamMDP
from marls_envs.api.observations import first_model


class InstanceScore(NamedTuple):
    """What a method earns on one instance.

    compliance: None without rules. It is from that many `episodes`, or exact if they are 0.
    """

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
        if isinstance(method, Policy | np.ndarray | list):
            return cls.of_policy(method)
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
        """The kind of observations that it asks for, if any."""
        wanted = getattr(self.chooser, "observations", None)
        return wanted if isinstance(wanted, str) else None

    def scores(
        self, problem: TeamMDP | Instances, view: View, episodes: int, seed: int
    ) -> list[InstanceScore]:
        """A score for each instance, from `episodes` unless it is exact. A fixed problem counts as one."""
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
            return [InstanceScore(played.value, played.stderr, played.compliance, episodes)]
        worth = evaluate(problem, self.chooser, episodes, seed)
        found = compliance(problem, self.chooser.compact(problem)) if problem.rules else None
        return [InstanceScore(worth.value, worth.stderr, found, 0)]


def _sampled(problem: TeamMDP | Instances, played: Played) -> list[InstanceScore]:
    mdp, scores = first_model(problem), []  # the instances of a set have the same rules, slip and scale
    for returns, conflicts, at_home in zip(*played, strict=True):
        found = Compliance.of(mdp, at_home.mean(axis=0), float(conflicts.mean())) if mdp.rules else None
        scores.append(InstanceScore(float(returns.mean()), standard_error(mdp, returns), found, len(returns)))
    return scores


def error_of_mean(errors: Sequence[float] | np.ndarray) -> float:
    """The standard error of the mean of independent figures that have these."""
    return math.hypot(*errors) / len(errors)


def conduct_over(mdp: TeamMDP, scores: Sequence[InstanceScore]) -> ComplianceSummary | None:
    """How the rules were kept on all the instances, of which `mdp` is any one. None without rules."""
    found = [score.compliance for score in scores if score.compliance is not None]
    return pooled_compliance(mdp, found, np.array([score.episodes for score in scores])) if found else None
