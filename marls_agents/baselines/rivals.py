"""What simple methods get on a plan's own problem: the lawnmower, frontier explorers and greedy choices.

They keep to the homes and the durations. They are let off the separation, which can only favour them: a
simple method that had to give way could jam, and would be a straw man.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from marls_agents.baselines.explorers import Explorers
from marls_agents.baselines.frontier import nearest_frontier
from marls_agents.baselines.lawnmower import lawnmower
from marls_agents.baselines.simple import OneStepGreedy
from marls_agents.constraints.rules import has_deadlines, without_separation
from marls_agents.control.acting import evaluate_controller
from marls_agents.planners.evaluation import Evaluation
from marls_agents.planners.gpo import gpo
from marls_agents.planners.routes.graph import walkable
from marls_agents.planners.routes.problem import RoutingProblem
from marls_agents.planners.routes.visibility import stationary_weights
from marls_agents.planners.routes.walk_search import WalkSearch
from marls_agents.results.plan import Plan
from marls_agents.results.result import Rival, RivalScores
from marls_agents.search import Bracket, smallest_feasible
from marls_agents.search.clock import Clock
from marls_envs import Rules, TeamEnv, TeamMDP, TooLargeError

LAWNMOWER, FRONTIER = "a lawnmower", "frontier explorers"
GREEDY_WALKS, GREEDY_STEPS, GREEDY_SITES = "greedy routes", "one-step greedy", "greedy placement"

_SECONDS = 2.0
"""For each rival that is simulated. The cost is estimated, and not timed, so that a report repeats."""

_MOST_EPISODES = 200
_MOST_GREEDY_PAIRS = 1_000_000_000
_TIE_BREAKS = 10
"""Episodes enough where only ties are random."""

_HOPELESS = 10
"""Times the plan's steps, past which a rival is said not to reach the goal."""

_WalkMethod = Callable[[np.ndarray], float]
"""Gives its value within the limits (K,) on the walks' lengths."""


def rivals_of(plan: Plan) -> RivalScores | None:
    """Score the rivals that suit a plan. None if the reward is missing, or if none is cheap enough to run."""
    if (ruled := plan.mdp) is None:
        return None
    mdp = without_separation(ruled)
    seed, units = plan.seed, plan.objective
    fixed_walks = walkable(mdp) and stationary_weights(mdp) and mdp.dynamics.deterministic
    in_steps = fixed_walks and plan.minimised == "horizon" and not has_deadlines(mdp)
    try:
        if in_steps:
            rivals = _steps_to_goal(mdp, _goal(plan), seed)
        elif mdp.horizon == 1:
            if mdp.n_actions * (mdp.reward.n_items or 1) > _MOST_GREEDY_PAIRS:
                return None
            greedy = gpo(mdp, seed=seed).summary()
            name = GREEDY_SITES if greedy.sites else GREEDY_STEPS
            rivals = [Rival(name, greedy.score.value, greedy.score.stderr)]
        else:
            rivals = [
                Rival(name, float(units.amount(x.value)), units.difference(x.stderr))
                for name, x in _evaluations(mdp, fixed_walks, seed).items()
            ]
            # A distance that is converted from a reward can be lost in the rounding.
            rivals = [rival for rival in rivals if not 0 < rival.amount < 1e4 * units.rounding]
    except TooLargeError:
        return None
    rivals.sort(key=lambda rival: rival.amount, reverse=not (in_steps or units.minimise))
    return RivalScores(rivals, in_steps, ruled.keeps_apart) if rivals else None


def _evaluations(mdp: TeamMDP, fixed_walks: bool, seed: int) -> dict[str, Evaluation]:
    steps, found = mdp.horizon * mdp.n_agents, {}
    if fixed_walks:
        for name, value in _walk_methods(mdp, RoutingProblem.of(mdp), seed).items():
            found[name] = Evaluation(value(mdp.last_steps + 1), 0.0, np.empty(0))
    elif walkable(mdp) and _on_grid(mdp) and steps * (1e-4 + 2e-8 * mdp.n_states) < _SECONDS:
        swept = lawnmower(mdp, seed)
        found[LAWNMOWER] = Evaluation(swept.value, swept.stderr, swept.contributions)
    if walkable(mdp) and (episodes := _episodes(0.0, _exploring_seconds(mdp, mdp.horizon))):
        found[FRONTIER] = nearest_frontier(mdp, min(episodes, _TIE_BREAKS) if fixed_walks else episodes, seed)
    if not found and (episodes := _episodes(8e-4 * steps, steps * _greedy_seconds(mdp))):
        found[GREEDY_STEPS] = evaluate_controller(mdp, OneStepGreedy(TeamEnv(mdp), seed).act, episodes, seed)
    return found


