"""Keeping the rules step by step on a believed map, whose states are its S cells."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from marls_envs.beliefs.situation import GroupSituation
from marls_envs.model.conflicts import conflicts_among
from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.hidden.maps import KNOWN


class BelievedRules:
    """The rules for agents that know only their group's situation."""

    def __init__(self, briefing: HiddenBriefing) -> None:
        self._briefing, rules = briefing, briefing.rules
        self._homes, self.keeps_apart = rules.ends, rules.separation is not None
        self._depots = briefing.starts if rules.depots is None else rules.depots
        self._last_steps = briefing.last_steps
        if rules.separation is not None and rules.ends is not None:
            # Agents that share a home come back one after another, or they would all be at its door at once.
            side = np.hypot(*np.diff(briefing.place_xy[:2], axis=0).T).sum() or 1.0
            before = np.tril(rules.ends[:, None] == rules.ends, -1).sum(axis=1)
            self._last_steps = self._last_steps - before * (1 + int(2**0.5 * rules.separation / side))

    def latest(
        self,
        agent: int,
        step: int,
        flags: np.ndarray,
        moves: np.ndarray,
        distances: Callable[..., np.ndarray],
    ) -> np.ndarray:
        """int32 (S,): the most moves after `step` after which the agent may be in each cell.

        The other arguments are a `Ground`'s. Like the env's masks, it trusts no unknown short cut home.
        """
        left = np.int32(self._last_steps[agent] - step)
        if self._homes is None:
            return np.full(len(flags), left)
        is_known = flags & KNOWN > 0
        outward = np.where(is_known[moves] & ~is_known[:, None], moves[:, :1], moves)
        return left - distances(self._homes[agent], outward)

    def give_way(
        self, group: GroupSituation, options: np.ndarray, liking: np.ndarray, order: np.ndarray
    ) -> np.ndarray:
        """(n,): actions with much `liking` (n, A) that lead to `options` (n, A) without a conflict.

        The agents choose in `order`, and each pushes aside those in its way, as in PIBT (Okumura et al.,
        2022). One that has no such action takes the one that it likes most.
        """
        briefing, (count, n_actions) = self._briefing, options.shape
        depots, cells = self._depots[group.agents].repeat(n_actions), group.cells.repeat(n_actions)
        pairs = conflicts_among(
            briefing.rules, briefing.place_xy, depots, cells[None], options.reshape(1, -1)
        )[0]
        clash = (pairs | pairs.T).reshape(count, n_actions, count, n_actions)
        clash[np.arange(count), :, np.arange(count)] = False
        actions, stuck = np.full(count, -1), np.zeros(count, bool)

        def choose(agent: int) -> bool:
            before, chosen = actions.copy(), np.flatnonzero(actions >= 0)
            for action in np.argsort(-liking[agent])[: np.isfinite(liking[agent]).sum()].tolist():
                if not clash[agent, action, chosen, actions[chosen]].any():
                    actions[agent], in_the_way = action, np.flatnonzero(clash[agent, action, :, 0]).tolist()
                    if all(actions[each] >= 0 or (not stuck[each] and choose(each)) for each in in_the_way):
                        return True
                    actions[:] = before
            stuck[agent] = True
            return False

        for agent in order.tolist():
            if actions[agent] < 0 and not choose(agent):
                actions[agent] = liking[agent].argmax()
        return actions
