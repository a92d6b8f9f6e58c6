"""Coverage: on a grid or on a network, and the check that its targets can be reached."""

from __future__ import annotations

import numpy as np

from marls_envs.common.errors import warn
from marls_envs.common.spelling import option
from marls_envs.common.wording import counted
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.reach import out_of_sight
from marls_envs.options.setup import Setup
from marls_envs.rewards.coverage.reward import Coverage
from marls_envs.tasks.building.areas import AreaSweep
from marls_envs.tasks.building.grid_problem import build_grid_problem
from marls_envs.tasks.coverage import TASK
from marls_envs.tasks.coverage.on_graphs import on_graph
from marls_envs.tasks.coverage.on_grids import on_grid


def build(setup: Setup) -> TeamMDP:
    if "area" in setup:
        return build_grid_problem(TASK.name, AreaSweep(setup, TASK.wording))
    mdp = on_graph(setup) if "graph" in setup else on_grid(setup)
    if "graph" in setup or ("targets" in setup and not setup.is_word("targets")):
        assert isinstance(mdp.reward, Coverage)
        _check_targets_in_reach(mdp, mdp.reward, setup.open_ended)
    return mdp


def _check_targets_in_reach(mdp: TeamMDP, reward: Coverage, ever: bool) -> None:
    """Name the targets that nobody can sense, `ever` or in time, and refuse if that is all of them."""
    wanted = np.atleast_2d(reward.weights).any(axis=0)
    if not wanted.any():
        raise ValueError("every target has weight 0, so there is nothing to plan for")
    hidden = out_of_sight(mdp, ever)
    assert hidden is not None
    missed = np.flatnonzero(hidden)
    if not missed.size:
        return
    when = "" if ever else f" in {counted(mdp.horizon, 'step')}"
    names = ", ".join(_name(mdp, item) for item in missed[:5]) + (", ..." if len(missed) > 5 else "")
    if len(missed) == wanted.sum():
        raise ValueError(
            f"no agent can get within range of any target{when} ({names}): check that "
            f"the targets use the map's coordinates, or raise {option('horizon')} or {option('radius')}"
        )
    message = f"{len(missed):,} of {reward.n_items:,} targets are out of every agent's reach{when}"
    warn(f"{message}: {names}")


def _name(mdp: TeamMDP, item: int) -> str:
    scene = mdp.scene
    name = repr(scene.item_ids[item]) if scene and scene.item_ids else f"number {item + 1}"
    if scene is None or scene.item_xy is None:
        return name
    return "{} at ({:.7g}, {:.7g})".format(name, *np.round(scene.frame.to_input(scene.item_xy[item]), 9))
