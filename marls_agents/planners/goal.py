"""Reaching a share of what can be covered, with as few steps or agents as can be found."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from marls_agents.planners.bounds.least import least_agents, least_steps
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.facility.fewest import fewest_sites
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_agents.planners.routes.graph import steady
from marls_agents.planners.until import plan_until
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search import Progress
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP, TooLargeError
from marls_envs.common.limits import MAX_AGENTS, MAX_HORIZON
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.validation import checked_number
from marls_envs.common.wording import counted
from marls_envs.model.objective import Z_99
from marls_envs.model.reach import weights_in_sight

Minimised = Literal["horizon", "agents"]

_GROWTH, _CLOSE_ENOUGH = 1.5, 0.02
_TRIALS = 7
"""About how many plans it takes to bracket and bisect."""

_HOPELESS = 100
"""Times the least possible number, past which trials are given up."""


def plan_for_goal(
    mdp: TeamMDP,
    share: float = 1.0,
    minimise: Minimised = "horizon",
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    workers: int | None = None,
) -> Plan:
    """Cover `share` of the weight that can be covered at all, in the fewest steps or with the fewest agents.

    It serves items that pay once, and one-shot placement under the cover objective, where it is always the
    agents that are minimised. Agents that are all alike are added as needed; a mixed team gives its first.
    Under slip or unsure detection, it is the expected share that reaches the goal.

    The plan's `mdp` has the horizon or the team that was found, and `details["least_possible"]` is a proved
    lower bound on it.
    """
    if not 0 < checked_number(share, "share") <= 1:
        raise ValueError(f"share must be above 0 and at most 1, not {share!r}")
    if minimise not in ("horizon", "agents"):
        raise ValueError(f"minimise must be 'horizon' or 'agents', not {minimise!r}")
    if mdp.objective.serving:
        return _with_fewest_sites(mdp, share, time_limit, seed)
    if minimise == "agents":
        mdp = _with_spare_agents(mdp)
    detections = mdp.reward.detection_model()
    if detections is None or (mdp.dynamics.deterministic and not (detections.detection.data % 1).any()):
        return plan_until(mdp, share, minimise, time_limit, seed, progress, workers=workers)
    with using(workers):
        return _by_trials(mdp, share, minimise, Clock(time_limit), seed, progress)


def _with_fewest_sites(mdp: TeamMDP, share: float, time_limit: float | None, seed: int) -> Plan:
    found = fewest_sites(mdp, share, time_limit, seed)
    if not len(found.sites):
        raise ValueError(f"the existing facilities already cover {percent(share)} of what can be covered")
    team = mdp.subteam([0] * len(found.sites))
    actions = blank_actions(team.sizes)
    actions[:, 0, team.starts[0]] = found.sites
    details = {"stopped": found.stopped, "minimised": "agents", "least_possible": found.least_possible}
    bound = gpo(team, seed=seed).upper_bound
    return certified_plan(team, actions, evaluate(team, Policy(actions)), bound, "plan", details)


def _with_spare_agents(mdp: TeamMDP) -> TeamMDP:
    """As many alike agents as there could be a use for, or room for."""
    if len(mdp.alike_agents()) > 1 or np.ptp(mdp.starts):
        return mdp
    count = min(max(mdp.reward.n_items or 1, 100), MAX_AGENTS)
    while count > mdp.n_agents:
        try:
            return mdp.subteam([0] * count)
        except TooLargeError:
            count = count * 3 // 4
    return mdp


def _by_trials(
    mdp: TeamMDP, share: float, minimise: Minimised, clock: Clock, seed: int, progress: Progress | None
) -> Plan:
    """Plan for more and more steps or agents until the goal is met, and then bisect."""
    weights, noun = weights_in_sight(mdp), "step" if minimise == "horizon" else "agent"
    if weights is None or not steady(mdp):
        raise ValueError(f"{option('until')} needs weights and moves that are the same at every step")
    if share == 1:
        raise ValueError(
            "where moves can slip or detection can fail, no plan is sure of everything: "
            f"give {option('until', '99%')}, or leave out {option('slip')} and {option('detection')}"
        )
    goal = share * float(weights[0].sum()) / mdp.reward.scale
    budget = 1.0 if clock.limit is None else clock.limit / 10
    least = (least_steps if minimise == "horizon" else least_agents)(mdp, goal, budget)
    most = min(MAX_HORIZON if minimise == "horizon" else mdp.n_agents, _HOPELESS * (least or 0))
    best: Plan | None = None
    failed, enough, count, stopped = (least or 1) - 1, most + 1, least or 1, "progress ended"
    while enough - failed > max(1, _CLOSE_ENOUGH * enough if best else 0):
        if best is not None and not clock.allows((clock.limit or 0) / _TRIALS):
            stopped = "time limit"
            break
        if progress:
            progress("trying", clock.elapsed / (clock.limit or math.inf), counted(count, noun))
        problem = mdp.replace(horizon=count) if minimise == "horizon" else mdp.subteam(range(count))
        try:
            trial = plan(problem, clock.limit and clock.limit / _TRIALS, seed)
        except KeyboardInterrupt:
            trial = None
        if trial is not None and trial.value - Z_99 * trial.stderr >= goal:
            best, enough = trial, count
        else:
            failed = count
        if trial is None or trial.details["stopped"] == "interrupted":
            if best is None:
                raise KeyboardInterrupt
            stopped = "interrupted"
            break
        if trial.upper_bound < goal and not mdp.rules:  # then no fewer can reach it either
            least = count + 1
        count = (failed + enough) // 2 if best else min(math.ceil(_GROWTH * count), most)
    if best is None:
        raise ValueError(
            f"{'found no' if least else 'there is no'} plan that covers {percent(share)} of what can be "
            f"seen, on average: lower {option('until')}, or raise "
            f"{option('horizon' if minimise == 'agents' else 'agents')}"
        )
    stopped = "optimal" if enough == least else stopped
    return replace(best, details={"stopped": stopped, "minimised": minimise, "least_possible": least})
