"""The exact optimum of a tiny problem with hidden targets, by a search over all that can be sensed.

It shares nothing with the filters or the controllers: it keeps the joint chances of all the targets.
"""

import itertools
from collections import defaultdict

import numpy as np

from marls_envs.model.hidden.maps import move_table


def optimum(problem):
    """The best mean return of one controller that sees all the readings. Moves must not slip."""
    targets, n_cells, moves = problem.targets, problem.n_states, move_table(problem.flags)
    chain, last, homes = targets.chain.toarray(), problem.briefing.last_steps, problem.rules.ends
    views = [problem.stencil.table(problem.flags, agent) for agent in range(problem.n_agents)]
    priors = np.broadcast_to(targets.priors, (targets.count, n_cells))

    def readings(belief, cells, step):
        """For one target: each (chance, whether it is detected, posterior)."""
        missed = np.ones(n_cells)
        for agent, cell in enumerate(cells):
            if step <= last[agent]:
                missed[views[agent][cell][views[agent][cell] >= 0]] *= 1 - problem.detection[agent]
        missed, where = np.tile(missed, targets.n_layers), np.arange(len(belief)) % n_cells
        parts = [
            (False, belief * missed),
            *((True, belief * (1 - missed) * (where == c)) for c in range(n_cells)),
        ]
        found = [(part.sum(), hit, part / part.sum()) for hit, part in parts if part.sum() > 1e-15]
        if targets.cumulative:
            hits = sum(chance for chance, hit, _ in found if hit)
            found = [each for each in found if not each[1]] + ([(hits, True, 0 * belief)] if hits else [])
        return found or [(1.0, False, belief)]

    def value(step, cells, beliefs):
        key = step, cells, np.round(beliefs, 12).tobytes()
        if key not in known:
            for outcome in itertools.product(*(readings(each, cells, step) for each in beliefs)):
                chances, hits, after = zip(*outcome, strict=True)
                later = 0.0
                if step + 1 < problem.horizon:
                    options = [set(moves[c]) if step < last[k] else {c} for k, c in enumerate(cells)]
                    later = max(value(step + 1, each, after @ chain) for each in itertools.product(*options))
                elif homes is not None and cells != tuple(homes):
                    later = -1e30
                known[key] += np.prod(chances) * (sum(hits) / targets.count + later)
        return known[key]

    known = defaultdict(float)
    return value(0, tuple(problem.starts), np.tile(priors, targets.n_layers) / targets.n_layers)


def chance_found(problem, cells):
    """Of walks (H, K) that are fixed in advance, by summing over every path of one target."""
    targets, chain, n_cells = problem.targets, problem.targets.chain.toarray(), problem.n_states
    views = [problem.stencil.table(problem.flags, agent) for agent in range(problem.n_agents)]

    def escapes(step, state):
        lookers = [k for k, c in enumerate(cells[step]) if state % n_cells in views[k][c]]
        unseen = np.prod(
            [1 - problem.detection[k] for k in lookers if step <= problem.briefing.last_steps[k]]
        )
        if step + 1 == len(cells):
            return unseen
        return unseen * sum(
            chain[state, each] * escapes(step + 1, each) for each in np.flatnonzero(chain[state])
        )

    first = np.tile(targets.priors.mean(axis=0), targets.n_layers) / targets.n_layers
    return 1 - sum(first[state] * escapes(0, state) for state in np.flatnonzero(first))
