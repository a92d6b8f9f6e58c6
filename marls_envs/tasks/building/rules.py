"""From the options of a mission to its steps and its `Rules`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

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


def _speed(setup: Setup) -> Any:
    """A network of travel times implies one."""
    return setup.get("speed", setup.implied.get("speed"))


def longest_journey(setup: Setup) -> float | None:
    """How far the agent with the most time can go, if a speed and a duration are given."""
    durations = [member.duration for member in setup.get("team", ())] + [setup.get("duration")]
    return (_speed(setup) or 0) * max(filter(None, durations), default=0) or None


def own_steps(setup: Setup, step_length: float | None) -> list[int | None]:
    """For each member, or else once for the whole team, the steps that its duration allows, if it has one."""
    durations = [member.duration for member in setup.get("team", ())] or [None]
    durations = [setup.get("duration") if own is None else own for own in durations]
    speed = _speed(setup)
    if speed is None and any(durations):
        raise ValueError(f"a duration needs {option('speed')}, to turn it into steps")
    if "speed" in setup and step_length is None:
        raise ValueError(
            f"{option('speed')} needs a grid or a network, where every move is as long as any other"
        )
    size = option("step_length" if "graph" in setup else "cell_size")
    advice = f"lower {option('duration')} or {option('speed')}, or raise {size}"

    def steps(seconds: float) -> int:
        moves = min(seconds * speed / step_length * (1 + 1e-9), 1e18)
        return checked_count(1 + math.floor(moves), "horizon", MAX_HORIZON, advice)

    return [None if each is None else steps(each) for each in durations]


def with_rules(setup: Setup, mdp: TeamMDP) -> TeamMDP:
    rules, scene, dynamics = mdp.rules, mdp.scene, mdp.dynamics
    assert scene is not None
    step_length = scene.step_length if scene.grid is None else scene.grid.cell_size
    steps = own_steps(setup, step_length)
    if any(member.duration for member in setup.get("team", ())):
        rules = replace(rules, deadlines=np.array([each or MAX_HORIZON for each in steps]) - 1)
    if speed := _speed(setup):
        scene = replace(scene, seconds_per_step=step_length / speed)
    if "separation" in setup:
        rules = replace(rules, separation=float(setup["separation"]))
    if setup.get("return_home"):
        rules = replace(rules, ends=mdp.starts)
        if not dynamics.deterministic:
            rules, dynamics = replace(rules, risk=setup["risk"]), _with_docks(dynamics, mdp.starts)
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


def _with_docks(dynamics: Dynamics, homes: np.ndarray) -> Dynamics:
    """To stay on a home never slips. Otherwise an agent that is back could not be sure to stay."""
    homes, n_actions, matrices = np.unique(homes), dynamics.n_actions, []
    used, which = np.unique(dynamics.which, return_inverse=True)
    for matrix in map(dynamics.stored, used):
        rows = homes[:, None] * n_actions + np.arange(n_actions)
        stays = matrix[rows.ravel(), homes.repeat(n_actions)].reshape(rows.shape)
        waits, possible = rows[np.arange(len(homes)), stays.argmax(axis=1)], stays.any(axis=1)
        others = np.ones(matrix.shape[0])
        others[waits[possible]] = 0
        sure = sparse.csr_array((1.0 * possible, (waits, homes)), matrix.shape)
        matrices.append(sparse.csr_array(sparse.diags_array(others) @ matrix + sure))
        matrices[-1].eliminate_zeros()
        matrices[-1].sort_indices()
    stacked, places = stack_distinct(matrices)
    return replace(dynamics, rows=stacked, which=places[which].reshape(dynamics.which.shape))
