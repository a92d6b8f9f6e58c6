"""Algorithm 2 of Chen, Qian, Xing, Zhou and Crawford (arXiv 2603.06810), as printed.

    line 1        the settings of `PaperMode`
    2, 9, 29-30   `Counts`, with its `estimate` and `add_keys`
    3             `sample_count`
    4, 34-35      `UCBGVI.learn`, and `UCBGVI.played`
    5, 24         `PaperMode.plan_agents`
    6-8, 11-20    `_backward`, `bonus` and `log_term`
    10            `PaperMode._marginal_rewards`
    21-23         `PaperMode._simulate`
    25-28, 32-33  `episodes.play`
    31            the data set is not kept, since no line reads it

docs/paper.md lists what the paper leaves open.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from marls_agents.dp.rollouts import sample_rows
from marls_agents.learners.ucb_gvi.counts import EstimatedModel, PlanningInput
from marls_agents.planners.best_response.cumulative import SampledCumulativeResponder, first_detection_gains
from marls_agents.planners.best_response.sampled import Sample, SampledMarginals
from marls_agents.planners.gpo import MOST_SAMPLES
from marls_agents.policy import blank_actions
from marls_envs import Briefing, TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.common.limits import checked_count
from marls_envs.common.spelling import option
from marls_envs.common.validation import checked_number
from marls_envs.model.reward import Effect, Sizes
from marls_envs.model.stack import Rows

DEFAULT_ACCURACY = 0.05
"""epsilon / (K H): how far off each sampled marginal reward may be."""


def sample_count(sizes: Sizes, epsilon: float, delta: float) -> int:
    """N = K^2 H^2 log(6 K S A H / delta) / (2 epsilon^2), rounded up."""
    count = (sizes.n_agents * sizes.horizon / max(epsilon, 1e-12)) ** 2 / 2
    count *= math.log(6 * math.prod(sizes) / delta)
    rounded = max(math.ceil(count), 1)
    return checked_count(rounded, "the number of trajectories", MOST_SAMPLES, "raise epsilon")


def log_term(sizes: Sizes, episodes: int, delta: float) -> float:
    """iota = log(6 S^2 A T H K / delta)."""
    return math.log(6 * sizes.n_states * math.prod(sizes) * episodes / delta)


def bonus(visits: np.ndarray, sizes: Sizes, iota: float) -> np.ndarray:
    """b(N) = H sqrt(2 S iota / N) + 3 H S iota / N."""
    log_ratio = sizes.n_states * iota / visits
    return sizes.horizon * (np.sqrt(2 * log_ratio) + 3 * log_ratio)


class PaperMode:
    """UCB-GVI as printed: it counts each agent and step apart, and plans afresh for every episode."""

    pooling = False, False

    def __init__(
        self,
        briefing: Briefing,
        epsilon: float | None = None,
        delta: float = 0.05,
        planned_episodes: int = 100_000,
        clip: bool = False,
    ) -> None:
        if briefing.rules:
            raise ValueError(
                f"paper mode knows no homes, deadlines or separation: use {option('mode', 'practical')}"
            )
        self._reward, self._sizes = briefing.reward, briefing.sizes
        team_steps = self._sizes.n_agents * self._sizes.horizon
        epsilon = DEFAULT_ACCURACY * team_steps if epsilon is None else checked_number(epsilon, "epsilon")
        if epsilon <= 0:
            raise ValueError(f"epsilon must be above 0, not {epsilon}")
        if not 0 < checked_number(delta, "delta") < 1:
            raise ValueError(f"delta must lie strictly between 0 and 1, not {delta}")
        self.settings: dict[str, Any] = {
            "epsilon": epsilon,
            "delta": delta,
            "planned_episodes": checked_count(planned_episodes, "planned_episodes", 10**15),
            "clip": bool(clip),
        }
        self.samples = sample_count(self._sizes, epsilon, delta)
        self._slack = epsilon / team_steps

    def explore(self, given: PlanningInput) -> tuple[np.ndarray, float]:
        return self.exploit(given), 0.0

    def exploit(self, given: PlanningInput) -> np.ndarray:
        """The algorithm has no other policy than the one that it would play next."""
        return np.array([actions for actions, _ in self.plan_agents(given)])

    def plan_agents(self, given: PlanningInput) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each agent's actions (H, S) and optimistic values (H + 1, S), in turn."""
        sizes, (_, counts, starts, episode, rng) = self._sizes, given
        iota = log_term(sizes, max(self.settings["planned_episodes"], episode + 1), self.settings["delta"])
        earlier: list[Effect] = []
        for agent in range(sizes.n_agents):
            estimate = counts.estimate(agent)
            actions, values = self._optimistic(estimate, self._marginal_rewards(agent, earlier, rng), iota)
            yield actions, values
            if agent + 1 < sizes.n_agents:  # nobody would read the last agent's trajectories
                model = TeamMDP(estimate.dynamics, starts, sizes.horizon, self._reward)
                earlier.append(self._simulate(model, agent, actions, rng))

    def _optimistic(
        self, estimate: EstimatedModel, rewards: np.ndarray, iota: float
    ) -> tuple[np.ndarray, np.ndarray]:
        sizes = self._sizes
        extra = bonus(np.maximum(estimate.visits, 1), sizes, iota) + self._slack
        ceiling = float(sizes.horizon) if self.settings["clip"] else np.inf
        actions = blank_actions(sizes._replace(n_agents=1))[0]
        values = np.zeros((sizes.horizon + 1, sizes.n_states))
        _backward(estimate.dynamics.rows, estimate.visits, rewards, extra, ceiling, values, actions)
        return actions, values

    def _simulate(self, model: TeamMDP, agent: int, actions: np.ndarray, rng: np.random.Generator) -> Effect:
        if (detections := self._reward.detection_model()) is None:
            return Sample(agent, sample_rows(model, agent, actions, self.samples, rng))
        return SampledCumulativeResponder(model, detections, self.samples, rng).member(agent, actions).effect

    def _marginal_rewards(self, agent: int, earlier: list[Effect], rng: np.random.Generator) -> np.ndarray:
        """(H, S*C): the mean gain over the earlier agents' simulated trajectories."""
        if self._reward.detection_model() is not None:
            return first_detection_gains(self._reward, agent, earlier)
        return SampledMarginals(self._reward, self.samples if earlier else 1, rng).gains(agent, earlier)


# Q[h, s, a] = R + sum_s' P(s' | s, a) V[h + 1, s'] + extra, or H if the pair is untried; V = max_a Q
@kernel
def _backward(
    rows: Rows,
    visits: np.ndarray,
    rewards: np.ndarray,
    extra: np.ndarray,
    ceiling: float,
    values: np.ndarray,
    policy: np.ndarray,
) -> None:
    indptr, successors, chances = rows
    horizon, n_states = policy.shape
    n_actions = len(visits) // policy.size
    by_action = rewards.shape[1] > n_states
    for step in range(horizon - 1, -1, -1):
        for state in range(n_states):
            values[step, state] = -np.inf
            for action in range(n_actions):
                row, q = (step * n_states + state) * n_actions + action, float(horizon)
                if visits[row] > 0:
                    q = rewards[step, state * n_actions + action if by_action else state] + extra[row]
                    for entry in range(indptr[row], indptr[row + 1]):
                        q += chances[entry] * values[step + 1, successors[entry]]
                    q = min(q, ceiling)
                if q > values[step, state]:
                    values[step, state], policy[step, state] = q, action
