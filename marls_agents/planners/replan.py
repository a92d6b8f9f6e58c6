"""A new plan for the rest of a mission, from where the agents really are."""

from __future__ import annotations

import contextlib
import numbers
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from marls_agents.constraints.rules import with_risk
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError, check_apart
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate
from marls_agents.planners.goal import plan_for_goal
from marls_agents.planners.keeping import kept_to_rules
from marls_agents.planners.plan import plan_from
from marls_agents.planners.rest import Situation, carrying_on, rest_of
from marls_agents.planners.routes.graph import MoveGraph, walkable
from marls_agents.planners.routes.tables import check_ends
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.sampling import value_under_slip
from marls_agents.policy import Policy
from marls_agents.results.plan import Plan, load
from marls_agents.results.runs import likeliest_run
from marls_agents.search import Progress
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP
from marls_envs.common.files import PathLike
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted, listed
from marls_envs.model.conflicts import conflicts_in
from marls_envs.model.reach import FAR
from marls_envs.options.types import Context, Share
from marls_envs.tasks.locating import locate

_KEPT_DETAILS = "inputs", "version", "altitude"


def replan(
    result: Plan | PathLike,
    step: int,
    positions: Any = None,
    lost: int | Iterable[int] = (),
    *,
    until: float | str | None = None,
    risk: float | None = None,
    time_limit: float | None = 1.0,
    seed: int = 0,
    progress: Progress | None = None,
    workers: int | None = None,
) -> Plan:
    """Plan the steps from `step` on, under the same rules. It is never worse than carrying on.

    result: a plan, or its file. What its likeliest run saw before `step` stays seen.
    positions: where the agents are, in the input's coordinates or as ids; by default, where they should be.
        Give one for each agent, or for each that is not `lost`.
    until: take as many steps as it needs to cover this share of what is left, and not just the rest.
    risk: in place of the plan's own.
    workers: threads to plan with; by default one a core.

    The new plan's step 0 is `step`, and its agents are the rest in their order. Its value and its bound are
    of what was left.
    """
    clock, result = Clock(time_limit), load(result) if isinstance(result, str | os.PathLike) else result
    if (mdp := result.mdp) is None:
        raise ValueError("this plan was saved without its reward: load it in Python and set plan.mdp")
    if mdp.horizon == 1:
        raise ValueError("this plan has one step, so there is no rest of it to plan")
    if isinstance(step, bool) or not isinstance(step, numbers.Integral) or not 0 <= step < mdp.horizon:
        raise ValueError(f"{option('step')} must be a whole number from 0 to {mdp.horizon - 1}, not {step!r}")
    run, agents, notes = likeliest_run(result), _survivors(mdp, lost), list[str]()
    states = run.states[step, agents] if positions is None else locate(mdp, positions, agents, notes)
    now = Situation.of(mdp, run.states, int(step), agents, states)
    rest = rest_of(mdp, run.actions, now)
    if risk is not None:
        rest = with_risk(rest, risk)
    open_ended = result.details.get("minimised") == "horizon" or result.details.get("open_ended", False)
    if until is None and open_ended:
        rest = _with_time_to_get_home(rest, notes)
    if until is None:
        with using(workers):
            new = _no_worse(rest, result.policy.compact(mdp), now, clock, seed, progress)
    else:
        share = Share().convert(until, option("until"), Context())
        new = plan_for_goal(rest, share, "horizon", time_limit, seed, progress, workers=workers)
        new.details["until"] = share
    if until is None and open_ended and (new.summary().share or 1.0) < 1 - 1e-9:
        notes.append(
            f"this keeps to the steps that were left: with {flag('until')} it takes as long as it needs"
        )
    new.details |= {key: result.details[key] for key in _KEPT_DETAILS if key in result.details}
    new.details |= {
        "seed": seed,
        "open_ended": open_ended,
        "notes": _notes(mdp, rest, now) + notes + clock.overrun(),
    }
    new.details["replanned"] = {"step": now.step, "agents": agents.tolist()}
    return new


