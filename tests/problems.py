"""Small random problems, with plain references that share no code with the product."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from hypothesis import strategies as st

from marls_envs import Coverage, FacilityLocation, InformationGain, SetFunction, TeamMDP, make_mdp
from marls_envs.model.rules import Rules

KNOWN_TASKS = ("DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0")
"""The tasks that hide nothing, and so build a `TeamMDP`."""
STEPWISE = ("coverage", "facility", "information", "function")
FAMILIES = (*STEPWISE, "cumulative")
seeds = st.integers(0, 2**32 - 1)


@dataclass
class Problem:
    """moves: (K, H, S, A, S). pay(step, {agent: (state, action)}, unseen) -> (reward, unseen)."""

    mdp: TeamMDP
    moves: np.ndarray
    pay: Any
    unseen: tuple = ()

    def outcomes(self, step, states, actions):
        rows = [self.moves[agent, step, states[agent], actions[agent]] for agent in range(len(states))]
        for following in itertools.product(*(np.flatnonzero(row).tolist() for row in rows)):
            yield following, np.prod([row[state] for row, state in zip(rows, following, strict=True)])

    def brute_force(self, policy=None):
        """The value of a policy (K, H, S), or without one the joint optimum, by plain recursion."""
        mdp = self.mdp

        @functools.cache
        def value(step, states, unseen):
            if step == mdp.horizon:
                return 0.0
            if policy is None:
                choices = itertools.product(range(mdp.n_actions), repeat=mdp.n_agents)
            else:
                choices = [[policy[agent, step, state] for agent, state in enumerate(states)]]
            best = -np.inf
            for actions in choices:
                reward, left = self.pay(step, dict(enumerate(zip(states, actions, strict=True))), unseen)
                later = sum(
                    chance * value(step + 1, to, left) for to, chance in self.outcomes(step, states, actions)
                )
                best = max(best, reward + later)
            return best

        return value(0, tuple(mdp.starts.tolist()), self.unseen)

    def random_policy(self, seed):
        mdp = self.mdp
        return np.random.default_rng(seed).integers(
            mdp.n_actions, size=(mdp.n_agents, mdp.horizon, mdp.n_states)
        )


def random_moves(rng, n_agents, horizon, n_states, n_actions, most=2):
    """(K, H, S, A, S), which may or may not differ by agent and by step."""
    shape = rng.choice([1, n_agents]), rng.choice([1, horizon]), n_states, n_actions
    moves = np.zeros((*shape, n_states))
    for place in np.ndindex(*shape):
        successors = rng.choice(n_states, rng.integers(1, min(most, n_states) + 1), replace=False)
        moves[place][successors] = rng.dirichlet(np.ones(len(successors)))
    return np.broadcast_to(moves, (n_agents, horizon, *moves.shape[2:]))


def random_problem(seed, family, n_agents=None, horizon=None, n_states=None, n_actions=None):
    """Agents may differ, weights may change by step, actions may matter, and chances include 0 and 1."""
    rng = np.random.default_rng(seed)
    n_agents = n_agents or int(rng.integers(1, 4))
    horizon = horizon or int(rng.integers(1, 4 if family == "cumulative" else 5))
    n_states = n_states or int(rng.integers(1, 5))
    n_actions = n_actions or int(rng.integers(1, 3 if n_agents == 3 else 4))
    moves = random_moves(rng, n_agents, horizon, n_states, n_actions)
    starts = rng.integers(n_states, size=n_agents) if rng.random() < 0.6 else np.zeros(n_agents, int)
    build = {"information": _information, "function": _function}.get(
        family, functools.partial(_items, family)
    )
    reward, pay, unseen = build(rng, n_agents, horizon, n_states, n_actions)
    return Problem(TeamMDP(moves, starts, horizon, reward), moves, pay, unseen)


def _items(family, rng, n_agents, horizon, n_states, n_actions):
    n_items = int(rng.integers(1, 6))
    levels = [[0, 1], [0, 0, 0.7], [0, 0, 1, *rng.random(3)]][rng.integers(3)]
    tables = [
        rng.choice(levels, (n_states, n_actions, n_items) if rng.random() < 0.4 else (n_states, n_items))
        for _ in range(rng.choice([1, n_agents]))
    ]
    weights = rng.choice([0, 1, 2.5, 7], (horizon, n_items) if rng.random() < 0.5 else n_items)
    by_step = np.broadcast_to(weights, (horizon, n_items)) / (weights.sum(axis=-1).max() or 1)

    def pay(step, team, unseen):
        rows = [np.zeros(n_items)]
        for agent, (state, action) in team.items():
            table = tables[agent % len(tables)]
            rows.append(table[state, action] if table.ndim == 3 else table[state])
        if family == "facility":
            return by_step[step] @ np.max(rows, axis=0), unseen
        left = np.array(unseen) * np.prod(1 - np.array(rows), axis=0)
        return by_step[step] @ (unseen - left), tuple(left) if family == "cumulative" else unseen

    given = tables if len(tables) > 1 else tables[0]
    reward = (
        FacilityLocation(given, weights)
        if family == "facility"
        else Coverage(given, weights, family == "cumulative")
    )
    return reward, pay, (1.0,) * n_items


def _information(rng, n_agents, horizon, n_states, n_actions):
    factor = rng.normal(size=(n_states, rng.integers(1, n_states + 1)))
    covariance, noise = factor @ factor.T, rng.choice([0.05, 1.0, 5.0])
    scale = n_agents * np.log(1 + covariance.diagonal().max() / noise) / 2

    def pay(step, team, unseen):
        states = [state for state, _ in team.values()]
        return np.log(
            np.linalg.det(np.eye(len(states)) + covariance[np.ix_(states, states)] / noise)
        ) / 2 / scale, ()

    return InformationGain(covariance, noise), pay, ()


def _function(rng, n_agents, horizon, n_states, n_actions):
    loads, base = rng.random((n_states, n_actions, 3)) ** 3, rng.choice([0, 0.2])

    def f(pairs):
        total = sum((loads[pair] for pair in sorted(pairs)), np.zeros(3))
        return base + (1 - base) * float(np.sqrt(np.minimum(total, 1)).mean())

    return SetFunction(f), lambda step, team, unseen: (f(frozenset(team.values())), ()), ()


def half_trap(horizon=6, edge=0.01):
    """Agent 0 slightly prefers the only item that agent 1 can reach. States: 2 starts, 2 items, nowhere."""
    moves = np.zeros((5, 2, 5))
    for state, ahead in enumerate([(2, 3), (2, 4), (2, 2), (3, 3), (4, 4)]):
        moves[state, [0, 1], ahead] = 1
    return TeamMDP(moves, [0, 1], horizon, Coverage(np.eye(5)[:, 2:4], [1 + edge, 1]))


def open_ground(shape, horizon, **options):
    """Exploration without walls. By default one agent starts in a corner, sees one cell and never slips."""
    free = np.ones((shape, shape) if isinstance(shape, int) else shape, bool)
    usual = {"n_agents": 1, "starts": (0, 0), "radius": 0, "slip": 0}
    return make_mdp("MapExploration-v0", map=free, horizon=horizon, **usual | options)


def drawn_mission(seed, horizon, n_agents=None, slip=0):
    """Rooms of a size that suits the horizon. Sensors may differ and may miss; cells may have weights."""
    rng = np.random.default_rng(seed)
    n_agents = n_agents or int(rng.integers(1, 4))
    mdp = make_mdp(
        "MapExploration-v0",
        size=int(min(6 + 2 * np.sqrt(horizon), 64)),
        n_agents=n_agents,
        horizon=horizon,
        radius=rng.choice([0, 1, 1.5, 2.5], n_agents).tolist(),
        detection=rng.choice([1, 1, 0.7], n_agents).tolist(),
        slip=slip,
        seed=seed,
    )
    weights = [np.ones(mdp.n_states), rng.random(mdp.n_states) ** 3, 1.0 * (rng.random(mdp.n_states) < 0.1)]
    return mdp.replace(reward=Coverage(**mdp.reward.arguments() | {"weights": weights[rng.integers(3)]}))


def random_network(seed, n_states=25, n_agents=3, horizon=2, n_items=30, sure=False):
    """A one-way ring with random shortcuts, where agents can wait. Their moves and sensors may differ."""
    rng, states = np.random.default_rng(seed), np.arange(n_states)
    graphs = [
        np.eye(n_states)[np.column_stack([states, np.roll(states, 1), rng.integers(n_states, size=n_states)])]
        for _ in range(2)
    ]
    sensors = [(rng.random((n_states, n_items)) < 0.15) * chance for chance in (1.0, 1.0 if sure else 0.6)]
    own = [[each[kind] for kind in rng.integers(2, size=n_agents)] for each in (graphs, sensors)]
    reward = Coverage(own[1], rng.choice([1, 2, 7], n_items), cumulative=True)
    return TeamMDP(own[0], rng.integers(n_states, size=n_agents), horizon, reward)


def homeward(mdp):
    return mdp.replace(rules=Rules(mdp.starts))
