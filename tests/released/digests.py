"""A few numbers that stand for an array or a model, read from public members alone.

Each is a sum under fixed random weights. Unlike a hash, it moves only in its last digits when rounding does.
"""

import dataclasses
import zlib

import numpy as np

_TEAMS = 32
_MOST_LONE_AGENTS = 5000


def _weights(count, seed=0):
    return np.random.RandomState(seed).uniform(-1, 1, count)  # NumPy never changes this stream


def _dot(first, second):
    return float((first * second).sum())  # BLAS's threads are far slower on a busy machine


def digest(array):
    values = np.nan_to_num(np.asarray(array, float), posinf=-1.0)
    return [*values.shape, _dot(values.ravel(), _weights(values.size))]


def model_digest(mdp):
    n_agents, horizon, n_states, n_actions = mdp.sizes
    pairs, ends = _weights(n_states * n_actions, 1), _weights(n_states, 2)
    moves = [_dot(pairs, mdp.dynamics.matrix(i, h) @ ends) for i in range(n_agents) for h in range(horizon)]
    return {
        "sizes": tuple(mdp.sizes),
        "starts": mdp.starts,
        "moves": digest(moves)[-1],
        "scale": mdp.reward.scale,
        "teams": digest(_team_rewards(mdp))[-1],
        "alone": digest(_lone_rewards(mdp))[-1],
        **({} if mdp.scene is None else _scene_digest(mdp.scene)),
    }


def _team_rewards(mdp):
    """Whole episodes of random teams, so that a reward's memory and its weights by step both count."""
    random, reward = np.random.RandomState(3), mdp.reward
    memory = reward.new_memory(_TEAMS)
    shape = (mdp.horizon, _TEAMS, mdp.n_agents)
    states, actions = (random.randint(n, size=shape, dtype=np.int64) for n in (mdp.n_states, mdp.n_actions))
    return [reward.values(h, reward.rows(states[h], actions[h]), memory) for h in range(mdp.horizon)]


def _lone_rewards(mdp):
    """What an agent earns alone in every row: each agent, or in a large problem the first few."""
    reward, earned = mdp.reward, []
    n_rows = mdp.n_states * reward.n_choices
    for agent in range(min(mdp.n_agents, max(1, _MOST_LONE_AGENTS // n_rows))):
        rows = np.full((n_rows, mdp.n_agents), -1, np.int64)
        rows[:, agent] = np.arange(n_rows)
        earned.append(reward.values(0, rows, reward.new_memory(n_rows)))
    return earned


def _scene_digest(scene):
    """What a scene lacks is left out, so that it may gain it."""
    found = {name: getattr(scene, name) for name in ("task", "objective", "one_shot", "existing", "far")}
    found["frame"] = [scene.frame.kind, *scene.frame.centre]
    for name in "cells", "place_xy", "item_xy", "edges", "radius", "distance":
        if (array := getattr(scene, name)) is not None:
            found[name] = digest(array)
    for name in "place_ids", "item_ids", "action_names":
        if (names := getattr(scene, name)) is not None:
            found[name] = f"{zlib.crc32('|'.join(names).encode()):08x}"
    if scene.grid is not None:
        found |= {"free": digest(scene.grid.free), "affine": scene.grid.affine}
    return {name: value for name, value in found.items() if value is not None}


def mission_digest(mdp):
    """The rules, and what a scene has gained since the first release."""
    scene, rules = mdp.scene, mdp.rules
    found = {name: getattr(rules, name) for name in ("ends", "deadlines", "risk", "separation", "depots")}
    found |= {name: getattr(scene, name) for name in ("seconds_per_step", "distance_unit", "step_length")}
    for name in "area", "zones":
        found[name] = [[digest(ring) for ring in polygon] for polygon in getattr(scene, name)]
    if scene.streets is not None:
        found["streets"] = [digest(scene.streets.points), digest(scene.streets.first)]
    found |= {"crs": scene.frame.crs, "wording": dataclasses.asdict(mdp.wording)}
    return {name: value for name, value in found.items() if value is not None}
