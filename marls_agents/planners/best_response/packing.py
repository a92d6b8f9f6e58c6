"""Keeping a search's tables small. On a city's map, one team's tables take most of the memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from marls_agents.planners.best_response.responders import Responder, Response
from marls_envs import TeamMDP
from marls_envs.model.reward import Effect

_FROM_ENTRIES = 50_000_000
_MOST_ACTIONS = 16
"""With more, a byte holds only one."""


def worth_packing(mdp: TeamMDP) -> bool:
    return math.prod(mdp.sizes[:3]) >= _FROM_ENTRIES and 2 <= mdp.n_actions <= _MOST_ACTIONS


class Packed(NamedTuple):
    """A table of bytes below `base`, cut into equal parts. Each part is one digit of the `numbers`."""

    numbers: np.ndarray
    base: int
    shape: tuple[int, ...]

    @classmethod
    def of(cls, table: np.ndarray, base: int) -> Packed:
        flat, n_parts = table.ravel(), max(count for count in range(1, 9) if base**count <= 256)
        numbers = np.zeros(size := -(-flat.size // n_parts), np.uint8)
        for first in reversed(range(0, flat.size, size)):
            numbers *= base
            numbers[: flat.size - first] += flat[first : first + size]
        return cls(numbers, base, table.shape)

    def table(self) -> np.ndarray:
        flat, rest = np.empty(math.prod(self.shape), np.uint8), self.numbers
        for first in range(0, flat.size, len(rest)):
            higher = rest // self.base
            flat[first : first + len(rest)] = (rest - higher * self.base)[: flat.size - first]
            rest = higher
        return flat.reshape(self.shape)


class _PackedResponse(Response):
    @property
    def actions(self) -> np.ndarray:
        return self[0].table()  # type: ignore[attr-defined]


class PackingResponder:
    """Its responses are packed, and are unpacked whenever their `actions` are asked for."""

    def __init__(self, responder: Responder, n_actions: int) -> None:
        self._responder, self._n_actions = responder, n_actions
        self.member, self.thinned, self.value = responder.member, responder.thinned, responder.value

    @property
    def effort(self) -> float:
        return self._responder.effort

    def respond(
        self,
        agent: int,
        others: Sequence[Effect],
        current: Response | None = None,
        rng: np.random.Generator | None = None,
        penalties: sparse.csr_array | None = None,
    ) -> Response:
        actions, effect = self._responder.respond(agent, others, current, rng, penalties)
        return _PackedResponse(Packed.of(actions, self._n_actions), effect)  # type: ignore[arg-type]
