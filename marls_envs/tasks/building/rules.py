"""From the options of a mission to its steps and its `Rules`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from marls_envs.common.limits import MAX_HORIZON, checked_count
from marls_envs.common.spelling import option
from marls_envs.model.conflicts import conflicts_in
from marls_envs.model.dynamics import Dynamics
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.stack import stack_distinct
from marls_envs.options.setup import Setup

LEAST_MOVES, MOST_MOVES = 20, 5000
"""Default cells turn a duration into about this many moves, as far as the sensor and the map allow."""


def longest_journey(setup: Setup, speed: float | None = None) -> float | None:
    """How far the agent with the most time can go at `speed`, by default the one given. None if unknown."""
    speed = speed or setup.get("speed")
    durations = [
        each for each in (setup.get("duration"), *(member.duration for member in setup.team)) if each
    ]
    return speed * max(durations) if speed and durations else None


def step_seconds(setup: Setup, step_length: float | None) -> float | None:
    """How long a step takes, if a speed is given."""
    if "speed" not in setup:
        return None
    if step_length is None:
        raise ValueError(
            f"{option('speed')} needs a grid or a network, where every move is as long as any other"
        )
    return step_length / setup["speed"]


def own_steps(setup: Setup, seconds_per_step: float | None) -> list[int | None]:
    """For each member, or else once for the whole team, the steps that its duration allows, if it has one."""
    size = option("step_length" if "graph" in setup else "cell_size")
    advice = f"lower {option('duration')} or {option('speed')}, or raise {size}"

    def steps(seconds: float | None) -> int | None:
        if seconds is None:
            return None
        if seconds_per_step is None:
            raise ValueError(f"a duration needs {option('speed')}, to turn it into steps")
        moves = min(seconds / seconds_per_step * (1 + 1e-9), 1e18)
        return checked_count(1 + math.floor(moves), "horizon", MAX_HORIZON, advice)

    durations = [member.duration for member in setup.team] or [None]
    return [steps(own or setup.get("duration")) for own in durations]


def with_rules(setup: Setup, mdp: TeamMDP) -> TeamMDP:
    """The problem with the deadlines, separation and ends that the options ask for, and its steps' time."""
    rules, scene, dynamics = mdp.rules, mdp.scene, mdp.dynamics
    assert scene is not None
    if seconds := step_seconds(setup, scene.step_length or (scene.grid.cell_size if scene.grid else None)):
        scene = replace(scene, seconds_per_step=seconds)
    steps = own_steps(setup, scene.seconds_per_step)
    if any(member.duration for member in setup.team):
        rules = replace(rules, deadlines=np.array([each or MAX_HORIZON for each in steps]) - 1)
    if "separation" in setup:
        rules = replace(rules, separation=float(setup["separation"]))
    if setup.get("return_home"):
        rules = replace(rules, ends=mdp.starts)
        if not dynamics.deterministic:
            rules = replace(rules, risk=setup["risk"])
            dynamics = _without_slips_at(dynamics, mdp.starts)
    if rules is mdp.rules and scene is mdp.scene:
        return mdp
    mdp = mdp.replace(transitions=dynamics, scene=scene, rules=rules)
    if mdp.keeps_apart and len(close := conflicts_in(mdp, mdp.starts[None])):
        _, one, other = close[0]
        assert scene.place_xy is not None
        gap = math.dist(*scene.place_xy[mdp.starts[[one, other]]])
        raise ValueError(
            f"agents {one} and {other} start {gap:.4g} {scene.frame.unit} apart, so they cannot keep "
            f"{option('separation', f'{rules.separation:g}')}: give them one depot, or more room"
        )
    return mdp


def _without_slips_at(dynamics: Dynamics, homes: np.ndarray) -> Dynamics:
    """The same dynamics, but waiting on a home never slips, so that an agent that is back can stay."""
    homes, n_actions = np.unique(homes), dynamics.n_actions
    rows = homes[:, None] * n_actions + np.arange(n_actions)
    used, which = np.unique(dynamics.which, return_inverse=True)
    matrices = []
    for matrix in map(dynamics.stored, used):
        stays = matrix[rows.ravel(), homes.repeat(n_actions)].reshape(rows.shape)
        waits, possible = rows[np.arange(len(homes)), stays.argmax(axis=1)], stays.any(axis=1)
        others = np.ones(matrix.shape[0])
        others[waits[possible]] = 0
        certain = sparse.csr_array((possible.astype(float), (waits, homes)), matrix.shape)
        changed = sparse.csr_array(sparse.diags_array(others) @ matrix + certain)
        changed.eliminate_zeros()
        changed.sort_indices()
        matrices.append(changed)
    stacked, places = stack_distinct(matrices)
    return replace(dynamics, rows=stacked, which=places[which].reshape(dynamics.which.shape))