def _survivors(mdp: TeamMDP, lost: int | Iterable[int]) -> np.ndarray:
    gone = list(lost) if isinstance(lost, Iterable) else [lost]
    for agent in gone:
        if not isinstance(agent, numbers.Integral) or not 0 <= agent < mdp.n_agents:
            raise ValueError(
                f"{option('lost')} takes agents' numbers, from 0 to {mdp.n_agents - 1}, not {agent!r}"
            )
    if not len(agents := np.setdiff1d(np.arange(mdp.n_agents), gone)):
        raise ValueError("every agent is lost, so there is nobody to plan for")
    return agents


def _with_time_to_get_home(rest: TeamMDP, notes: list[str]) -> TeamMDP:
    """A horizon that was only the least that would do is no deadline."""
    ways = MoveGraph.of(rest).least_moves()
    if (needed := int(ways.max(where=ways < FAR, initial=0)) + 1) <= rest.horizon:
        return rest
    if rest.keeps_apart:  # time to let each other by
        needed += 4 * rest.n_agents
    notes.append(f"the way home takes {counted(needed - rest.horizon, 'step')} more than the plan had left")
    return rest.replace(horizon=needed)


def _no_worse(
    rest: TeamMDP, table: np.ndarray, now: Situation, clock: Clock, seed: int, progress: Progress | None
) -> Plan:
    known = None
    with contextlib.suppress(UnresolvedConflictError):  # a fresh plan may yet find room
        if rest.dynamics.same_at_all_steps:
            check_ends(rest, MoveGraph.of(rest).least_moves(), rest.last_steps + 1)
        actions = kept_to_rules(rest, carrying_on(rest, table, now), clock.until((clock.limit or 0) / 3))
        if rest.keeps_apart:
            check_apart(rest, actions)
        worth = _worth(rest, actions, seed)
        known = Plan(Policy(actions), worth.value, np.inf, worth.contributions, rest, worth.stderr)
    try:
        new = plan_from(known, rest, clock, seed, progress)
    except UnresolvedConflictError:
        if known is None:
            raise
        return certified_plan(rest, actions, worth, rest.horizon, "plan", {"stopped": "progress ended"})
    if known is None or new.value > known.value * (1 + 1e-9):
        return new
    # Of equal plans, the one that the agents already have is the better.
    kept = certified_plan(rest, actions, worth, new.upper_bound, "plan", new.details)
    return new if new.score.optimal and not kept.score.optimal else kept


def _worth(rest: TeamMDP, actions: np.ndarray, seed: int) -> Evaluation:
    detections = rest.reward.detection_model()
    if (
        detections is not None
        and walkable(rest)
        and stationary_weights(rest)
        and not rest.dynamics.deterministic
    ):
        return value_under_slip(rest, detections, actions, 0.1, seed + 1)
    return evaluate(rest, Policy(actions), seed=seed + 1)


def _notes(mdp: TeamMDP, rest: TeamMDP, now: Situation) -> list[str]:
    notes = [f"step 0 of this plan is step {now.step:,} of the last"]
    if rest.n_agents < mdp.n_agents:
        notes.append(f"its agents, numbered from 0 again, were {listed(now.agents.tolist(), 20)}")
    before, after = mdp.objective, rest.objective
    if before.once and before.total is not None and after.total is not None:
        seen = before.with_unit(figure(before.total - after.total))
        notes.append(f"{seen} of {before.with_unit(figure(before.total))} is taken as seen, and left out")
    for agent in np.flatnonzero(now.done < now.step):
        notes.append(
            f"agent {agent} is where it was due at step {now.done[agent]:,}, so what came after is not seen"
        )
    if rest.keeps_apart and len(close := conflicts_in(rest, rest.starts[None])):
        one, other = now.agents[close[0, 1:]]
        notes.append(f"agents {one} and {other} are too near each other, and first move apart")
    return notes
