"""Greedy construction: the agent that has walked least goes to the view that pays most for its distance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marls_agents.planners.routes.graph import Walks, cut_back
from marls_agents.planners.routes.problem import RoutingProblem
from marls_agents.planners.routes.visibility import VisibilityTable
from marls_envs.common.kernels import kernel, subkernel
from marls_envs.model.reach import FAR

_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class PerturbationParams:
    """How `perturbed` sends agents off afresh. A pair is a range to draw from."""

    kept: tuple[float, float] = -0.8, 0.8
    """The share of a walk that is kept. Below 0 counts as 0."""
    most_legs: int = 3
    overhead: float = 0.3
    """This share of the spare steps is added to a leg's length: after a short leg there may be nothing."""
    greed: tuple[float, float] = 2, 12
    """A leg is drawn in proportion to its rate of gain, to this power."""
    foresight: tuple[float, float] = 0.3, 1.5
    """For `extend`, which completes the walks."""


PERTURBATION = PerturbationParams()


class _Team(NamedTuple):
    """Agent i has walked `walks[i, :lengths[i]]`. The other fields are those of the problem."""

    walks: np.ndarray
    lengths: np.ndarray
    limits: np.ndarray
    to_end: np.ndarray
    kind: np.ndarray


def extend(problem: RoutingProblem, walks: Walks, rng: np.random.Generator, foresight: float = 1.0) -> Walks:
    """Carry on until nothing that pays is in reach, or the goal is met, and then go to the ends.

    A walk that leaves too few steps to get to its end is first cut back. The next view is the one with the
    most gain / distance^(1 / foresight).
    """
    graph, views, walks = problem.graph, problem.views, cut_back(walks, problem.to_end, problem.limits)
    table = np.zeros((len(walks), problem.limits.max()), np.int32)
    for row, walk in zip(table, walks, strict=True):
        row[: len(walk)] = walk
    team = _Team(table, np.array(list(map(len, walks))), problem.limits, problem.to_end, graph.kind)
    exposed, noise = views.exposed(walks), 1 + _TIE_BREAK * rng.random(graph.n_states)
    _grow(graph.successors, views, team, 1 / foresight, problem.goal - views.found(exposed), noise, exposed)
    walks = [row[:length] for row, length in zip(table, team.lengths, strict=True)]
    return graph.brought_to_ends(walks, problem.to_end, problem.limits)


def perturbed(problem: RoutingProblem, walks: Walks, agents: np.ndarray, rng: np.random.Generator) -> Walks:
    """The walks, with each of `agents` cut short and sent on long legs, drawn by what lies on the way."""
    graph, views, walks, params = problem.graph, problem.views, list(walks), PERTURBATION
    for agent in agents:
        walks[agent] = walks[agent][: 1 + int(max(rng.uniform(*params.kept), 0) * len(walks[agent]))]
    for agent in np.tile(agents, rng.integers(1, params.most_legs + 1)):
        walk = walks[agent]
        gains = views.matrix(agent, graph.n_states) @ views.remaining(views.exposed(walks))
        distance, gained, parent = _richest_paths(graph.successors_of(agent), int(walk[-1]), gains)
        spare = problem.limits[agent] - len(walk)
        rates = gained / (distance + params.overhead * spare + 1e-9)
        rates[distance + problem.to_end[agent] > spare] = 0
        if rates.max() > 0:
            odds = (rates / rates.max()) ** rng.uniform(*params.greed)
            leg = [rng.choice(graph.n_states, p=odds / odds.sum())]
            while parent[leg[-1]] != walk[-1]:
                leg.append(parent[leg[-1]])
            walks[agent] = np.append(walk, leg[::-1]).astype(np.int32)
    return walks


@kernel
def _richest_paths(
    successors: np.ndarray, start: int, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's distance; and over its shortest paths, the greatest sum of gains and the state before."""
    n_states = len(successors)
    distance, gained = np.full(n_states, FAR), np.zeros(n_states)
    queue, parent = np.empty(n_states, np.int32), np.empty(n_states, np.int32)
    distance[start], queue[0] = 0, start
    done, count = 0, 1
    while done < count:
        state = queue[done]
        done += 1
        for to in successors[state]:
            if distance[to] == FAR:
                distance[to], queue[count] = distance[state] + 1, to
                count += 1
            if distance[to] > distance[state] and gained[state] + gains[to] >= gained[to]:
                gained[to], parent[to] = gained[state] + gains[to], state
    return distance, gained, parent


# gain(s) = sum_m w_m (missed[e_m] - missed[e_m + exposure[s, m]])
@subkernel
def _gain(views: VisibilityTable, row: int, exposed: np.ndarray) -> float:
    gain, top = 0.0, len(views.missed) - 1
    for entry in range(views.indptr[row], views.indptr[row + 1]):
        item = views.items[entry]
        before, after = min(exposed[item], top), min(exposed[item] + views.exposure[entry], top)
        gain += views.weights[item] * (views.missed[before] - views.missed[after])
    return gain


# Each leg is found by a breadth-first search, which goes on to about three times the depth of its best view.
# Gains only fall, so a view that once gained nothing is `spent`, and needs no sum.
@kernel
def _grow(
    successors: np.ndarray,
    views: VisibilityTable,
    team: _Team,
    power: float,
    wanted: float,
    noise: np.ndarray,
    exposed: np.ndarray,
) -> None:
    n_states, walks, lengths = successors.shape[1], team.walks, team.lengths
    spent, finished = np.zeros(len(views.indptr), np.int64), np.zeros(len(walks), np.int64)
    queue, parent = np.empty(n_states + 1, np.int32), np.empty(n_states + 1, np.int32)
    depth, mark, search = np.zeros(n_states + 1, np.int32), np.zeros(n_states, np.int64), 0
    while wanted > 0:
        agent = -1
        for other in range(len(walks)):
            if not finished[other] and (agent < 0 or lengths[other] < lengths[agent]):
                agent = other
        if agent < 0:
            return
        search += 1
        spare, first_row = team.limits[agent] - lengths[agent], views.first_row[agent]
        queue[0], done, count = walks[agent, lengths[agent] - 1], 0, 1
        best, chosen, deepest = 0.0, 0, spare
        while done < count and depth[done] < deepest:
            for state in successors[team.kind[agent], queue[done]]:
                if mark[state] == search or depth[done] + 1 + team.to_end[agent, state] > spare:
                    continue
                mark[state], queue[count], parent[count], depth[count] = search, state, done, depth[done] + 1
                if not spent[first_row + state]:
                    gain = _gain(views, first_row + state, exposed)
                    spent[first_row + state] = gain <= 0
                    score = gain * noise[state] / depth[count] ** power
                    if score > best:
                        best, chosen, deepest = score, count, min(spare, 3 * depth[count] + 4)
                count += 1
            done += 1
        finished[agent] = chosen == 0
        added = depth[chosen]
        while chosen > 0:
            walks[agent, lengths[agent] + depth[chosen] - 1] = queue[chosen]
            row = first_row + queue[chosen]
            wanted -= _gain(views, row, exposed)
            for entry in range(views.indptr[row], views.indptr[row + 1]):
                exposed[views.items[entry]] += views.exposure[entry]
            chosen = parent[chosen]
        lengths[agent] += added
