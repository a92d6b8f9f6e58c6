"""The greedy choice of sites, without a table. The search has a quicker start, which has no guarantee."""

from __future__ import annotations

import heapq

import numpy as np

from marls_agents.planners.facility.near.problem import NearProblem


def greedy_sites(problem: NearProblem) -> tuple[np.ndarray, float]:
    """The sites, and a bound on the loss: theirs, less the K largest gains over them.

    Gains only fall, so one is worked out again only when it leads.
    """
    candidates, costs, chosen = problem.candidates, problem.caps.copy(), list[int]()
    queue = sorted(zip((-_gains(problem, candidates, costs)).tolist(), candidates.tolist(), strict=True))
    while len(chosen) < problem.count:
        _, site = heapq.heappop(queue)
        while (best := heapq.heappushpop(queue, (-_gains(problem, np.array([site]), costs)[0], site)))[
            1
        ] != site:
            site = best[1]
        chosen.append(site)
        costs = np.minimum(costs, problem.costs(np.array([site])))
    sites = np.array(chosen)
    loss, gain = (
        problem.loss(sites),
        float(np.sort(_gains(problem, candidates, costs))[-problem.count :].sum()),
    )
    return sites, max(loss - gain - 4 * problem.rounding * (loss + gain), problem.simple_bound(sites))


def _gains(problem: NearProblem, sites: np.ndarray, costs: np.ndarray) -> np.ndarray:
    work = problem.excess(sites, costs)
    try:
        while True:  # in pieces, so that Ctrl-C is heard
            next(work)
    except StopIteration as done:
        gains: np.ndarray = done.value
        return gains
