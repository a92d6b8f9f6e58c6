"""Moves that dead ends waste.

A *pocket* is a part of the map with no start or end in it, and only one state to get in and out by. An
agent that comes out has been in that state before, and with a perfect sensor it sees nothing new there.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from marls_agents.planners.bounds.relaxed_problem import RelaxedProblem


def wasted_moves(problem: RelaxedProblem, needed: np.ndarray) -> int:
    """The fewest moves out of pockets that it takes to see every `needed` item (M,)."""
    from scipy.sparse.csgraph import depth_first_order  # slow to import

    if not (problem.deterministic and problem.perfect_detection and needed.any()):
        return 0
    root = problem.mdp.n_states  # one more vertex, joined to every start and end
    ends = {kind.end for kind in problem.kinds if kind.end >= 0}
    joined = np.zeros((root, 1))
    joined[[*ends, *np.concatenate([kind.starts for kind in problem.kinds])]] = 1
    links = sparse.block_array([[sum(kind.moves for kind in problem.kinds), joined], [joined.T, None]])
    links = (links + links.T).tocsr()
    order, parents = depth_first_order(links, root)
    place = np.full(root + 1, root + 1)
    place[order] = np.arange(len(order))

    # A subtree is a run of places. It is a pocket if no link leads from it to above its parent (`low`),
    # and it must be entered if it holds all the views of some item (`closing`, the last of them).
    low = place.copy()
    np.minimum.at(low, np.repeat(np.arange(root + 1), np.diff(links.indptr)), place[links.indices])
    first, last = np.full(len(needed), root + 1), np.zeros(len(needed), np.int64)
    for kind in problem.kinds:
        places = np.repeat(place[:root], np.diff(kind.most.indptr))
        np.minimum.at(first, kind.most.indices, places)
        np.maximum.at(last, kind.most.indices, np.where(places <= root, places, 0))
    needed = needed & (first <= root)
    closing = np.full(root + 1, root + 1)
    np.minimum.at(closing, order[first[needed]], last[needed])

    sizes, depths, chains = np.ones(root + 1, np.int64), np.zeros(root + 1, np.int64), []
    for state in order[:0:-1].tolist():
        parent = parents[state]
        is_pocket = parent != root and low[state] >= place[parent]
        depth = depths[state]
        # `RelaxedProblem.moves` has left out the last move to an end already.
        if is_pocket and closing[state] < place[state] + sizes[state] and parent not in ends:
            depth += 1
        sizes[parent] += sizes[state]
        low[parent], closing[parent] = min(low[parent], low[state]), min(closing[parent], closing[state])
        chains.append(min(depth, depths[parent]))
        depths[parent] = max(depth, depths[parent])
    # An agent that may end anywhere stays in one chain of nested pockets.
    free = sum(len(kind.starts) for kind in problem.kinds if kind.end < 0)
    return int(sum(sorted([*chains, depths[root]], reverse=True)[free:]))
