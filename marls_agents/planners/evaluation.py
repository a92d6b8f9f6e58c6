"""The expected return of a policy."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from marls_agents.dp import sweeps
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.dp.rollouts import sample_rows
from marls_agents.planners.best_response.choice import exact_responder
from marls_agents.planners.best_response.responders import Responder
from marls_agents.planners.best_response.sampled import count_teams, list_teams
from marls_agents.policy import Policy
from marls_envs import TeamMDP
from marls_envs.common.kernels import dot
from marls_envs.common.limits import checked_count
from marls_envs.model.reward import FAINT, DetectionModel, Effect

_MOST_LISTED_TEAMS = 200_000
_BATCH_NUMBERS = 4_000_000
_SAFE_ERRORS = 6
_RARE_SHARE = 0.01
"""The share of the greatest return that is allowed for rare outcomes which all samples missed."""


@dataclass(frozen=True)
class Evaluation:
    """A policy's expected return.

    `stderr` is 0 where `value` is exact. `contributions` (K,): what each agent adds to those before it.
    """

    value: float
    stderr: float
    contributions: np.ndarray = field(repr=False, compare=False)

    def at_least(self, horizon: int) -> float:
        """What the true value surely reaches."""
        if self.stderr == 0:
            return self.value
        return self.value - _SAFE_ERRORS * self.stderr - _RARE_SHARE * horizon

    @classmethod
    def of_prefixes(cls, values: list[float] | np.ndarray, stderr: float = 0.0) -> Evaluation:
        """From the values of the first 1, 2, ... K agents."""
        return cls(float(values[-1]), stderr, np.diff(values, prepend=0.0))


def evaluate(mdp: TeamMDP, policy: Policy, samples: int = 2000, seed: int | None = 0) -> Evaluation:
    """Exact if the expectation factors or the team's positions are few; else from `samples` episodes."""
    actions = (policy if isinstance(policy, Policy) else Policy(policy)).compact(mdp)
    checked_count(samples, "samples", 10**9, least=2)
    if _depends_on_past(mdp) and (rows := _only_run(mdp, actions)) is not None:
        return Evaluation.of_prefixes(_returns(mdp, rows[:, None])[:, 0])
    worth = _without_sampling(mdp, actions, sweeps.NEGLIGIBLE)
    if worth is not None and (finer := fineness(mdp, worth.value)) < 1:
        worth = _without_sampling(mdp, actions, sweeps.NEGLIGIBLE * finer)
    return worth or simulate(mdp, actions, samples, np.random.default_rng(seed))


def fineness(mdp: TeamMDP, value: float) -> float:
    """The factor by which floors on chances must shrink to be negligible beside `value`; usually 1."""
    share = value / (1 if mdp.reward.is_cumulative else mdp.horizon)
    return 1.0 if share >= FAINT else share


def standard_error(mdp: TeamMDP, returns: np.ndarray) -> float:
    """The standard error of the mean of N random `returns`. It is never 0.

    If they all agree, or some outcome of a move is too rare to come up once, their spread may say little.
    The error is then at least what one more episode could change.
    """
    count, objective = len(returns), mdp.objective
    error = float(returns.std(ddof=1) / np.sqrt(count))
    if np.ptp(returns) > 1e-9 * returns.max() and mdp.dynamics.rows.data.min() * count * mdp.horizon > 1:
        return error
    most = objective.total / objective.slope if objective.once and objective.total else mdp.horizon
    return max(error, min(most, mdp.horizon) / count)


def evaluate_team(responder: Responder, team: list[Effect]) -> Evaluation:
    """The value of agents whose effects are known already."""
    return Evaluation.of_prefixes([responder.value(team[: count + 1]) for count in range(len(team))])


