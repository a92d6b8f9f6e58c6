"""Plans whose routes are written by hand."""

from dataclasses import replace

import numpy as np

from marls_agents import Plan, Policy, evaluate
from marls_envs import Frame, GridMap
from marls_envs.tasks import map_exploration

MOVES = {".": (0, 0), "u": (-1, 0), "d": (1, 0), "l": (0, -1), "r": (0, 1)}
GLOBE, SIDE = Frame("lonlat", (8.5, 47.4)), 15


def walked(*walks, frame=GLOBE, turn=0.0, seconds=2.5, starts=None, **rules):
    """Each walk is a letter of `MOVES` for each move, by default from the middle of open 20 m cells."""
    spin = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    grid = GridMap(np.ones((SIDE, SIDE), bool), np.column_stack([spin * [20, -20], [-140, 140]]), frame)
    horizon = max(map(len, walks)) + 1
    mdp = map_exploration(map=grid, n_agents=len(walks), horizon=horizon, radius=20, slip=0)
    mdp = mdp.replace(
        starts=starts or [SIDE**2 // 2] * len(walks),
        scene=replace(mdp.scene, seconds_per_step=seconds),
        rules=replace(mdp.rules, **rules),
    )
    actions = np.array([[list(MOVES).index(move) for move in walk.ljust(horizon, ".")] for walk in walks])
    policy = Policy(actions[:, :, None].repeat(mdp.n_states, axis=2))
    worth = evaluate(mdp, policy)
    return Plan(policy, worth.value, 1.0, worth.contributions, mdp)
