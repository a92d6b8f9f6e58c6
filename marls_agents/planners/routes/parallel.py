"""One run of annealing on several cores: in each round, the team is split into groups that move separately.

Two groups that both see an item might both leave it, each relying on the other. So the group that sees an
item best answers for it, and the others are paid only for what that one would miss. The groups are drawn
anew for each round, so any two agents can soon exchange stretches.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from marls_agents.planners.routes import moves
from marls_agents.planners.routes.problem import RoutingProblem
from marls_agents.search.cores import gather


class ParallelAnnealer:
    """Does a round of annealing in `count` groups, whose walks hold up to `capacity` states."""

    def __init__(self, problem: RoutingProblem, count: int, capacity: int, rng: np.random.Generator) -> None:
        self._graph, self._views, self._rng = problem.graph, problem.views, rng
        self._buffers = [moves.Buffers.of(problem.graph.n_states, capacity, rng) for _ in range(count)]

    def anneal(self, state: moves.WalkState, energy: moves.Energy, work: int) -> None:
        """Share `work`, and put the groups' walks in `state` unless together they fall below the floor."""
        views, count = self._views, len(self._buffers)
        groups = [each.tolist() for each in np.array_split(self._rng.permutation(len(state.lengths)), count)]
        exposed = [views.subteam(group).exposed(state.walks_of(group)) for group in groups[1:]]
        exposed.insert(0, state.exposed - sum(exposed))
        levels = [np.minimum(each, len(views.missed) - 1) for each in exposed]
        slack = float(state.totals[moves.VALUE] - energy.floor) / count

        def move(index: int) -> moves.WalkState:
            group, weights = groups[index], views.weights
            for other, level in enumerate(levels):
                if other != index:
                    better = level >= levels[index] if other < index else level > levels[index]
                    weights = weights * views.missed[np.where(better, level, 0)]
            shape = state.walks.shape[1], len(state.visitor)
            part = moves.WalkState.of(state.walks_of(group), *shape, exposed[index], 0.0)
            part.totals[moves.BEST_VALUE] = np.inf  # only the whole team can set a record
            own = energy._replace(prices=energy.prices[group], limits=energy.limits[group], floor=-slack)
            own = own._replace(caps=energy.caps[group], goal=np.inf)
            seen = views.subteam(group)._replace(weights=weights)
            moves.anneal(self._graph.subteam(group), seen, part, self._buffers[index], own, work // count)
            return part

        parts = gather([partial(move, index) for index in range(count)])
        together = np.sum([part.exposed for part in parts], axis=0)
        if (value := views.found(together)) < energy.floor:
            return
        for group, part in zip(groups, parts, strict=True):
            state.walks[group], state.lengths[group] = part.walks[:-1], part.lengths
        state.exposed[:], state.changed[:], state.totals[moves.VALUE] = together, True, value
