"""Reaching a share of what can be covered, with as few steps or agents as can be found."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from marls_agents.constraints.rules import step_limits
from marls_agents.planners.bounds.least import least_agents, least_steps
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import evaluate
from marls_agents.planners.facility.fewest import fewest_sites
from marls_agents.planners.gpo import gpo
from marls_agents.planners.plan import plan
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.until import GoalNotReachedError, Minimised, plan_until
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search import Bracket, Progress, Search, run, smallest_feasible
from marls_agents.search.clock import Clock
from marls_agents.search.cores import using
from marls_envs import TeamMDP, TooLargeError
from marls_envs.common.errors import warn
from marls_envs.common.limits import MAX_AGENTS
from marls_envs.common.number_format import percent
from marls_envs.common.spelling import option
from marls_envs.common.validation import checked_number
from marls_envs.common.wording import counted
from marls_envs.model.objective import Z_99
from marls_envs.model.reach import weights_in_sight


@dataclass(frozen=True)
class TrialParams:
    """For the search by whole plans, where moves can slip or detection can fail."""

    trials: int = 7
    """About how many plans it takes to bracket and bisect. Each gets that part of a time limit."""
    tolerance: float = 0.02
    hopeless: int = 100
    """Times the least possible number, past which it gives up."""
    proving: float = 0.1
    """The lower bound's share of a time limit, or of 10 s."""


PARAMS = TrialParams()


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
    clock = Clock(time_limit)
    with using(workers):
        search = _TrialSearch(mdp, share, minimise, clock, seed)
        result, stopped = run(search, clock, progress)
    return replace(
        result, details={"stopped": stopped, "minimised": minimise, "least_possible": search.least}
    )


def _with_fewest_sites(mdp: TeamMDP, share: float, time_limit: float | None, seed: int) -> Plan:
    found = fewest_sites(mdp, share, time_limit, seed)
    if not len(found.sites):
        raise ValueError(f"the existing facilities already cover {percent(share)} of what can be covered")
    team = mdp.subteam([0] * len(found.sites))
    actions = blank_actions(team.sizes)
    actions[:, 0, team.starts[0]] = found.sites
    details: dict = {"stopped": found.stopped, "minimised": "agents", "least_possible": found.least_possible}
    assert mdp.scene is not None
    units, nearest = mdp.objective, np.min(mdp.scene.distance, axis=0)
    if beyond := np.average(units.levels(nearest) == 0, weights=units.demand):
        message = f"{percent(beyond, math.ceil)} of the weight is beyond every site: the goal leaves it out"
        details["warnings"] = [*mdp.origin.get("warnings", ()), message]
        warn(message)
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


class _TrialSearch(Search[Plan]):
    """Plans for more and more steps or agents until the expected value meets the goal, and then bisects."""

    stage = "trying"

    def __init__(self, mdp: TeamMDP, share: float, minimise: Minimised, clock: Clock, seed: int) -> None:
        weights = weights_in_sight(mdp)
        if weights is None or not stationary_weights(mdp):
            raise ValueError(f"{option('until')} needs weights and moves that are the same at every step")
        if share == 1:
            raise ValueError(
                "where moves can slip or detection can fail, no plan is sure of everything: "
                f"give {option('until', '99%')}, or leave out {option('slip')} and {option('detection')}"
            )
        self._mdp, self._share, self._steps, self._clock, self._seed = (
            mdp,
            share,
            minimise == "horizon",
            clock,
            seed,
        )
        self._goal = share * float(weights[0].sum()) / mdp.reward.scale
        proving = PARAMS.proving * (10 if clock.limit is None else clock.limit)
        if (least := (least_steps if self._steps else least_agents)(mdp, self._goal, proving)) is None:
            raise self._failure("there is no")
        self.least = self._count = least
        most = int(step_limits(mdp).max()) if self._steps else mdp.n_agents
        self._bracket = Bracket(least - 1, min(max(most, least), PARAMS.hopeless * least) + 1, False)
        self._best: Plan | None = None

    @property
    def status(self) -> str:
        return counted(self._count, "step" if self._steps else "agent")

    def steps(self) -> Generator[float, None, None]:
        for _ in smallest_feasible(self._attempt, self._bracket, PARAMS.tolerance):
            if self._best and not self._clock.allows((self._clock.limit or 0) / PARAMS.trials):
                self.out_of_time = True
                return
            yield 0.0
        if self._best is None:
            raise self._failure("found no")

    def finish(self) -> Plan:
        if self._best is None:
            raise KeyboardInterrupt
        return self._best

    def is_optimal(self, answer: Plan) -> bool:
        return self._bracket.enough == self.least

    def _attempt(self, count: int) -> Generator[None, None, int | None]:
        self._count, mdp, limit = count, self._mdp, self._clock.limit
        yield
        problem = mdp.replace(horizon=count) if self._steps else mdp.subteam(range(count))
        trial = plan(problem, limit and limit / PARAMS.trials, self._seed)
        if reached := trial.value - Z_99 * trial.stderr >= self._goal:
            self._best = trial
        if trial.stopped == "interrupted":
            raise KeyboardInterrupt
        if trial.upper_bound < self._goal and not mdp.rules:  # then no fewer can reach it either
            self.least = count + 1
        return count if reached else None

    def _failure(self, verdict: str) -> ValueError:
        longer = (
            f" or {option('time_limit')}" if verdict == "found no" and self._clock.limit is not None else ""
        )
        return GoalNotReachedError(
            f"{verdict} plan that covers {percent(self._share)} of what can be seen, on average: lower "
            f"{option('until')}, or raise {option('agents' if self._steps else 'horizon')}{longer}"
        )
