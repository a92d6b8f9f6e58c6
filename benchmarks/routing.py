"""PyVRP on the missions that it can express: sure moves, and agents that see only their own cell."""

from __future__ import annotations

import itertools
import time

import numpy as np
import pyvrp
from pyvrp.stop import FirstFeasible, MaxRuntime, MultipleCriteria
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from marls_envs import TeamMDP

_PRIZE = 10


def shortest_tours(mdp: TeamMDP, least: int, seconds: float) -> int | None:
    """The longest of closed tours of every cell, in moves. PyVRP only takes a limit, which is bisected."""
    hops, ends = _paths(mdp)[0], time.perf_counter() + seconds
    best, failed, limit, solution = None, least - 1, 2 * least, None
    while (left := ends - time.perf_counter()) > 0 and best != least:
        stop = MultipleCriteria([FirstFeasible(), MaxRuntime(min(left, seconds / 5))])
        data = _data(mdp, hops, limit, closed=True)
        start = solution and pyvrp.Solution(
            data, [pyvrp.Route(data, _clients(tour), tour.vehicle_type()) for tour in solution.routes()]
        )
        found = pyvrp.solve(data, stop, seed=int(left), collect_stats=False, initial_solution=start).best
        if found.is_feasible():
            solution, best = found, max(tour.distance() for tour in found.routes())
        else:
            failed = limit
        limit = 2 * limit if best is None else min((failed + best) // 2, best - 1)
    return best


def most_cells(mdp: TeamMDP, seconds: float) -> int:
    """The cells that prize-collecting routes pass, those between their stops included."""
    hops, before = _paths(mdp)
    data = _data(mdp, hops, mdp.horizon - 1, closed=False)
    found = pyvrp.solve(data, MaxRuntime(seconds), collect_stats=False).best
    seen = set(mdp.starts.tolist())
    for route in found.routes():
        walk = [mdp.starts[route.vehicle_type()]]
        for here, there in itertools.pairwise([walk[0], *_clients(route)]):
            while here != there:
                walk.append(here := before[there, here])
        seen.update(walk[: mdp.horizon])
    return len(seen)


def _clients(route: pyvrp.Route) -> list[int]:
    return [activity.idx for activity in route if activity.is_client()]


def _paths(mdp: TeamMDP) -> tuple[np.ndarray, np.ndarray]:
    ahead = mdp.dynamics.matrix(0, 0).indices
    moves = sparse.csr_array((np.ones(len(ahead)), (np.arange(len(ahead)) // mdp.n_actions, ahead)))
    hops, before = shortest_path(moves, unweighted=True, return_predecessors=True)
    return hops.astype(np.int64), before


def _data(mdp: TeamMDP, hops: np.ndarray, limit: int, closed: bool) -> pyvrp.ProblemData:
    """Open routes end at one more place, which is no distance from anywhere."""
    hops = np.pad(hops, (0, 1))
    places = [pyvrp.Location(x, y) for x, y in [*mdp.scene.place_xy.tolist(), (0, 0)]]
    cells = [pyvrp.Client(cell, prize=_PRIZE * (not closed), required=closed) for cell in range(mdp.n_states)]
    depots = [pyvrp.Depot(place) for place in [*mdp.starts.tolist(), mdp.n_states]]
    team = [
        pyvrp.VehicleType(start_depot=agent, end_depot=agent if closed else mdp.n_agents, max_distance=limit)
        for agent in range(mdp.n_agents)
    ]
    return pyvrp.ProblemData(places, cells, depots, team, [hops], [np.zeros_like(hops)])
