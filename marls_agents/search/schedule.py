"""Sharing time and threads between the sides of a search, which raise a value or lower a bound."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence

from marls_agents.search.clock import Clock
from marls_agents.search.cores import side_by_side

_SETTLED_ITERATIONS = 1500
"""About when a bound stops falling quickly."""

_GROWTH, _LONGEST_EPOCH = 1.5, 0.2
"""Each epoch multiplies the share of the budgets that is used by the first, but adds at most the second."""


class Side:
    """Work in steps, with the record that decides whether it is worth more of them.

    score: what it raises.  budget: its most steps.  patience: its most steps without a worthwhile gain.
    """

    def __init__(
        self, steps: Iterator[None], score: Callable[[], float], budget: float, patience: float
    ) -> None:
        self._steps = steps
        self._score = score
        self._mark = score()
        self.budget = budget
        self.patience = patience
        self.count = self.idle = 0
        self.seconds = self.last_seconds = 0.0
        self.out_of_time = False

    @property
    def done(self) -> float:
        """The share of its budget that it has used; 1 once it has stopped making progress."""
        over = self.out_of_time or self.count >= self.budget or self.idle >= self.patience
        return 1.0 if over else self.count / self.budget

    def step(self, clock: Clock, worthwhile: float) -> None:
        began = clock.elapsed
        next(self._steps)
        self.last_seconds = clock.elapsed - began
        self.seconds += self.last_seconds
        self.count += 1
        self.idle += 1
        if self._score() > self._mark + worthwhile:
            self._mark, self.idle = self._score(), 0

    def until(self, share: float, clock: Clock, worthwhile: float) -> Iterator[None]:
        """Take steps until that share of the budget is used."""
        while self.done < min(share, 1.0):
            self.step(clock, worthwhile)
            yield


def in_epochs(
    sides: Sequence[Side], clock: Clock, worthwhile: Callable[[], float], threaded: bool
) -> Generator[bool, None, None]:
    """Use up the budgets in step with each other. It yields True between epochs, when no side is at work.

    Epochs start short, because easy problems are proved optimal in a few steps.
    """
    share, least = 0.0, 1 / max(side.budget for side in sides)
    while busy := [side for side in sides if side.done < 1]:
        if len(busy) == 1:
            busy[0].step(clock, worthwhile())
        else:
            share = min(_GROWTH * share + least, share + _LONGEST_EPOCH)
            for _ in side_by_side([side.until(share, clock, worthwhile()) for side in busy], threaded):
                yield False
        yield True


def against_the_clock(
    raising: Side,
    lowering: Side,
    restarts: Sequence[Side],
    threads: int,
    clock: Clock,
    worthwhile: Callable[[], float],
) -> Generator[bool, None, None]:
    """Work in some threads until time runs out or progress ends.

    In one thread the two sides take turns. With more, each has its own, and the bound gives its time to the
    first of the `restarts` as it settles. The other restarts have a thread each.
    """

    def weighted_seconds(side: Side) -> float:
        if side is not lowering:
            return side.seconds
        settled = side.count / _SETTLED_ITERATIONS
        return side.seconds * (1 + settled if threads == 1 else max(3 * settled - 1, 0))

    def take_turns(*sides: Side) -> Iterator[None]:
        while min(raising.done, lowering.done) < 1 and any(side.done < 1 for side in sides):
            side = min((side for side in sides if side.done < 1), key=weighted_seconds)
            side.out_of_time = not clock.allows(side.last_seconds)
            if not side.out_of_time:
                side.step(clock, worthwhile())
                yield

    if threads == 1:
        jobs = [take_turns(raising, lowering)]
    else:
        jobs = [take_turns(raising), take_turns(lowering, *restarts[:1]), *map(take_turns, restarts[1:])]
    for _ in side_by_side(jobs):
        yield True
