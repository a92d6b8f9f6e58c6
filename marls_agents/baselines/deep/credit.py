"""What each agent is paid for an episode. F(S) is the return that the agents S earn by their own moves.

    team         F(all), to everyone
    difference   F(all) - F(all but i): the agent's marginal gain when it comes last
    ordered      F(0..i) - F(0..i-1): its marginal gain over the agents before it, as in GPO

A gain is paid at the step at which the agent senses the item. Where items pay once, the others' whole
episodes count against it, their later steps too, which is exact if the weights stay the same.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from marls_envs.api.sightings import Sensed
from marls_envs.common.kernels import kernel

CREDITS = "team", "difference", "ordered"


def marginal_gains(episode: Sequence[Sensed], ordered: bool) -> np.ndarray:
    """(H, N, K), for the H steps of N teams."""
    (n_teams, n_agents, _), like = episode[0].items.shape, episode[0]
    shape = n_teams, n_agents, len(episode), max(step.items.shape[2] for step in episode)
    tables = np.full(shape, -1, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for at, step in enumerate(episode):
        for table, part in zip(tables, (step.items, step.levels, step.weights), strict=True):
            table[:, :, at, : part.shape[2]] = part
    together = len(episode) if like.cumulative else 1
    return _gains(*tables, int(tables[0].max(initial=0)) + 1, together, like.independent, ordered)


@kernel
def _gains(
    items: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    n_items: int,
    together: int,
    independent: bool,
    ordered: bool,
) -> np.ndarray:
    """The tables are (N, K, H, J). An item pays once in each run of `together` steps."""
    n_teams, n_agents, horizon, width = items.shape
    gains, missed = np.zeros((horizon, n_teams, n_agents)), np.ones(n_items)
    for team, paid, run in np.ndindex(n_teams, 1 if ordered else n_agents, horizon // together):
        missed[:] = 1.0
        for turn in range(n_agents):
            agent = turn if ordered else (paid + 1 + turn) % n_agents
            for step in range(run * together, (run + 1) * together):
                total = 0.0
                for index in range(width):
                    item = items[team, agent, step, index]
                    if item >= 0:
                        left, level = missed[item], levels[team, agent, step, index]
                        added = left * level if independent else max(level - 1 + left, 0.0)
                        total += weights[team, agent, step, index] * added
                        missed[item] = left - added
                if ordered or agent == paid:
                    gains[step, team, agent] = total
    return gains
