"""Searching for proof that a user's function is not monotone or not submodular."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from marls_envs.common.limits import checked_count
from marls_envs.rewards.set_function import Pairs, SetFunction

Pair = tuple[int, int]


@dataclass(frozen=True)
class Counterexample:
    """`element` adds `gain` to the set `smaller`, and `later_gain` to its superset `larger`."""

    broken: Literal["monotone", "submodular"]
    smaller: Pairs
    larger: Pairs
    element: Pair
    gain: float
    later_gain: float

    def __str__(self) -> str:
        text = f"not {self.broken}: {self.element} adds {self.gain:.6g} to {sorted(self.smaller)}"
        if self.broken == "monotone":
            return text
        return f"{text}, but {self.later_gain:.6g} to {sorted(self.larger)}"


def check_submodular(
    f: Callable[[Pairs], float] | SetFunction,
    n_states: int,
    n_actions: int = 1,
    max_size: int = 8,
    trials: int = 20_000,
    seed: int = 0,
    tolerance: float = 1e-9,
) -> Counterexample | None:
    """A counterexample among sets of up to `max_size` pairs, or None.

    Every case is tried if there are at most `trials`, and then None is a proof. Otherwise `trials`
    random cases are. Bounds rely on sets of up to twice the team's size.
    """
    function = functools.lru_cache(maxsize=100_000)(f.f if isinstance(f, SetFunction) else f)
    n_pairs = checked_count(n_states, "n_states", 10**9) * checked_count(n_actions, "n_actions", 10**9)
    largest = min(checked_count(max_size, "max_size", 10**6), n_pairs)

    def test(base: Pairs, element: Pair, extra: Pairs) -> Counterexample | None:
        gain, later = (function(pairs | {element}) - function(pairs) for pairs in (base, base | extra))
        if not math.isfinite(gain + later):
            raise ValueError(f"f is not finite on a subset of {sorted(base | extra | {element})}")
        if gain < -tolerance:
            return Counterexample("monotone", base, base, element, gain, gain)
        if later > gain + tolerance:
            return Counterexample("submodular", base, base | extra, element, gain, later)
        return None

    for case in _cases(n_pairs, largest, checked_count(trials, "trials", 10**12), seed):
        element, *rest = (divmod(index, n_actions) for index in case)
        for base, extra in (frozenset(rest), frozenset()), (frozenset(rest[1:]), frozenset(rest[:1])):
            if found := test(base, element, extra):
                for pair in base:  # a smaller example is easier to read
                    found = test(found.smaller - {pair}, element, extra) or found
                return found
    return None


def _cases(n_pairs: int, largest: int, trials: int, seed: int) -> Iterator[list[int]]:
    """Lists of distinct pairs: the element, one that is added to the base, then the base."""
    sizes = range(1, largest + 1)
    if sum(math.comb(n_pairs, size) * size * max(size - 1, 1) for size in sizes[:20]) <= trials:
        for size in sizes:
            for chosen in itertools.combinations(range(n_pairs), size):
                for head in itertools.permutations(chosen, min(size, 2)):
                    yield [*head, *(index for index in chosen if index not in head)]
        return
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        yield rng.choice(n_pairs, rng.integers(1, largest + 1), replace=False).tolist()
