"""Upper bounds on the mean return of any controller that keeps the rules.

Mapping. Whatever a controller does is a policy on the true map, so the bound with the map known holds. If
detection can fail, a robot may look again where it has missed, so the bound takes detection to be sure.

Targets that pay at every step. Tell the team the targets' whole paths, but pay it at each step on the
forecast from their states a step before. A real controller chooses before the targets move, so this pays it
on average what the truth does. For each set of paths that is a problem of coverage, with its own bound. Their
mean is sampled, and raised to a limit that holds with 99% confidence whatever the law of the samples.

Targets that pay once have `search_bound`, where nothing is sampled. Those with different priors are each
given the whole team.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from marls_agents.constraints.rules import is_chance_constrained, without_ends, without_separation
from marls_agents.planners.bounds.prices import PriceSearch, raised
from marls_agents.planners.hidden.known_models import paid_for, without_misses, without_slips
from marls_agents.planners.hidden.search_bound import SearchBound
from marls_agents.planners.plan import plan
from marls_agents.policy import blank_actions
from marls_agents.results.plan import Plan
from marls_agents.search.clock import Clock
from marls_envs import TeamMDP
from marls_envs.model.hidden.briefing import Targets
from marls_envs.model.hidden.motion import next_target_states
from marls_envs.model.hidden.problem import HiddenProblem

CONFIDENCE = 0.99


@dataclass(frozen=True)
class CeilingParams:
    """effort: estimated seconds, if there is no time limit. samples: the most sets of paths."""

    effort: float = 12.0
    samples: int = 400
    price_iterations: int = 36
    search_iterations: int = 150


PARAMS = CeilingParams()


class Ceiling(NamedTuple):
    """A bound, in the problem's reward.

    samples: the random paths of the targets that it rests on. If there are any, it has a `CONFIDENCE`.
    revealed: in mapping, the value of a plan that knows the map.
    """

    bound: float
    samples: int = 0
    revealed: float | None = None


def ceiling(
    problem: HiddenProblem, time_limit: float | None = None, seed: int = 0, effort: float = PARAMS.effort
) -> Ceiling:
    """Without a time limit, one seed always gives one bound, in about `effort` seconds at most."""
    mdp, targets, clock = problem.mdp, problem.targets, Clock(time_limit)
    if targets is None:
        sure = problem.detection.min() == 1  # a robot can look again where it has missed, and a plan cannot
        best = _planned(mdp, time_limit and time_limit / (2 - sure), seed)
        bound = (best if sure else _planned(without_misses(mdp), clock.remaining, seed)).upper_bound
        unit = mdp.reward.scale / problem.scale
        return Ceiling(bound * unit, 0, best.value * unit)
    if not targets.cumulative:
        return _for_tracking(problem, targets, clock, seed, effort)
    if targets.stand_still and len(targets.priors) == 1:
        sure_moves = without_ends(without_slips(problem)) if is_chance_constrained(mdp) else mdp
        return Ceiling(_planned(without_separation(sure_moves), time_limit, seed).upper_bound)
    bounds = np.ones(
        len(targets.priors)
    )  # once one is found the team may turn to another, so each has all of it
    for index, prior in enumerate(targets.priors):
        if _has_time(clock, effort):
            search, share = SearchBound(problem, targets.first_states(prior)), (index + 1) / len(bounds)
            for _ in islice(search.steps(), PARAMS.search_iterations):
                clock.charge(search.effort)
                if not _has_time(clock, effort, share):
                    break
            bounds[index] = search.bound
    return Ceiling(float(bounds.mean()))


def _planned(mdp: TeamMDP, time_limit: float | None, seed: int) -> Plan:
    result = plan(mdp, time_limit, seed)
    if result.stopped == "interrupted":
        raise KeyboardInterrupt
    return result


def _has_time(clock: Clock, effort: float, share: float = 1.0) -> bool:
    return clock.spent < share * (effort if clock.limit is None else clock.limit)


def _for_tracking(
    problem: HiddenProblem, targets: Targets, clock: Clock, seed: int, effort: float
) -> Ceiling:
    """The team is told the targets' whole paths, but is paid on the forecast from the step before.

    A controller chooses before the targets move, so on average the forecast pays it what the truth does.
    Under slip it may take more risk on some paths than on others, so then the ends are dropped.
    """
    mdp = without_ends(problem.mdp) if is_chance_constrained(problem.mdp) else problem.mdp
    rng = np.random.default_rng(seed)
    bounds = (
        _clairvoyant(paid_for(mdp, problem, each), rng) for each in _forecasts(targets, mdp.horizon, rng)
    )
    seconds = PARAMS.price_iterations * (3e-4 + 1.2e-8 * mdp.horizon * mdp.n_states * len(mdp.alike_agents()))
    if clock.remaining is not None:  # the number of samples must not depend on them, so two others are timed
        began = [clock.elapsed for _ in islice(bounds, 2)]
        seconds, effort = max(began[1] - began[0], 1e-6), clock.remaining
    count = int(np.clip(effort / seconds, 1, PARAMS.samples))
    samples = np.fromiter(bounds, float, count) / problem.scale
    most = problem.horizon * (1 - np.prod(1 - problem.detection))
    if targets.stand_still and (targets.priors.max(axis=1) == 1).all():  # nothing is random
        return Ceiling(min(samples.item(0), raised(problem.horizon, most)))
    limit = upper_limit(np.minimum(samples, most), most, most / targets.count)
    return Ceiling(raised(problem.horizon, limit), count)


def _clairvoyant(mdp: TeamMDP, rng: np.random.Generator) -> float:
    """A bound on the weight that a team can earn."""
    search = PriceSearch(mdp, list(blank_actions(mdp.sizes)), rng)
    for _ in range(PARAMS.price_iterations):
        search.iterate()
    return search.bound * mdp.reward.scale


def _forecasts(targets: Targets, horizon: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For ever, (H, R*C): the targets to expect in each cell and step, from random paths a step before."""
    chain, n_cells = targets.chain, targets.priors.shape[1]
    flat = chain.indptr[None].astype(np.int64), chain.indices[None].astype(np.int32), chain.data[None]
    while True:
        counts = rng.multinomial(targets.count // len(targets.priors), targets.priors).sum(axis=0)
        path, layers = (
            np.empty((horizon, 1, targets.count), np.int64),
            rng.integers(targets.n_layers, size=targets.count),
        )
        path[0] = layers * n_cells + np.arange(n_cells).repeat(counts)
        for step, draws in enumerate(rng.random(path[1:].shape)):
            path[step + 1] = next_target_states(flat, np.zeros(1, np.int64), path[step], draws)
        ahead = chain[path[:-1].ravel()].tocoo()
        spots = (ahead.row // targets.count + 1).astype(np.int64) * n_cells + ahead.col % n_cells
        weights = np.bincount(spots, ahead.data, horizon * n_cells).astype(float).reshape(horizon, n_cells)
        weights[0] = targets.by_cell(targets.first_states())
        yield weights


def upper_limit(samples: np.ndarray, most: float, part: float) -> float:
    """A number that the mean of a random Z in [0, `most`] is below, with `CONFIDENCE`, whatever its law.

    samples: independent, and each at least its Z, which is the largest of some sums over independent targets
        that each add at most `part`.

    It is the lesser of two limits, which share the risk. By the first, betting that Z is below m would have
    paid too well if the mean were m (Waudby-Smith and Ramdas, 2024). By the second, such a Z is
    self-bounding, and has a Poisson's lower tail (Boucheron, Lugosi and Massart, 2000). That is tighter for
    many targets.
    """
    odds, mean = 2 / (1 - CONFIDENCE), float(samples.mean())
    slack = part * math.log(odds) / len(samples)
    low, high = mean, min(most, mean + slack + math.sqrt(slack**2 + 2 * slack * mean))
    stakes = np.array([0.1, 0.4, 0.95])[:, None]
    for _ in range(50 if high > low else 0):
        middle = (low + high) / 2
        wealth = np.log1p(stakes * (middle - samples) / max(most - middle, 1e-300)).sum(axis=1)
        low, high = (low, middle) if wealth.max() >= math.log(odds * len(stakes)) else (middle, high)
    return high
