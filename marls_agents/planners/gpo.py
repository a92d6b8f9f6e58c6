"""Greedy Policy Optimization: Algorithm 1 of Chen, Qian, Xing, Zhou and Crawford (arXiv 2603.06810).

    line 1        `sample_count`
    2, 20         `greedy_team`
    3-4, 10-16    `sweeps.backward_induction`, called by `StepwiseResponder.respond`
    5-9           `SampledMarginals.gains`, which calls `Reward.mean_gains`
    17-19         `TrajectoryResponder.member`

Exact marginals replace lines 1, 8 and 17-19, which is the algorithm at epsilon = 0.
"""

from __future__ import annotations

import math

import numpy as np

from marls_agents.dp.sweeps import NEGLIGIBLE
from marls_agents.planners.best_response.choice import default_responder, exact_responder
from marls_agents.planners.best_response.cumulative import SampledCumulativeResponder
from marls_agents.planners.best_response.responders import (
    Responder,
    Response,
    StepwiseResponder,
    TrajectoryResponder,
)
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.bounds.prices import PriceSearch, marginal_bound
from marls_agents.planners.certificate import certified_plan
from marls_agents.planners.evaluation import Evaluation, evaluate, evaluate_team, fineness
from marls_agents.planners.keeping import resolve_conflicts
from marls_agents.planners.site_plan import site_problem, sites_plan
from marls_agents.policy import Policy, blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search import Progress
from marls_envs import TeamMDP
from marls_envs.common.limits import checked_count
from marls_envs.common.validation import checked_number
from marls_envs.model.reward import Effect

MOST_SAMPLES = 100_000_000
_FIRST_BOUND_ITERATIONS = 20
_FIRST_BOUND_EFFORT = 0.02
"""Estimated seconds, past which an iteration on a pay-once bound is left to `plan`."""


def gpo(
    mdp: TeamMDP,
    epsilon: float | None = None,
    delta: float = 0.05,
    samples: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Plan:
    """Plan the agents one by one, each for what it adds to those before it.

    With `epsilon`, marginal rewards come from sampled trajectories, and V >= V*/2 - epsilon K H with
    probability 1 - delta. `samples` sets their number directly. With neither, or epsilon = 0, they
    are exact where the reward allows. Cumulative rewards are outside the guarantee, and so are
    plans that must keep apart or keep to a risk.
    """
    count = sample_count(mdp, epsilon, delta, samples)
    # Nothing is random in one step, so samples would all agree.
    if (sites := site_problem(mdp)) is not None:
        return sites_plan(mdp, sites, *sites.greedy_with_bound())
    return greedy_plan(mdp, count, seed, progress)[0]


def greedy_plan(
    mdp: TeamMDP, count: int | None = None, seed: int | None = None, progress: Progress | None = None
) -> tuple[Plan, float | None]:
    """GPO's plan from `count` trajectories, and the price of a conflict if its agents must keep apart."""
    rng = np.random.default_rng(seed)
    scorer, actions, team, worth = _greedy(mdp, count, NEGLIGIBLE, rng, seed, progress)
    if scorer is not None and (finer := fineness(mdp, worth.value)) < 1:
        scorer, actions, team, worth = _greedy(mdp, count, NEGLIGIBLE * finer, rng, seed, progress)
    conflict_price = None
    if mdp.keeps_apart:
        responder = scorer or default_responder(mdp, rng)
        actions, conflict_price = resolve_conflicts(mdp, actions, responder=responder, strict=True)
        worth = evaluate(mdp, Policy(actions), seed=seed if seed is None else seed + 1)
    if isinstance(scorer, StepwiseResponder):
        around = team if mdp.n_agents > 1 else []  # one agent's best response to nobody is the optimum
        bound = marginal_bound(mdp, scorer.marginals, around)
    elif mdp.reward.is_cumulative:
        once = PayOnceBound(mdp, _FIRST_BOUND_EFFORT)
        for _ in range(_FIRST_BOUND_ITERATIONS if once.effort < _FIRST_BOUND_EFFORT else 0):
            once.iterate()
        bound = once.bound
    else:
        search = PriceSearch(mdp, list(actions), rng, thorough=False)
        for _ in range(_FIRST_BOUND_ITERATIONS):
            search.iterate()
        bound = search.bound
    result = certified_plan(mdp, actions, worth, min(bound, mdp.horizon), "gpo", {"samples": count})
    return result, conflict_price


def _greedy(
    mdp: TeamMDP,
    count: int | None,
    floor: float,
    rng: np.random.Generator,
    seed: int | None,
    progress: Progress | None,
) -> tuple[Responder | None, np.ndarray, list[Effect], Evaluation]:
    """The exact responder if there is one, and the greedy team's actions, effects and value."""
    scorer = exact_responder(mdp, floor)
    if count is None:
        responder = scorer or default_responder(mdp, rng)
    else:
        responder = _sampling_responder(mdp, count, rng)
    actions = blank_actions(mdp.sizes)
    team = [member.effect for member in greedy_team(responder, actions, progress)]
    if scorer is None or mdp.reward.is_cumulative:
        return scorer, actions, team, evaluate(mdp, Policy(actions), seed=seed if seed is None else seed + 1)
    if scorer is not responder:
        team = [scorer.member(*each).effect for each in enumerate(actions)]
    return scorer, actions, team, evaluate_team(scorer, team)


def sample_count(mdp: TeamMDP, epsilon: float | None, delta: float, samples: int | None) -> int | None:
    """N = log(2 K S A H / delta) / (2 epsilon^2), rounded up; None for exact marginals."""
    if not 0 < checked_number(delta, "delta") < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1, not {delta}")
    if samples is not None:
        if epsilon is not None:
            raise ValueError("give epsilon or samples, not both: each sets the number of trajectories")
        return checked_count(samples, "samples", MOST_SAMPLES)
    if epsilon is None or checked_number(epsilon, "epsilon", low=0) == 0:
        return None
    count = math.log(2 * math.prod(mdp.sizes) / delta) / (2 * max(epsilon, 1e-12) ** 2)
    return checked_count(math.ceil(count), "the number of trajectories", MOST_SAMPLES, "raise epsilon")


def greedy_team(
    responder: Responder, actions: np.ndarray, progress: Progress | None = None
) -> list[Response]:
    """The outer loop of the algorithm. It fills `actions` (K, H, S)."""
    team: list[Response] = []
    for agent in range(len(actions)):
        if progress:
            progress("greedy", agent / len(actions), f"agent {agent + 1} of {len(actions)}")
        actions[agent], effect = responder.respond(agent, [member.effect for member in team])
        team.append(Response(actions[agent], effect))
    return team


def _sampling_responder(mdp: TeamMDP, count: int, rng: np.random.Generator) -> Responder:
    detections = mdp.reward.detection_model()
    if detections is None:
        return TrajectoryResponder(mdp, count, rng)
    return SampledCumulativeResponder(mdp, detections, count, rng)
