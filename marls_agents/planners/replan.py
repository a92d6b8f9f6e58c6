"""A new plan for the rest of a mission, from where the agents really are.

Unless flight time counts, it is never worse than carrying on, which is to rejoin the old routes and change
them only as far as the rules demand. What the old plan's likeliest run saw stays seen, but an agent that is
over two moves behind on its own route has not seen the part in between. Agents that are too near each other
get a few steps to part. One whose own time is up stays an obstacle, and senses only at step 0.
"""

from __future__ import annotations

import contextlib
import numbers
import os
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from marls_agents.constraints.rules import end_states, has_deadlines, step_limits, with_risk, with_step_limit
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError, check_apart
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate
from marls_agents.planners.flight import flight_left, plan_flights
from marls_agents.planners.goal import plan_for_goal
from marls_agents.planners.keeping import kept_to_rules
from marls_agents.planners.plan import plan_from
from marls_agents.planners.rest import Situation, carrying_on, rest_of
from marls_agents.planners.routes.graph import MoveGraph, walkable
from marls_agents.planners.routes.tables import check_ends
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.sampling import value_under_slip
from marls_agents.planners.until import GoalNotReachedError
from marls_agents.policy import Policy
from marls_agents.results.hidden import HiddenResult
from marls_agents.results.plan import Plan, load
from marls_agents.results.runs import likeliest_run
from marls_agents.results.siting_plan import SitingPlan
from marls_agents.results.survey_plan import NOT_APART, SurveyPlan
from marls_agents.search import Progress
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP
from marls_envs.common.errors import recorded_warnings, warn
from marls_envs.common.files import PathLike
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.common.number_format import figure
from marls_envs.common.spelling import flag, option
from marls_envs.common.wording import counted, listed
from marls_envs.model.conflicts import conflicts_in
from marls_envs.model.reach import FAR
from marls_envs.options.types import Context, Share
from marls_envs.tasks.locating import locate

