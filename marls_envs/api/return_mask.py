"""The actions that keep an agent able to be at its end in time.

With m[h, s] the least chance of missing the end from state s at step h, an action is allowed if it is among
the safest, or if P m[h + 1] is at most a threshold. Small risks add up over the steps, so the threshold is
lowered until even the worst policy of allowed actions misses with a chance of at most the rules' risk.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from marls_envs.common.limits import check_memory, shrinking_advice
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.reach import away_from_end, miss_chances

_SHARES_OF_RISK = *(4.0 ** -np.arange(8)), 0.0
_TIE = 1e-9


class PackedMask(NamedTuple):
    """A `ReturnMask` as flat arrays: where each agent's table begins (K,), and the tables (H, S, bytes)."""

    first: np.ndarray
    bits: np.ndarray


class ReturnMask:
    """A table of the allowed actions, by agent, step and state.

    distinct: (transition matrices, S, A) marks the actions to choose among.
    """

    def __init__(self, mdp: TeamMDP, distinct: np.ndarray) -> None:
        assert mdp.rules.ends is not None
        self._mdp = mdp
        kinds = np.column_stack([mdp.rules.ends, mdp.last_steps, mdp.dynamics.which])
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

    def packed(self) -> PackedMask:
        return PackedMask(self._kind.ravel() * self._bits[0].size, self._bits.ravel())

    def _fill(self, agent: int, threshold: float, distinct: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """Write the allowed actions, and return (S,) the worst chance of missing the end from step 0."""
        which = self._mdp.dynamics.which[agent]
        stationary = (which == which[0]).all()
        least = worst = away_from_end(self._mdp, agent)
        for chances in miss_chances(self._mdp, agent, distinct):
            later_least, later_worst = least, worst
            least = chances.least
            allowed = chances.by_action <= np.maximum(least * (1 + _TIE), threshold)
            worst = ((chances.moves @ worst).reshape(allowed.shape) * allowed).max(axis=0)
            bits[chances.step] = np.packbits(allowed, axis=0).T
            if stationary and np.array_equal(least, later_least) and np.array_equal(worst, later_worst):
                bits[: chances.step] = bits[chances.step]
                break
        return worst
