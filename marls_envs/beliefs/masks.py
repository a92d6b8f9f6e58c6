"""The actions that are worth trying, as far as a believed map tells."""

from __future__ import annotations

import numpy as np
import scipy  # its subpackages load on first use

from marls_envs.model.hidden.briefing import HiddenBriefing
from marls_envs.model.hidden.maps import N_ACTIONS, destinations, known_distances


class BeliefMasks:
    """Masks a move that is known to be blocked, and one after which the known way home may be too long.

    A slip adds at most 2 moves to the way home. An agent keeps enough in hand for all its later slips but for
    a chance of risk / H, so that over the H steps it misses home with a chance of at most the rules' risk.
    """

    def __init__(self, briefing: HiddenBriefing) -> None:
        self._briefing, self._columns = briefing, briefing.map.shape[1]
        horizon, slip = briefing.sizes.horizon, briefing.slip[:, None]
        self._spare = np.zeros((len(slip), horizon))
        if briefing.rules.ends is not None and slip.any():
            slips = scipy.stats.binom.isf(briefing.rules.risk / horizon, np.arange(horizon), slip)
            self._spare = 2 * np.where(slip > 0, slips, 0)

    def __call__(
        self, maps: np.ndarray, cells: np.ndarray, steps: np.ndarray, homes: np.ndarray
    ) -> np.ndarray:
        """int8 (N, K, A), for `maps` (N, 1 or K, R*C), `cells` and `homes` (N, K), and `steps` (N,)."""
        ahead, stay = destinations(maps, self._columns, cells), np.arange(N_ACTIONS) == 0
        masks = (ahead != cells[..., None]) | stay
        moves_left = np.maximum(self._briefing.last_steps - steps[:, None], 0)
        if self._briefing.rules.ends is not None:
            distances = known_distances(maps, self._columns, homes, ahead)
            distances = np.minimum(distances, distances[..., :1] + 1)  # from the unknown, the way is back
            allowed = moves_left - 1 - self._spare[np.arange(cells.shape[1]), moves_left]
            masks &= distances <= np.maximum(allowed, distances.min(axis=-1))[..., None]
        if self._briefing.rules:
            masks[moves_left == 0] = stay
        return masks.view(np.int8)
