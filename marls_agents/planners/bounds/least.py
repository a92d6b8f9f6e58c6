"""Proved lower bounds on the steps, or the agents, that a pay-once reward needs to reach a goal.

A horizon or a team is too small if a bound on its value falls short of the goal. Where moves and sensors are
certain, a grid's parity and `dead_ends` take away more moves. The agents may still share out the map in
fractions, so these bounds are loose in large mazes.
"""

from __future__ import annotations

import bisect

from marls_agents.planners.bounds.dead_ends import wasted_moves
from marls_agents.planners.bounds.pay_once import MemorySearch
from marls_agents.planners.bounds.relaxed_problem import RelaxedProblem
from marls_envs import TeamMDP
from marls_envs.common.limits import MAX_HORIZON
from marls_envs.common.validation import checked_number


def least_steps(mdp: TeamMDP, goal: float, budget: float = 2.0, reached: int | None = None) -> int | None:
    """No horizon below this lets a policy that keeps to `mdp.rules` earn `goal`, in reward.

    It may exceed `mdp.horizon`, unless moves or weights change by step. None proves that no horizon will do.
    budget: estimated seconds for the priced bounds; with 0 it only counts.
    reached: a horizon that is known to be enough, at which the search can stop.
    """
    goal = _lowered(goal)
    problem = RelaxedProblem(mdp)
    longest = MAX_HORIZON if problem.stationary and mdp.dynamics.same_at_all_steps else mdp.horizon
    search = MemorySearch(problem, 1, budget, longest)
    wasted = _wasted(problem, goal, longest)
    horizons = range(problem.way_home + 1, min(reached or longest, longest) + 1)
    too_few = bisect.bisect_left(horizons, True, key=lambda each: search.counted(each, wasted) >= goal)
    if too_few == len(horizons):
        return None
    least = horizons[too_few]
    search.extend(least)
    while least < (reached or longest + 1) and search.spent < budget and not search.done:
        search.iterate()
        if search.bound >= goal:
            continue
        # The prices that rule out one horizon often rule out many more.
        least += 1
        stride = 1
        while stride and least <= horizons[-1]:
            trial = min(least + stride - 1, horizons[-1])
            search.extend(trial)
            if search.retry() < goal:
                least = trial + 1
                stride *= 2
            else:
                stride //= 4
        if least > horizons[-1]:
            return None
        search.extend(least)
    return least


def least_agents(mdp: TeamMDP, goal: float, budget: float = 2.0, reached: int | None = None) -> int | None:
    """No fewer of the first agents of `mdp` can earn `goal` within its horizon, and keep to its rules.

    None proves that all of them together cannot. `budget` and `reached` are as in `least_steps`.
    """
    goal = _lowered(goal)
    counts = range(1, (reached or mdp.n_agents) + 1)

    def may_do(count: int, effort: float) -> bool:
        problem = RelaxedProblem(mdp, count)
        search = MemorySearch(problem, mdp.horizon, effort)
        if search.counted(mdp.horizon, _wasted(problem, goal, mdp.horizon)) < goal:
            return False
        while search.bound >= goal and search.spent < effort and not search.done and count != reached:
            search.iterate()
        return search.bound >= goal

    if not RelaxedProblem(
        mdp, 1
    ).stationary:  # one more agent can then earn less, by finding things too early
        return next((count for count in counts if may_do(count, budget / len(counts))), None)
    too_few = bisect.bisect_left(counts, True, key=lambda count: may_do(count, 0.0))
    if too_few < len(counts) and not may_do(counts[too_few], budget / 2):  # counting is usually right
        share = budget / 2 / (len(counts) - too_few).bit_length()
        too_few = bisect.bisect_left(counts, True, too_few + 1, key=lambda count: may_do(count, share))
    return counts[too_few] if too_few < len(counts) else None


def _lowered(goal: float) -> float:
    """So that a goal which is itself a rounded sum, such as all the weight, stays within reach."""
    return checked_number(goal, "goal", low=0) * (1 - 1e-12)


def _wasted(problem: RelaxedProblem, goal: float, horizon: int) -> int:
    """The moves that dead ends waste, to see each item without which the goal is out of reach."""
    worth = problem.worth(horizon)
    spare = (problem.opening + worth.sum()) * (1 + 1e-11) - goal
    return wasted_moves(problem, worth > max(spare, 0))
