"""What a method earns on each instance, in whichever way it acts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from marls_agents.constraints.compliance import Compliance, compliance
from marls_agents.constraints.summary import ComplianceSummary, pooled_compliance
from marls_agents.control import observing
from marls_agents.control.hidden.controller import BeliefController
from marls_agents.control.hidden.playing import play_beliefs
from marls_agents.control.observing import Controller, ModelController, Played, View, is_model
from marls_agents.planners.evaluation import evaluate, standard_error
from marls_agents.policy import Policy
from marls_envs import Instances, TeamMDP
from marls_envs.api.hooks import asked_view
from marls_envs.api.observations import first_model, known_model
from marls_envs.model.hidden.problem import HiddenProblem


class InstanceScore(NamedTuple):
    """What a method earns on one instance.

    compliance: None without rules. It is from that many `episodes`, or exact if they are 0.
    """

    value: float
    stderr: float
    compliance: Compliance | None
    episodes: int


class Actor(NamedTuple):
    """A method's protocol, and what chooses its actions: a `Policy`, a `Controller` or the method itself."""

    protocol: Literal["table", "controller", "observing", "predict", "belief"]
    chooser: Any

    @classmethod
    def of_policy(cls, policy: Any, method: Any = None) -> Actor:
        if is_model(policy):
            return cls("observing", ModelController(policy, method))
        if callable(policy):
            return cls("observing", Controller(policy, method))
        return cls("table", policy if isinstance(policy, Policy) else Policy(policy))

    @classmethod
    def of_method(cls, method: Any, label: str) -> Actor:
        if isinstance(method, BeliefController):
            return cls("belief", method)
        if isinstance(method, Policy | np.ndarray | list) or is_model(method):
            return cls.of_policy(method)
        # A property that fails must not pass for one that is absent.
        policy = method.policy if hasattr(type(method), "policy") else getattr(method, "policy", None)
        if policy is not None:
            return cls.of_policy(policy, method)
        if hasattr(method, "act"):
            controller = Controller(method.act, method, takes_step=True)
            return cls("observing" if controller.observes else "controller", controller)
        if hasattr(method, "predict"):
            return cls("predict", method)
        if callable(method):
            return cls.of_policy(method)
        raise ValueError(f"{label} has neither `policy` nor `act(states, step)` nor `predict(observations)`")

    @property
    def observes(self) -> bool:
        """Whether it acts on observations. The others know the states of one problem by their numbers."""
        return self.protocol in ("observing", "predict")

    def view(self, problem: TeamMDP | Instances, shown: View) -> View:
        """What it acts on, where the env shows `shown`."""
        if isinstance(self.chooser, Controller):
            return self.chooser.view(problem, shown)
        return shown.changed(**asked_view(self.chooser))

    def scores(
        self, problem: TeamMDP | Instances, view: View, episodes: int, seed: int
    ) -> list[InstanceScore]:
        """A score for each instance, from `episodes` unless it is exact. A fixed problem counts as one."""
        is_hidden = isinstance(first_model(problem), HiddenProblem)
        if self.protocol == "belief":
            if not is_hidden:
                raise ValueError("a controller that acts on a belief needs a task with a hidden state")
            return _sampled(problem, play_beliefs(problem, self.chooser, episodes, seed))
        if isinstance(problem, Instances) and not self.observes:
            raise ValueError(
                f"a {self.protocol} belongs to one fixed problem, and cannot act on other instances: that "
                "takes a `policy` that is called with observations, or `predict` alone"
            )
        if self.protocol != "table":
            play = observing.play_predictions if self.protocol == "predict" else observing.play_policy
            return _sampled(problem, play(problem, self.chooser, self.view(problem, view), episodes, seed))
        mdp = first_model(problem)
        if is_hidden:
            table, agents = self.chooser.compact(mdp), np.arange(mdp.n_agents)
            acting = Controller(lambda states, step: table[agents, step, states], takes_step=True)
            return Actor("controller", acting).scores(problem, View(), episodes, seed)
        worth = evaluate(mdp, self.chooser, episodes, seed)
        found = compliance(mdp, self.chooser.compact(mdp)) if mdp.rules else None
        return [InstanceScore(worth.value, worth.stderr, found, 0)]


def _sampled(problem: TeamMDP | Instances, played: Played) -> list[InstanceScore]:
    mdp, scores = known_model(problem), []  # the instances of a set have the same rules, slip and scale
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
    return (
        pooled_compliance(known_model(mdp), found, np.array([score.episodes for score in scores]))
        if found
        else None
    )
