"""One run of annealing on several cores: in each round, the team is dealt into squads that move apart.

Two squads that both see an item might both leave it, each relying on the other. So the squad that sees an
item best answers for it, and the others are paid only for what that one would miss. Squads are dealt anew
for each round, so any two agents can soon exchange stretches.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from marls_agents.planners.routes import moves
from marls_agents.planners.routes.graph import MoveGraph, VisibilityTable
from marls_agents.search.cores import gather


class ParallelAnnealer:
    def __init__(
        self, graph: MoveGraph, views: VisibilityTable, count: int, capacity: int, rng: np.random.Generator
    ):
        self._graph, self._views, self._rng = graph, views, rng
        self._scratches = [moves.Scratch.of(graph.ahead.shape[1], capacity, rng) for _ in range(count)]

    def anneal(self, state: moves.State, terms: moves.Terms, work: int) -> None:
        """Share `work`, and put the squads' walks in `state` unless together they fall below the floor."""
        views, count, top = self._views, len(self._scratches), len(self._views.missed) - 1
        squads = [each.tolist() for each in np.array_split(self._rng.permutation(len(state.lengths)), count)]
        exposed = [
            views.only(squad).exposed([state.walks[agent, : state.lengths[agent]] for agent in squad])
            for squad in squads[1:]
        ]
        exposed.insert(0, state.exposed - sum(exposed))
        levels = [np.minimum(each, top) for each in exposed]
        slack = (state.totals[moves.VALUE] - terms.floor) / count

        def move(index: int) -> moves.State:
            squad, weights = squads[index], views.weights
            for other, level in enumerate(levels):
                if other != index:
                    better = level >= levels[index] if other < index else level > levels[index]
                    weights = weights * views.missed[level * better]
            walks = [state.walks[agent, : state.lengths[agent]] for agent in squad]
            part = moves.State.of(walks, state.walks.shape[1], len(state.visitor), exposed[index], 0.0)
            part.totals[moves.BEST_VALUE] = np.inf  # only the whole team can set a record
            own = terms._replace(
                prices=terms.prices[squad],
                limits=terms.limits[squad],
                caps=terms.caps[squad],
                floor=float(-slack),
                goal=np.inf,
            )
            seen = views.only(squad)._replace(weights=weights)
            moves.anneal(self._graph.only(squad), seen, part, self._scratches[index], own, work // count)
            return part

        parts = gather([partial(move, index) for index in range(count)])
        together = np.sum([part.exposed for part in parts], axis=0)
        if (value := views.found(together)) < terms.floor:
            return
        for squad, part in zip(squads, parts, strict=True):
            state.walks[squad], state.lengths[squad] = part.walks[:-1], part.lengths
        state.exposed[:], state.changed[:], state.totals[moves.VALUE] = together, True, value
