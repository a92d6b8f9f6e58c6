"""The actions that keep an agent able to be at its end in time.

With m[h, s] the least chance of missing the end from state s at step h, an action is allowed if it is among
the safest, or if P m[h + 1] is at most a threshold. Small risks add up over the steps, so the threshold is
lowered until even the worst policy of allowed actions misses with a chance of at most the rules' risk.
"""

from __future__ import annotations

import numpy as np

from marls_envs.common.limits import check_memory, shrinking_advice
from marls_envs.model.mdp import TeamMDP

_SHARES_OF_RISK = *(4.0 ** -np.arange(8)), 0.0
_TIE = 1e-9


class ReturnMask:
    """`distinct` (transition matrices, S, A) marks the actions to choose among."""

    def __init__(self, mdp: TeamMDP, distinct: np.ndarray) -> None:
        assert mdp.rules.ends is not None
        self._mdp, self._ends = mdp, mdp.rules.ends
        kinds = np.column_stack([self._ends, mdp.last_steps, mdp.dynamics.which])
        _, self._kind = np.unique(kinds, axis=0, return_inverse=True)
        shape = self._kind.max() + 1, mdp.horizon, mdp.n_states, -(-mdp.n_actions // 8)
        check_memory(np.prod(shape, dtype=float), "the masks for the way home", shrinking_advice())
        self._bits = np.full(shape, 255, np.uint8)
        for kind, bits in enumerate(self._bits):
            agents = np.flatnonzero(self._kind == kind)
            for share in [0.0] if mdp.dynamics.deterministic else _SHARES_OF_RISK:
                worst = self._fill(int(agents[0]), share * mdp.rules.risk, distinct, bits)
                if worst[mdp.starts[agents]].max() <= mdp.rules.risk:
                    break

    def __call__(self, states: np.ndarray, steps: np.ndarray | int) -> np.ndarray:
        """uint8 (..., K, A), for `states` (..., K) at `steps` (...), which are below H."""
        bits = self._bits[self._kind, np.asarray(steps)[..., None], states]
        return np.unpackbits(bits, axis=-1, count=self._mdp.n_actions)

    def _fill(self, agent: int, threshold: float, distinct: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """Write the allowed actions, and return (S,) the worst chance of missing the end from step 0."""
        mdp, which = self._mdp, self._mdp.dynamics.which[agent]
        least = worst = (np.arange(mdp.n_states) != self._ends[agent]).astype(float)
        index, steady = None, (which == which[0]).all()
        for step in reversed(range(mdp.last_steps[agent])):
            if which[step] != index:
                index = which[step]
                # Actions come first, since NumPy is slow to reduce a short last axis.
                by_action = np.arange(distinct[index].size).reshape(mdp.n_states, -1).T.ravel()
                moves, choices = mdp.dynamics.stored(index)[by_action], distinct[index].T.astype(bool)
            missing = np.where(choices, (moves @ least).reshape(choices.shape), np.inf)
            later, least = (least, worst), missing.min(axis=0)
            allowed = missing <= np.maximum(least * (1 + _TIE), threshold)
            worst = ((moves @ worst).reshape(choices.shape) * allowed).max(axis=0)
            bits[step] = np.packbits(allowed, axis=0).T
            if steady and np.array_equal(least, later[0]) and np.array_equal(worst, later[1]):
                bits[:step] = bits[step]
                break
        return worst
