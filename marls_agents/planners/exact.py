"""The joint Bellman equation, solved outright: the optimum of a central controller that sees every agent."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from marls_agents.constraints.rules import has_ends, is_chance_constrained
from marls_agents.dp import sweeps
from marls_envs import TeamMDP, TooLargeError

MOST_JOINT_PAIRS = 40_000_000
MOST_JOINT_WORK = 1_500_000_000
MOST_HISTORY_NUMBERS = 30_000_000
_MOST_AGENTS = 30
_BATCH = 100_000


@dataclass(frozen=True)
class Optimum:
    """The best expected return of any joint policy."""

    value: float


def exact(mdp: TeamMDP) -> Optimum:
    """The best value of any joint policy within the rules. Past the limits, `TooLargeError` comes at once."""
    if mdp.n_agents > _MOST_AGENTS:
        raise _refusal(f"{mdp.n_agents} agents", _MOST_AGENTS)
    if mdp.keeps_apart or is_chance_constrained(mdp):
        raise ValueError(
            "exact() can neither keep agents apart nor keep to a risk: plan() can, and has a bound"
        )
    value = _over_states(mdp) if mdp.reward.new_memory(1) is None else _over_histories(mdp)
    if value < -1e50:
        raise ValueError("no policy is sure to have every agent at its end in time")
    return Optimum(value)


def _refusal(what: str, limit: int) -> TooLargeError:
    return TooLargeError(
        f"the problem is too large for exact(): it has {what}, and the limit is {limit:,}. "
        "plan() gives an upper bound at any size"
    )


def _over_states(mdp: TeamMDP) -> float:
    """V[h] = max_a r + P_1 ... P_K V[h + 1], with an axis for each agent's reachable states."""
    n_actions, n_choices = mdp.n_actions, mdp.reward.n_choices
    reaches = [sweeps.reachable(mdp.dynamics, agent, [start]) for agent, start in enumerate(mdp.starts)]
    counts = np.array([reach.counts for reach in reaches]).T.tolist()
    pairs = [math.prod(count * n_actions for count in at_step) for at_step in counts]
    if pairs[-1] > MOST_JOINT_PAIRS:
        raise _refusal(f"about 10^{math.log10(pairs[-1]):.1f} joint states and actions", MOST_JOINT_PAIRS)
    if sum(pairs) > MOST_JOINT_WORK:
        raise _refusal(f"{sum(pairs):,} joint states and actions over all steps", MOST_JOINT_WORK)

    def listed(agent: int, step: int, width: int) -> np.ndarray:
        states = reaches[agent].order[: counts[step][agent]].astype(np.int64)
        return (states[:, None] * width + np.arange(width)).ravel()

    agents = range(mdp.n_agents)
    values = rewards = np.zeros(())
    for step in reversed(range(mdp.horizon)):
        last = step == mdp.horizon - 1
        if last or mdp.reward.varies_by_step or step in mdp.last_steps:
            rewards = _joint_rewards(mdp, step, [listed(agent, step, n_choices) for agent in agents])
        now = rewards[tuple(slice(count * n_choices) for count in counts[step])]
        q = now.reshape([size for count in counts[step] for size in (count, n_choices)])
        if not last:
            for agent in agents:  # each product moves its agent's axis from first to last
                later = reaches[agent].order[: counts[step + 1][agent]]
                moves = mdp.dynamics.matrix(agent, step)[listed(agent, step, n_actions)][:, later]
                values = (moves @ values.reshape(len(later), -1)).T
            q = q + values.reshape([size for count in counts[step] for size in (count, n_actions)])
        for agent in agents:
            q = q.max(axis=agent + 1)
        values = q
        if has_ends(mdp) and step in mdp.last_steps:
            joint = np.meshgrid(*(listed(agent, step, 1) for agent in agents), indexing="ij")
            kept = _ended(mdp, step, np.column_stack([axis.ravel() for axis in joint]))
            values = np.where(kept.reshape(values.shape), values, sweeps.FORBIDDEN)
    return float(values.item())


def _ended(mdp: TeamMDP, step: int, states: np.ndarray) -> np.ndarray:
    """(N,): whether in each team of `states` (N, K), all whose last step this is are at their ends."""
    return ((states == mdp.homes) | (step != mdp.last_steps)).all(axis=1)


def _joint_rewards(mdp: TeamMDP, step: int, rows: list[np.ndarray]) -> np.ndarray:
    """The reward of every combination of the agents' `rows`, with an axis for each agent."""
    table = np.empty([len(own) for own in rows])
    flat = table.reshape(-1)
    for first in range(0, flat.size, _BATCH):
        places = np.unravel_index(np.arange(first, min(first + _BATCH, flat.size)), table.shape)
        teams = np.column_stack([own[place] for own, place in zip(rows, places, strict=True)])
        flat[first : first + _BATCH] = mdp.reward.values(step, np.where(step <= mdp.last_steps, teams, -1))
    return table


def _over_histories(mdp: TeamMDP) -> float:
    """Backward induction over the pairs (joint state, the reward's memory), which are listed forward."""
    states, memory = mdp.starts[None], mdp.reward.new_memory(1)
    assert memory is not None
    n_joint, width = mdp.n_actions**mdp.n_agents, mdp.n_agents + memory.shape[1]
    layers, stored = [], 0

    def check(count: int) -> None:
        if stored + count * width > MOST_HISTORY_NUMBERS:
            raise _refusal("too many distinct histories, counted in numbers stored", MOST_HISTORY_NUMBERS)

    for step in range(mdp.horizon):
        check(len(states) * n_joint)
        joint = np.column_stack(np.unravel_index(np.arange(n_joint), (mdp.n_actions,) * mdp.n_agents))
        actions = np.tile(joint, (len(states), 1))
        states, memory = np.repeat(states, n_joint, axis=0), np.repeat(memory, n_joint, axis=0)
        rewards = mdp.reward.values(step, mdp.rows(step, states, actions), memory)
        if has_ends(mdp):
            rewards[~_ended(mdp, step, states)] = sweeps.FORBIDDEN
        if step == mdp.horizon - 1:
            break
        source, chance = np.arange(len(states)), np.ones(len(states))
        for agent in range(mdp.n_agents):
            matrix = mdp.dynamics.matrix(agent, step)
            rows = states[:, agent] * mdp.n_actions + actions[source, agent]
            check(int(np.diff(matrix.indptr)[rows].sum()))
            outcomes = matrix[rows].tocoo()
            parent = outcomes.coords[0]
            source, chance, states = source[parent], chance[parent] * outcomes.data, states[parent]
            states[:, agent] = outcomes.coords[1]
        digits, exponents = np.frexp(memory)  # memories that agree to 13 digits are the same
        keys = np.column_stack([states, np.ldexp(np.round(digits, 13), exponents)[source] + 0.0])
        as_bytes = keys.view(f"V{8 * width}").ravel()
        _, first, target = np.unique(as_bytes, return_index=True, return_inverse=True)
        layers.append((rewards, source, chance, target))
        stored += 3 * len(source)
        states, memory = states[first], memory[source[first]]
    values = rewards.reshape(-1, n_joint).max(axis=1)
    for rewards, source, chance, target in reversed(layers):
        q = rewards + np.bincount(source, chance * values[target], len(rewards))
        values = q.reshape(-1, n_joint).max(axis=1)
    return float(values.item())
