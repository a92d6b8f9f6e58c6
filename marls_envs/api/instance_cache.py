"""Which instance each team plays next, and where its packed arrays are kept."""

from __future__ import annotations

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np

from marls_envs.api.packing import InstanceBuffer, pack, size_of
from marls_envs.common.limits import check_memory, memory_budget
from marls_envs.model.mdp import TeamMDP
from marls_envs.tasks.instances import Instances

_PACKED_AT_ONCE = 128e6
_MANY_TEAMS = 32
_FILLING = threading.Lock()


class Shuffle:
    """The numbers of a set in a random order, and then in another: none comes twice before all came once."""

    def __init__(self, instances: Instances) -> None:
        self._instances = instances
        self.forget()

    def forget(self) -> None:
        """After a new seed, what comes next depends on that alone."""
        self._first, self._stride, self._taken = 0, 1, len(self._instances)

    def choose(self, asked: Any, count: int, rng: np.random.Generator | None) -> np.ndarray:
        """(count,): the number or numbers `asked` for, or else the next ones."""
        if asked is not None:
            if np.shape(asked) not in ((), (count,)):
                raise ValueError("instance must be one number" + f", or a list of {count}" * (count > 1))
            return np.resize([self._instances.checked(each) for each in np.ravel(asked).tolist()], count)
        assert rng is not None
        numbers = self._instances.numbers
        rest = self._take(min(count, len(numbers) - self._taken))
        if len(rest) < count:
            # An order by a stride needs no memory, and instances that follow each other are unrelated.
            self._first, self._stride, self._taken = int(rng.integers(len(numbers))), 0, 0
            while math.gcd(self._stride, len(numbers)) != 1:
                self._stride = int(rng.integers(len(numbers))) + 1
            rest = np.concatenate([rest, self._take(count - len(rest))])
        return numbers.start + numbers.step * rest

    def _take(self, count: int) -> np.ndarray:
        size = len(self._instances)
        turns = np.arange(self._taken, self._taken + count) % size
        self._taken = int(turns[-1]) + 1 if count else self._taken
        return (self._first + self._stride * turns) % size


class Holding:
    """One packed problem, for all of N teams."""

    def __init__(self, mdp: TeamMDP, n_teams: int) -> None:
        self.shelf, self.slots = InstanceBuffer(1, packed := pack(mdp)), np.zeros(n_teams, np.int64)
        self.shelf.put(0, packed)


class InstanceCache:
    """The packed instances of N teams: team n's is in slot `slots[n]` of `shelf`.

    A set that fits in a quarter of the memory budget is packed once for the whole process. Of a larger one,
    each team holds its present instance alone.
    """

    def __init__(self, instances: Instances, n_teams: int) -> None:
        self._instances = instances
        self._numbers = np.full(n_teams, -1)
        like = pack(instances[instances.numbers[0]])
        self._bytes = size_of(like) * len(instances)
        self._is_shared = self._bytes <= memory_budget() / 4
        if not self._is_shared:
            check_memory(size_of(like) * n_teams, f"{n_teams:,} instances at once", "lower num_envs")
        shared = _small_shelf if self._bytes <= _PACKED_AT_ONCE else _large_shelf
        self.shelf = shared(instances) if self._is_shared else InstanceBuffer(n_teams, like)
        self.slots = np.zeros(n_teams, np.int64) if self._is_shared else np.arange(n_teams)

    def prepare(self) -> None:
        """Many teams would soon need all of a small set: pack it now, so that every step is quick."""
        if self._is_shared and self._bytes <= _PACKED_AT_ONCE and len(self.slots) >= _MANY_TEAMS:
            self._fill(np.arange(len(self._instances)))

    def assign(self, teams: np.ndarray, numbers: np.ndarray) -> None:
        """`teams` (n,) now play the instances `numbers` (n,)."""
        if self._is_shared:
            every = self._instances.numbers
            self._fill(slots := (numbers - every.start) // every.step)
            self.slots[teams] = slots
        else:
            for number in np.unique(numbers[self._numbers[teams] != numbers]).tolist():
                packed = pack(self._instances.build(number))
                for team in teams[numbers == number].tolist():
                    self.shelf.put(team, packed)
        self._numbers[teams] = numbers

    def _fill(self, slots: np.ndarray) -> None:
        with _FILLING:
            for slot in np.unique(slots[~self.shelf.filled[slots]]).tolist():
                self.shelf.put(slot, pack(self._instances.build(self._instances.numbers[slot])))

    def __reduce__(self) -> tuple[Any, ...]:
        return InstanceCache, (self._instances, len(self.slots)), {"numbers": self._numbers}

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        teams = np.flatnonzero(state["numbers"] >= 0)
        self.assign(teams, state["numbers"][teams])


def _new_shelf(instances: Instances) -> InstanceBuffer:
    return InstanceBuffer(len(instances), pack(instances[instances.numbers[0]]))


_small_shelf = lru_cache(maxsize=8)(_new_shelf)
_large_shelf = lru_cache(maxsize=2)(_new_shelf)