def _episodes(fixed: float, each: float) -> int:
    """How many fit in the time; 0 if too few do to give a standard error."""
    count = int(min(_SECONDS / each, _MOST_EPISODES))
    return count if count >= 2 and fixed <= 2 * _SECONDS else 0


def _exploring_seconds(mdp: TeamMDP, horizon: int) -> float:
    return horizon * (1e-4 + 2e-9 * mdp.n_agents * mdp.n_states + 1e-9 * (mdp.reward.n_items or 0))


def _greedy_seconds(mdp: TeamMDP) -> float:
    """For one agent's choice in one episode: each next state is valued with the whole team."""
    table = mdp.reward.item_table()
    in_view = 500 if table is None else len(table.levels.data) / max(len(table.levels.indptr) - 1, 1)
    memory = (mdp.reward.n_items or 1) if mdp.reward.is_cumulative else 0
    return mdp.n_actions * (1e-6 + 3e-9 * (mdp.n_agents * in_view + memory))


def _on_grid(mdp: TeamMDP) -> bool:
    return mdp.scene is not None and mdp.scene.cells is not None


def _walk_methods(mdp: TeamMDP, problem: RoutingProblem, seed: int) -> dict[str, _WalkMethod]:
    """The lawnmower and greedy walks, without the tables that a whole plan needs."""

    def value(limits: np.ndarray, sweep: bool = False) -> float:
        search = WalkSearch(replace(problem, limits=limits), Clock(None), np.random.default_rng(seed))
        sweeps = search.sweeps() if sweep else ()
        return max((found.value for found in sweeps), default=search.best.value)

    return ({LAWNMOWER: partial(value, sweep=True)} if _on_grid(mdp) else {}) | {GREEDY_WALKS: value}


def _goal(plan: Plan) -> float:
    """In reward. The plan may have overshot the share that was asked for, and a rival need not."""
    asked = (plan.until or 1.0) * plan.objective.reward(plan.summary().total_in_sight or math.inf)
    return min(asked, plan.value) * (1 - 1e-9)


def _steps_to_goal(mdp: TeamMDP, goal: float, seed: int) -> list[Rival]:
    problem, most = RoutingProblem.of(mdp), _HOPELESS * mdp.horizon
    homes, methods = problem.to_end, _walk_methods(mdp, problem, seed)
    least = int(homes[range(mdp.n_agents), mdp.starts].max()) + 1
    rivals = [Rival(name, _fewest_steps(value, goal, mdp, least, most)) for name, value in methods.items()]
    if _exploring_seconds(mdp, 2 * mdp.horizon) < _SECONDS:
        rivals.append(Rival(FRONTIER, _explored_in(mdp, goal, homes, most, seed)))
    return rivals


def _fewest_steps(value: _WalkMethod, goal: float, mdp: TeamMDP, least: int, most: int) -> float:
    """To the step, or on a long mission to 0.5%. Infinite if `most` are too few."""
    reaches = cache(lambda steps: value(np.full(mdp.n_agents, steps)) >= goal)

    def attempt(steps: int) -> Generator[None, None, int | None]:
        yield
        return steps if reaches(steps) else None

    bracket = Bracket(least - 1, mdp.horizon)
    if not reaches(mdp.horizon):
        bracket = Bracket(mdp.horizon - 1, most + 1, confirmed=False)
    for _ in smallest_feasible(attempt, bracket, tolerance=1 / 201):  # 0.5% of the lower end
        pass
    return bracket.enough if bracket.confirmed else math.inf


def _explored_in(mdp: TeamMDP, goal: float, homes: np.ndarray, most: int, seed: int) -> float:
    """One run, in which each explorer turns for home after its own last find."""
    free = mdp.replace(horizon=2, rules=Rules())  # nothing changes by step, so step 0 serves for all
    detections = free.reward.detection_model()
    assert detections is not None
    explorers = Explorers(free, detections, True, np.random.default_rng(seed))
    agents = np.arange(mdp.n_agents)
    back = homes[agents, mdp.starts]
    for step in range(most):
        states, before = explorers.states, explorers.earned.copy()
        explorers.step(0)
        back = np.where(explorers.earned > before, step + homes[agents, states], back)
        if explorers.earned.sum() >= goal:
            return int(back.max()) + 1
    return math.inf
