"""Which instance each team plays next, and where its packed arrays are kept."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from marls_envs.api.packing import InstanceBuffer, PackedTeams, pack, size_of
from marls_envs.common.limits import check_memory, memory_budget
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

    def checked(self, asked: Any, count: int) -> np.ndarray:
        """(count,): the number or numbers that a user `asked` for."""
        if np.shape(asked) not in ((), (count,)):
            raise ValueError("instance must be one number" + (f", or a list of {count}" if count > 1 else ""))
        return np.resize([self._instances.checked(each) for each in np.ravel(asked).tolist()], count)

    def take(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count,): the next numbers."""
        numbers = self._instances.numbers
        rest = self._next(min(count, len(numbers) - self._taken))
        if len(rest) < count:
            # An order by a stride needs no memory, and instances that follow each other are unrelated.
            self._first, self._stride, self._taken = int(rng.integers(len(numbers))), 0, 0
            while math.gcd(self._stride, len(numbers)) != 1:
                self._stride = int(rng.integers(len(numbers))) + 1
            rest = np.concatenate([rest, self._next(count - len(rest))])
        return numbers.start + numbers.step * rest

    def _next(self, count: int) -> np.ndarray:
        size = len(self._instances)
        turns = np.arange(self._taken, self._taken + count) % size
        self._taken = int(turns[-1]) + 1 if count else self._taken
        return (self._first + self._stride * turns) % size


class InstanceCache(PackedTeams):
    """The packed instances of N teams, which begin on those of `numbers` (N,), or else on the first.

    A set that fits in a quarter of the memory budget is packed once for the whole process. Of a larger one,
    each team holds its present instance alone. `pack` gives a named tuple of flat arrays for a model.
    """

    def __init__(
        self,
        instances: Instances,
        n_teams: int,
        numbers: np.ndarray | None = None,
        pack: Callable[[Any], Any] = pack,
    ) -> None:
        self._instances, self._numbers, self._pack = instances, np.full(n_teams, -1), pack
        like = pack(instances[instances.numbers[0]])
        whole = size_of(like) * len(instances)
        self._is_shared, is_small = whole <= memory_budget() / 4, whole <= _PACKED_AT_ONCE
        if self._is_shared:
            buffer = (_small_buffer if is_small else _large_buffer)(instances, pack)
        else:
            check_memory(size_of(like) * n_teams, f"{n_teams:,} instances at once", "lower num_envs")
            buffer = InstanceBuffer(n_teams, like)
        super().__init__(buffer, np.arange(n_teams))
        if self._is_shared and is_small and n_teams >= _MANY_TEAMS:  # they would soon need it all
            self._fill(np.arange(len(instances)))
        self.assign(self.slots.copy(), np.full(n_teams, instances.numbers[0]) if numbers is None else numbers)

    def assign(self, teams: np.ndarray, numbers: np.ndarray) -> None:
        """`teams` (n,) now play the instances `numbers` (n,)."""
        if self._is_shared:
            every = self._instances.numbers
            self._fill(slots := (numbers - every.start) // every.step)
            self.slots[teams] = slots
        else:
            for number in np.unique(numbers[self._numbers[teams] != numbers]).tolist():
                packed = self._pack(self._instances.build(number))
                for team in teams[numbers == number].tolist():
                    self.buffer.put(team, packed)
        self._numbers[teams] = numbers

    def beside(self, pack: Callable[[Any], Any]) -> InstanceCache:
        """A cache of something else, for the same teams on the same instances."""
        return InstanceCache(self._instances, len(self.slots), self._numbers, pack)

    def _fill(self, slots: np.ndarray) -> None:
        with _FILLING:
            for slot in sorted(set(slots[~self.buffer.filled[slots]].tolist())):
                self.buffer.put(slot, self._pack(self._instances.build(self._instances.numbers[slot])))

    def __reduce__(self) -> tuple[Any, ...]:
        return InstanceCache, (self._instances, len(self.slots), self._numbers, self._pack)


def _new_buffer(instances: Instances, pack: Callable[[Any], Any]) -> InstanceBuffer:
    return InstanceBuffer(len(instances), pack(instances[instances.numbers[0]]))


_small_buffer = lru_cache(maxsize=8)(_new_buffer)
_large_buffer = lru_cache(maxsize=2)(_new_buffer)
