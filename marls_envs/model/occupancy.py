"""Where one agent is likely to be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Occupancy(NamedTuple):
    """A sparse (H, S*C) table: the chance of each of a reward's rows (see `Reward`) at each step.

    Step h owns entries `indptr[h]:indptr[h + 1]`. A step's mass is below 1 for an agent that may be
    absent, and above 1 for a group.
    """

    indptr: np.ndarray
    rows: np.ndarray
    mass: np.ndarray

    def at(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        entries = slice(self.indptr[step], self.indptr[step + 1])
        return self.rows[entries], self.mass[entries]

    @property
    def steps(self) -> np.ndarray:
        """The step of each entry."""
        return np.repeat(np.arange(len(self.indptr) - 1), np.diff(self.indptr).astype(np.int64))

    def dense(self, n_rows: int) -> np.ndarray:
        table = np.zeros((len(self.indptr) - 1, n_rows))
        table[self.steps, self.rows] = self.mass
        return table

    @classmethod
    def blend(cls, parts: Sequence[Occupancy], shares: Sequence[float]) -> Occupancy:
        """The occupancy of an agent that follows each part with the given chance."""
        keys = np.concatenate([(part.steps << 32) + part.rows for part in parts])
        mass = np.concatenate([share * part.mass for part, share in zip(parts, shares, strict=True)])
        distinct, inverse = np.unique(keys, return_inverse=True)
        indptr = np.searchsorted(distinct >> 32, np.arange(len(parts[0].indptr))).astype(np.uint64)
        return cls(indptr, (distinct & 0xFFFFFFFF).astype(np.uint32), np.bincount(inverse, mass))