def simulate(mdp: TeamMDP, actions: np.ndarray, count: int, rng: np.random.Generator) -> Evaluation:
    """The mean return of `count` episodes."""
    batch = max(_BATCH_NUMBERS // (mdp.n_agents * max(mdp.horizon, mdp.n_agents, mdp.reward.n_items or 1)), 1)
    parts = []
    for done in range(0, count, batch):
        size = min(batch, count - done)
        rows = [sample_rows(mdp, agent, actions[agent], size, rng) for agent in range(mdp.n_agents)]
        parts.append(_returns(mdp, np.stack(rows, axis=-1)))
    returns = np.hstack(parts)
    return Evaluation.of_prefixes(returns.mean(axis=1), standard_error(mdp, returns[-1]))


def _returns(mdp: TeamMDP, rows: np.ndarray) -> np.ndarray:
    """(K, N): what the first 1, 2, ... K agents earn in N runs through `rows` (H, N, K)."""
    present = np.tri(mdp.n_agents, dtype=bool)[:, None]
    returns = np.zeros(mdp.n_agents * rows.shape[1])
    memory = mdp.reward.new_memory(len(returns))
    for step in range(mdp.horizon):
        teams = np.where(present, rows[step], -1).reshape(-1, mdp.n_agents).astype(np.int64)
        returns += mdp.reward.values(step, teams, memory)
    return returns.reshape(mdp.n_agents, -1)


def _depends_on_past(mdp: TeamMDP) -> bool:
    return mdp.horizon > 1 and mdp.reward.new_memory(1) is not None


def _only_run(mdp: TeamMDP, actions: np.ndarray) -> np.ndarray | None:
    """The reward's rows (H, K) along the policy's only run, if it has only one."""
    indptr, successors, _ = mdp.dynamics.rows
    agents, states = np.arange(mdp.n_agents), mdp.starts
    rows = np.empty((mdp.horizon, mdp.n_agents), np.int64)
    for step in range(mdp.horizon):
        taken = actions[agents, step, states].astype(np.int64)
        rows[step] = mdp.rows(step, states, taken)
        moves = (mdp.dynamics.which[:, step] * mdp.n_states + states) * mdp.n_actions + taken
        if step < mdp.horizon - 1 and (indptr[moves + 1] - indptr[moves] > 1).any():
            return None
        states = successors[indptr[moves]].astype(np.int64)
    return rows


def _without_sampling(mdp: TeamMDP, actions: np.ndarray, floor: float) -> Evaluation | None:
    if mdp.horizon > 1 and (detections := mdp.reward.detection_model()) is not None:
        return _by_first_detection(mdp, detections, actions, floor)
    if mdp.horizon > 1 and (responder := exact_responder(mdp, floor)) is not None:
        return evaluate_team(responder, [responder.member(*each).effect for each in enumerate(actions)])
    return _by_listing(mdp, actions, floor)


def _by_first_detection(
    mdp: TeamMDP, detections: DetectionModel, actions: np.ndarray, floor: float
) -> Evaluation:
    """The exact value where items pay once.

    With F the chance of a first detection at each step, and U that of none by then, an agent joins a
    team as F[h] = F_team[h] U_agent[h - 1] + F_agent[h] U_team[h]: no difference of large terms.
    """
    first, values = np.zeros(detections.weights.shape), []
    for agent, table in enumerate(actions):
        own = FirstDetection(mdp, detections, agent).chances(table, floor)
        own_unseen, team_unseen, value = np.ones(own.shape[1]), np.ones(own.shape[1]), 0.0
        for team, found, weights in zip(first, own, detections.weights, strict=True):
            found = np.clip(found, 0, own_unseen)
            team_unseen = _less(team_unseen, team)
            team[:] = team * own_unseen + found * team_unseen
            own_unseen = _less(own_unseen, found)
            value += dot(team, weights)
        values.append(value)
    return Evaluation.of_prefixes(values)


def _less(chances: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """chances - taken, and 0 where only rounding is left."""
    left = chances - taken
    return np.where(left > 1e-15, left, 0.0)


def _by_listing(mdp: TeamMDP, actions: np.ndarray, floor: float) -> Evaluation | None:
    """The sum over every combination of the agents' rows, if those are few and the past does not matter."""
    reward, steps = mdp.reward, range(mdp.horizon)
    if _depends_on_past(mdp):
        return None
    team = [
        sweeps.sensing(mdp, [agent], table, reward.n_choices, floor) for agent, table in enumerate(actions)
    ]
    if sum(count_teams(step, team) for step in steps) > _MOST_LISTED_TEAMS:
        return None
    values = np.zeros(mdp.n_agents)
    for last in range(mdp.n_agents):
        for step in steps:
            rows, shares = list_teams(step, dict(enumerate(team[: last + 1])), mdp.n_agents)
            values[last] += dot(shares, reward.values(step, rows))
    return Evaluation.of_prefixes(values)
