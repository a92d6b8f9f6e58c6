"""Controllers: methods that choose for the whole team at once, and so have no `Policy` table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marls_agents.constraints.compliance import Compliance
from marls_agents.control.observing import (
    Controller,
    ModelController,
    View,
    is_function,
    is_model,
    play_policy,
)
from marls_agents.planners.evaluation import Evaluation, standard_error
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_indices
from marls_envs.model.reward import Sizes

Act = Callable[[np.ndarray, int], np.ndarray]
"""The actions (N, K) of N teams in `states` (N, K) at a step. The steps come in order, from 0."""


@dataclass(frozen=True)
class ControllerEvaluation(Evaluation):
    """A controller's value, and under rules its `compliance` over the same episodes."""

    compliance: Compliance | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls, mdp: TeamMDP, worth: Evaluation, at_home: np.ndarray, conflicts: float
    ) -> ControllerEvaluation:
        """`at_home` (K,) is the share of the episodes in which each agent ended there."""
        compliance = Compliance.of(mdp, at_home, conflicts) if mdp.rules else None
        return cls(worth.value, worth.stderr, worth.contributions, compliance)


def evaluate_controller(
    mdp: TeamMDP, act: Any, samples: int = 2000, seed: int = 0, deterministic: bool = False
) -> ControllerEvaluation:
    """The mean return of `samples` episodes, with its standard error. It has no `contributions`.

    `act` is a function `act(states, step)`, a method that has one, or a Stable-Baselines3 model.
    `deterministic` declares that `act` draws nothing at random. If the moves do not either, it is exact.
    """
    checked_count(samples, "samples", 10**9, least=2)
    exact = deterministic and mdp.dynamics.deterministic
    if not is_model(act) and not is_function(act) and not hasattr(act, "act"):
        raise ValueError(f"this {type(act).__name__} has no act(states, step): score it with evaluate_policy")
    function = act if is_function(act) or is_model(act) else act.act
    controller = ModelController(act) if is_model(act) else Controller(function, act, takes_step=True)
    played = play_policy(mdp, controller, controller.view(mdp, View()), 1 if exact else samples, seed)
    returns, conflicts, at_home = (part[0] for part in played)
    worth = Evaluation(float(returns.mean()), 0.0 if exact else standard_error(mdp, returns), np.empty(0))
    return ControllerEvaluation.of(mdp, worth, at_home.mean(axis=0), float(conflicts.mean()))


def predict_by_agent(
    act: Act, observations: Mapping[str, Any], names: Sequence[str], sizes: Sizes
) -> dict[str, int]:
    """`act` for one team, in PettingZoo's terms: every agent's (own state, step) in, and its action out."""
    if not isinstance(observations, Mapping) or any(name not in observations for name in names):
        raise ValueError(
            f"observations must be a dict of every agent's, as env.step gives, not {observations!r}"
        )
    seen = [observations[name] for name in names]
    seen = [own["observation"] if isinstance(own, Mapping) else own for own in seen]
    if any(np.shape(own) != (2,) for own in seen):
        raise ValueError("each observation must be (own state, step): use an env with observations='index'")
    states = as_indices([own[0] for own in seen], "states", sizes.n_states).astype(np.int64)
    step = int(as_indices(seen[0][1], "the step", sizes.horizon))
    return dict(zip(names, act(states[None], step)[0].tolist(), strict=True))
