"""Controllers: methods that choose for the whole team at once, and so have no `Policy` table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from marls_agents.constraints.compliance import Compliance
from marls_agents.planners.evaluation import Evaluation, standard_error
from marls_envs import TeamMDP
from marls_envs.api.vector import TeamVectorEnv
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import as_indices
from marls_envs.model.reward import Sizes

Act = Callable[[np.ndarray, int], np.ndarray]
"""The actions (N, K) of N teams in `states` (N, K) at a step. The steps come in order, from 0."""

_BATCH_NUMBERS = 200_000


@dataclass(frozen=True)
class ControllerEvaluation(Evaluation):
    """`compliance` is None without rules. Its figures are means over the same episodes as the value."""

    compliance: Compliance | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls, mdp: TeamMDP, worth: Evaluation, at_home: np.ndarray, meetings: float
    ) -> ControllerEvaluation:
        """`at_home` (K,): the share of the episodes in which each agent ended there."""
        rules, figures = mdp.rules, (worth.value, worth.stderr, worth.contributions)
        if not rules:
            return cls(*figures)
        chances = None if rules.ends is None else at_home
        return cls(*figures, Compliance(chances, meetings, keeps_rules(mdp, chances, meetings)))


def evaluate_controller(
    mdp: TeamMDP, act: Act, samples: int = 2000, seed: int = 0, deterministic: bool = False
) -> ControllerEvaluation:
    """The mean return of `samples` episodes, with its standard error. It has no `contributions`.

    `deterministic` declares that `act` draws nothing at random. If the moves do not either, it is exact.
    """
    checked_count(samples, "samples", 10**9, least=2)
    sure = deterministic and mdp.dynamics.deterministic
    samples = 1 if sure else samples
    memory = mdp.reward.new_memory(1)
    batch = max(1, _BATCH_NUMBERS // max(mdp.n_agents, 0 if memory is None else memory.size))
    rng, returns = np.random.default_rng(seed), np.zeros(samples)
    at_home, meetings = np.zeros(mdp.n_agents), 0
    for first in range(0, samples, batch):
        simulator = TeamVectorEnv(mdp, min(batch, samples - first))
        seen, _ = simulator.reset(seed=int(rng.integers(2**63)))
        for step in range(mdp.horizon):
            seen, rewards, *_, infos = simulator.step(act(np.ascontiguousarray(seen[:, :-1]), step))
            returns[first : first + batch] += rewards
        at_home += np.sum(infos.get("at_home", [0]), axis=0)
        meetings += int(np.sum(infos.get("meetings", 0)))
    worth = Evaluation(float(returns.mean()), 0.0 if sure else standard_error(mdp, returns), np.empty(0))
    return ControllerEvaluation.of(mdp, worth, at_home / samples, meetings / samples)


def keeps_rules(mdp: TeamMDP, home_chance: np.ndarray | None, meetings: float) -> bool:
    """As `Compliance.kept`."""
    met = meetings and mdp.rules.separation is not None and mdp.dynamics.deterministic
    return not met and (home_chance is None or bool(home_chance.min() >= 1 - mdp.rules.risk - 1e-9))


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