_KEPT_DETAILS = "inputs", "version", "altitude"
_FOR_GOAL = 0.6  # of the time limit, if a battery may rule it out; the rest is for the best plan that fits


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
    """Plan the steps from `step` on, under the same rules. In steps, it is never worse than carrying on.

    result: a plan, or its file. What its likeliest run saw before `step` stays seen.
    positions: where the agents are, in the input's coordinates or as ids; by default, where they should be.
        Give one for each agent, or for each that is not `lost`, in the order of their numbers.
    lost: the numbers of agents that are out. The rest keep theirs, which are the new plan's `agent_numbers`.
    until: take as many steps as it needs to cover this share of what is left, and not just the rest.
        A `duration` still holds: if the goal does not fit in it, the best plan that does has a warning.
    risk: in place of the plan's own.
    workers: threads to plan with; by default one a core.

    The new plan's step 0 is `step`, and its arrays hold the agents that are left, in their order. Its value
    and its bound are of what was left.

    In a survey, `step` is the seconds since the start, and drones in the air first finish their sorties.
    """
    clock, result = Clock(time_limit), load(result) if isinstance(result, str | os.PathLike) else result
    share = None if until is None else Share().convert(until, option("until"), Context())
    if isinstance(result, SurveyPlan):
        if positions is not None or risk is not None:
            unused = option("risk" if positions is None else "positions")
            raise ValueError(f"{unused} has no effect on a survey, whose sorties all begin on their pads")
        return cast(Plan, _survey(result, step, lost, share, clock, seed, progress))
    check_has_rest(result)
    if (mdp := result.mdp) is None:
        raise ValueError("this plan was saved without its reward: load it in Python and set plan.mdp")
    if mdp.horizon == 1:
        raise ValueError("this plan has one step, so there is no rest of it to plan")
    if isinstance(step, bool) or not isinstance(step, numbers.Integral) or not 0 <= step < mdp.horizon:
        raise ValueError(f"{option('step')} must be a whole number from 0 to {mdp.horizon - 1}, not {step!r}")
    mdp = mdp.replace()
    mdp.origin = {"lost": result.lost}
    run, agents, notes = likeliest_run(result), _survivors(mdp.agent_numbers, result.lost, lost), list[str]()
    with recorded_warnings() as warnings:
        states = run.states[step, agents] if positions is None else locate(mdp, positions, agents, notes)
        now = Situation.of(mdp, run.states, int(step), agents, states)
        rest = rest_of(mdp, run.actions, now)
        for agent in agents[end_states(rest) != end_states(mdp)[agents]]:
            warn(f"agent {mdp.agent_numbers[agent]} has no time left, and stays where it is, away from home")
    gone = np.delete(mdp.agent_numbers, agents).tolist()
    rest.origin = _time_left(result, now.step) | {"lost": sorted(result.lost + gone)}
    rest.origin |= {"warnings": list(dict.fromkeys(result.warnings + warnings))}
    rest.origin |= flight_left(result, now.step, agents)
    if risk is not None:
        rest = with_risk(rest, risk)
    open_ended, table = result.open_ended, result.policy.compact(mdp)
    if rest.origin["battery"] and (until is not None or open_ended):
        rest = with_step_limit(rest, rest.origin["steps_allowed"])
    if until is None and open_ended:
        rest = _with_time_to_get_home(rest, notes)
    with using(workers):
        new = None if share is None else _reaching(rest, share, clock, seed, progress)
        if new and (flight := new.summary().flight) and flight.overruns.max() > 0:
            new = None
        if new is None and share is not None:  # an agent without a deadline has a limit near MAX_HORIZON
            limits = step_limits(rest)
            rest = rest.replace(horizon=int(np.where(limits < MAX_HORIZON // 2, limits, rest.horizon).max()))
        if new is None and result.flight.get("durations"):
            new = plan_flights(
                lambda team, limit: _no_worse(team, table, now, Clock(limit), seed, progress),
                rest,
                clock.remaining,
            )
        new = new or _no_worse(rest, table, now, clock, seed, progress)
    if share is not None:
        new.until = share
    if until is None and open_ended and (new.summary().share or 1.0) < 1 - 1e-9:
        notes.append(
            f"this keeps to the steps that were left: with {flag('until')} it takes as long as it needs"
        )
    new.details |= {key: result.details[key] for key in _KEPT_DETAILS if key in result.details}
    new.notes, new.seed = _notes(mdp, rest, now) + notes + clock.overrun(), seed
    new.details |= {"open_ended": open_ended, "replanned": {"step": now.step, "agents": agents.tolist()}}
    for message in (new.summary().warnings or [])[len(new.warnings) :]:
        warn(message)
    return new


def _time_left(result: Plan, step: int) -> dict[str, Any]:
    """The steps that the first plan allows from `step` on, if it had a limit, and whether it is a battery.

    Older files hold a duration only in their command, and an older replan may be past it already.
    """
    details = result.details
    allowed = 0 if result.overruns else None if result.open_ended else result.policy.shape[1]
    allowed = details.get("steps_allowed", allowed)
    battery = details.get("battery", flag("duration") in (details.get("command") or "").split())
    return {"battery": battery, "steps_allowed": None if allowed is None else allowed - step}


def _reaching(rest: TeamMDP, share: float, clock: Clock, seed: int, progress: Progress | None) -> Plan | None:
    """The quickest plan for the goal, or None if none is found that fits the batteries."""
    if not has_deadlines(rest):
        return plan_for_goal(rest, share, "horizon", clock.limit, seed, progress)
    with contextlib.suppress(GoalNotReachedError, UnresolvedConflictError):
        return plan_for_goal(rest, share, "horizon", clock.limit and _FOR_GOAL * clock.limit, seed, progress)
    return None


def _survey(
    old: SurveyPlan,
    step: int,
    lost: int | Iterable[int],
    share: float | None,
    clock: Clock,
    seed: int,
    progress: Progress | None,
) -> SurveyPlan:
    from marls_agents.planners.survey.rest import replan_survey  # PyVRP is slow to import

    agents = _survivors(old.agent_numbers, old.lost, lost).tolist()
    with recorded_warnings() as warnings:
        new = replan_survey(old, step, agents, share, clock.remaining, seed, progress)
    new.details |= {key: old.details[key] for key in _KEPT_DETAILS if key in old.details}
    new.lost = sorted(old.lost + np.delete(old.agent_numbers, agents).tolist())
    warnings = [each for each in old.warnings if each != NOT_APART] + warnings
    new.warnings, new.notes, new.seed = list(dict.fromkeys(warnings)), clock.overrun(), seed
    return new


def _survivors(known: list[int], lost_before: list[int], lost: int | Iterable[int]) -> np.ndarray:
    gone = list(lost) if isinstance(lost, Iterable) else [lost]
    choices = f"which are still {listed(known, 20)}" if lost_before else f"from 0 to {known[-1]}"
    for agent in gone:
        if not isinstance(agent, numbers.Integral) or agent not in known:
            raise ValueError(f"{option('lost')} takes agents' numbers, {choices}, not {agent!r}")
    if not len(agents := np.flatnonzero(~np.isin(known, gone))):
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
    known, table = None, table[:, : now.step + rest.horizon]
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
    if rest.origin["lost"]:
        notes.append(f"the agents that are left keep their numbers: {listed(rest.agent_numbers, 20)}")
    before, after = mdp.objective, rest.objective
    if before.once and before.total is not None and after.total is not None:
        seen = before.with_unit(figure(before.total - after.total))
        notes.append(f"{seen} of {before.with_unit(figure(before.total))} is taken as seen, and left out")
    for agent in np.flatnonzero(now.done < now.step):
        due = f"agent {mdp.agent_numbers[agent]} is where it was due at step {now.done[agent]:,}"
        notes.append(f"{due}, so what came after is not seen")
    if rest.keeps_apart and len(close := conflicts_in(rest, rest.starts[None])):
        one, other = np.take(rest.agent_numbers, close[0, 1:])
        notes.append(f"agents {one} and {other} are too near each other, and first move apart")
    return notes


def check_has_rest(result: object) -> None:
    if isinstance(result, SitingPlan):
        raise ValueError(f"these sites do not move: plan again with them as {option('existing')}")
    if isinstance(result, HiddenResult):
        raise ValueError("this result holds no beliefs to go on from, so there is no rest of it to plan")
