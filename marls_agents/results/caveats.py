"""What must be said beside a plan's figures, so that they are not taken for more than they are."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from marls_agents.constraints.rules import has_ends
from marls_agents.results.base import BasePlan
from marls_agents.results.summary import Summary
from marls_envs import TeamMDP
from marls_envs.common.number_format import figure, percent
from marls_envs.common.spelling import flag
from marls_envs.common.wording import counted


def caveats_of(plan: BasePlan, summary: Summary) -> Iterator[str]:
    """Sentences on what the value counts, and on where the bound holds."""
    yield from plan.details.get("caveats", ())
    if plan.replanned:
        yield f"This counts only what was left at step {plan.replanned['step']:,} of the earlier plan."
    if summary.fewest and not (summary.optimal or summary.simulated):
        ended, noun = "ran out of time" if summary.stopped == "time limit" else "ended", summary.fewest[0]
        yield f"The search {ended} without a proof: more time ({flag('time_limit')}) may find fewer {noun}s."
    if plan.details.get("mixed_team"):
        yield "Agents are taken in the order in which they are listed. Another choice of them may do better."
    if plan.problem is None or (scene := plan.problem.scene) is None:
        return
    if summary.grid_only and scene.grid:
        grid = f"a grid of {figure(scene.grid.cell_size)}{scene.frame.suffix} cells"
        yield f"The bound holds only for moves along {grid}. A vehicle that can head anywhere may do better."
    elif scene.step_length:
        yield "The bound holds only where each edge takes whole steps. At true speeds a team may do better."
    if summary.seconds_per_step and summary.home_chance and not summary.flight:
        remedy = f" For drones, {flag('acceleration')} counts the first two." if scene.area else ""
        yield f"The times allow nothing for take-off, turns or a reserve.{remedy}"
    if summary.flight and summary.flight.allowed:
        yield "The plan gives up steps for its turns, and the bound does not. There is no reserve."
    if summary.far is not None and ((beyond := summary.weight_beyond_far) != 0 or summary.team_sizes):
        rest = f" A weight of {figure(beyond)} is farther than that." if beyond else ""
        cap = summary.units.level_text(summary.far)
        yield f"The weighted distance and its bound count no trip as longer than {cap} ({flag('far')}).{rest}"
    if summary.units.serving and scene.one_shot:
        sites, points = scene.place_xy, scene.item_xy
        if sites is not None and points is not None and not scene.streets and np.array_equal(sites, points):
            yield "The bound holds only for sites at the demand points. Sites between them may do better."
        if (needed := sum(member.adds != 0 for member in summary.team)) < summary.agents:
            yield f"{counted(needed, 'new site')} would be enough for this: the spare ones add nothing."


def warnings_of(plan: BasePlan, summary: Summary) -> Iterator[str]:
    """The warnings that follow from the plan itself, and so are not handed on to one that replaces it."""
    if summary.overruns:
        yield "this plan can outlast the time that the first had left: if that was a battery, it is not kept"
    if plan.until and not plan.minimised and (share := summary.share or 0) < plan.until - 1e-9:
        missed = f"found no plan that reaches the goal of {percent(plan.until)} before the batteries are out"
        yield f"{missed}: this one covers {percent(share, math.floor)} of what was left"
    if plan.problem and plan.value == 0 and summary.total_in_sight and not summary.units.serving:
        yield nothing_in_reach(plan.problem, plan.optimal)


def nothing_in_reach(mdp: TeamMDP, proved: bool) -> str:
    """Why a plan earns nothing, with the distances on a grid."""
    scene, weights, back = mdp.scene, mdp.reward.item_weights(), " and return" if has_ends(mdp) else ""
    what = "any part of the area" if scene and scene.area else f"any {mdp.wording.item}"
    cause = f"{'no agent can' if proved else 'found no way to'} get within range of {what}{back} in time"
    if not (scene and scene.grid) or scene.place_xy is None or scene.item_xy is None or weights is None:
        return cause
    items = scene.item_xy[weights.any(axis=0)]
    gap = min(np.hypot(*(items - start).T).min() for start in scene.place_xy[np.unique(mdp.starts)])
    reach = mdp.last_steps.max() * scene.grid.cell_size / (2 if back else 1)
    away, far = (f"{figure(float(f'{each:.3g}'))} {scene.frame.unit}" for each in (gap, reach))
    return f"{cause}: the nearest is {away} away, and an agent can go {far} along the grid{back}"
