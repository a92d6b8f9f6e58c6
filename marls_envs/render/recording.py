"""One run of a team, kept so that any moment of it can be drawn."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marls_envs.common.validation import as_indices
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.service import service_of
from marls_envs.rewards.items import ItemReward


@dataclass(frozen=True, eq=False)
class Moment:
    """trail: (T, K), the places so far; empty before a one-shot placement.

    weights, seen: (M,), each item's weight now, and the chance that it has been detected so far.
    owner: (M,), the agent that covers each item best now, -1 for none, or K + n for existing site n.
    status: how well the team is doing, in words.
    """

    step: int
    trail: np.ndarray
    weights: np.ndarray
    seen: np.ndarray
    owner: np.ndarray
    status: str


class Recording:
    """Recording is cheap: nothing is worked out until `moment` is called."""

    def __init__(self, mdp: TeamMDP, states: ArrayLike) -> None:
        self._mdp = mdp
        self._states = [self._checked(states, "states", mdp.n_states)]
        self._actions: list[np.ndarray] = []
        self._unseen = np.ones(mdp.reward.n_items or 0)
        self._counted = 0

    def add(self, states: ArrayLike, actions: ArrayLike) -> None:
        """The team took `actions` (K,), and is now in `states` (K,)."""
        taken = self._checked(actions, "actions", self._mdp.n_actions)
        self._states.append(self._checked(states, "states", self._mdp.n_states))
        self._actions.append(taken)

    def moment(self) -> Moment:
        mdp, scene, reward, step = self._mdp, self._mdp.scene, self._mdp.reward, len(self._actions)
        places = self._actions[-1:] if scene is not None and scene.one_shot else self._states
        trail = np.array(places, np.int64).reshape(-1, mdp.n_agents)
        if not isinstance(reward, ItemReward):
            return Moment(step, trail, np.zeros(0), np.zeros(0), np.zeros(0, np.int64), "")
        weights = reward.weights_at(min(step, mdp.horizon - 1))
        if scene is not None and scene.distance is not None:
            return self._service(step, trail, weights)
        for earlier in range(self._counted, step):
            self._unseen *= self._view(reward, earlier)[0]
        self._counted = step
        missed, owner = self._view(reward, step)
        seen = 1 - self._unseen * (missed if step < mdp.horizon else 1)  # the last state earns nothing
        total = weights.sum() or 1.0
        if getattr(reward, "cumulative", False):
            status = f"{weights @ seen / total:.0%} seen"
        elif reward.table_name == "detection":
            status = f"{weights @ (1 - missed) / total:.0%} covered"
        else:
            status = ""
        return Moment(step, trail, weights, seen, owner, status)

    def _view(self, reward: ItemReward, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The chance (M,) that every agent misses each item at a step, and who sees it best (M,)."""
        states = self._states[step]
        actions = self._actions[step] if step < len(self._actions) else np.zeros_like(states)
        (indptr, items, chances), first_row = reward.stacked
        missed, best, owner = np.ones(reward.n_items), np.zeros(reward.n_items), np.full(reward.n_items, -1)
        for agent, row in enumerate(first_row + reward.rows(states, actions)):
            in_view, chance = (part[indptr[row] : indptr[row + 1]] for part in (items, chances))
            missed[in_view] *= 1 - chance
            owner[in_view[chance > best[in_view]]] = agent
            best[in_view] = np.maximum(best[in_view], chance)
        return missed, owner

    def _service(self, step: int, trail: np.ndarray, weights: np.ndarray) -> Moment:
        scene = self._mdp.scene
        assert scene is not None
        _, facility, distance = service_of(scene, trail[-1:].ravel())
        served = facility >= 0
        if not len(trail):
            owner = np.where(served, facility + self._mdp.n_agents, -1)
            return Moment(step, trail, weights, 1.0 * served, owner, "")
        total = weights[served].sum()
        status = f"{total / (weights.sum() or 1):.0%} covered"
        if scene.objective != "cover":
            mean = weights[served] @ distance[served] / (total or 1)
            unit = " m" if scene.frame.unit == "m" else ""
            status = f"mean distance {mean:{',.0f' if mean >= 100 else '.3g'}}{unit}"
        return Moment(step, trail, weights, 1.0 * served, facility, status)

    def _checked(self, values: ArrayLike, name: str, size: int) -> np.ndarray:
        if np.shape(values) != (self._mdp.n_agents,):
            raise ValueError(
                f"{name} has shape {np.shape(values)}, but there are {self._mdp.n_agents} agents"
            )
        return as_indices(values, name, size).astype(np.int64)
