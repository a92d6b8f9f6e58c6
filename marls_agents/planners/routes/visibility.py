"""What each state sees, and what a team's walks are worth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.routes.graph import Walks
from marls_envs import TeamMDP
from marls_envs.common.kernels import kernel
from marls_envs.model.reward import DetectionModel

_CERTAIN = 16.0
"""An exposure that counts as a certain detection: it misses once in nine million."""

_FEWEST_LEVELS, _MOST_LEVELS = 2**12, 2**16
"""How finely exposures up to that are rounded, unless all are equal."""


class VisibilityTable(NamedTuple):
    """The *view* of agent i from state s: the entries of `items` and `exposure` in row `first_row[i] + s`.

    An exposure is -log(1 - chance of detection), as in search theory (Koopman 1946). It is kept in whole
    units, so that views add up and come off again exactly. An item with a total exposure e is missed with
    the chance `missed[min(e, len(missed) - 1)]`, and if found it pays its entry of `weights` (M,).
    """

    indptr: np.ndarray
    items: np.ndarray
    exposure: np.ndarray
    first_row: np.ndarray
    missed: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, model: DetectionModel, discount: float = 1.0) -> VisibilityTable:
        """Weights that change by step are averaged. `discount` scales every chance of detection."""
        indptr, items, chances = model.detection
        with np.errstate(divide="ignore"):
            rates = np.minimum(-np.log1p(-discount * chances), _CERTAIN)
        unit = rates.min(initial=_CERTAIN)
        if unit < rates.max(initial=0.0):
            unit = min(unit, _CERTAIN / _FEWEST_LEVELS)
        unit = max(unit, _CERTAIN / _MOST_LEVELS)
        missed = np.append(np.exp(-unit * np.arange(np.ceil(_CERTAIN / unit))), 0.0)
        exposure = np.where(rates >= _CERTAIN, len(missed) - 1, np.ceil(rates / unit - 0.5)).astype(np.int32)
        weights = model.weights[0].copy() if _is_stationary(model.weights) else model.weights.mean(axis=0)
        return cls(indptr, items, exposure, model.first_row.astype(np.int64), missed, weights)

    @property
    def can_miss(self) -> bool:
        """Whether a second look at an item can add to the first."""
        return len(self.missed) > 2

    def subteam(self, agents: list[int]) -> VisibilityTable:
        return self._replace(first_row=self.first_row[agents])

    def matrix(self, agent: int, n_states: int) -> sparse.csr_array:
        """One agent's exposures, (S, M)."""
        indptr = self.indptr[self.first_row[agent] :][: n_states + 1].astype(np.int64)
        entries = slice(indptr[0], indptr[-1])
        parts = self.exposure[entries], self.items[entries].view(np.int32), indptr - indptr[0]
        return sparse.csr_array(parts, (n_states, len(self.weights)))

    def exposed(self, walks: Walks) -> np.ndarray:
        """(M,): each item's total exposure to the team."""
        total = np.zeros(len(self.weights), np.int64)
        for first, walk in zip(self.first_row, walks, strict=False):
            _expose(self.indptr[first:], self.items, self.exposure, walk, total)
        return total

    def remaining(self, exposed: np.ndarray) -> np.ndarray:
        """(M,): the weight that is still to be found."""
        return self.weights * self.missed[np.minimum(exposed, len(self.missed) - 1)]

    def found(self, exposed: np.ndarray) -> float:
        return float((self.weights - self.remaining(exposed)).sum())

    def value(self, walks: Walks) -> float:
        return self.found(self.exposed(walks))


def stationary_weights(mdp: TeamMDP) -> bool:
    """Whether items pay once, and as much at one step as at another."""
    model = mdp.reward.detection_model()
    return model is not None and _is_stationary(model.weights)


def _is_stationary(weights: np.ndarray) -> bool:
    return weights.strides[0] == 0 or bool((weights == weights[0]).all())


@kernel
def _expose(
    indptr: np.ndarray, items: np.ndarray, exposure: np.ndarray, walk: np.ndarray, total: np.ndarray
) -> None:
    for state in walk:
        for entry in range(indptr[state], indptr[state + 1]):
            total[items[entry]] += exposure[entry]
