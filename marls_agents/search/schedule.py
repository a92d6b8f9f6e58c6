"""Sharing time and threads between a primal search, which raises a value, and a dual one for its bound."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass

from marls_agents.search.clock import Clock
from marls_agents.search.cores import side_by_side


@dataclass(frozen=True)
class ScheduleParams:
    """How the work is shared.

    growth, longest_epoch: an epoch multiplies the share of the budgets that is used by the first, but adds
        at most the second.
    settled_steps: about when a bound stops falling quickly.
    """

    growth: float = 1.5
    longest_epoch: float = 0.2
    settled_steps: int = 1500


PARAMS = ScheduleParams()


class Subsearch:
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
    parts: Sequence[Subsearch], clock: Clock, worthwhile: Callable[[], float], threaded: bool
) -> Generator[bool, None, None]:
    """Use up the budgets in step with each other. It yields True between epochs, when none is at work.

    Epochs start short, because easy problems are proved optimal in a few steps.
    """
    share, least = 0.0, 1 / max(part.budget for part in parts)
    while busy := [part for part in parts if part.done < 1]:
        if len(busy) == 1:
            busy[0].step(clock, worthwhile())
        else:
            share = min(PARAMS.growth * share + least, share + PARAMS.longest_epoch)
            for _ in side_by_side([part.until(share, clock, worthwhile()) for part in busy], threaded):
                yield False
        yield True


def until_time_limit(
    primal: Subsearch,
    dual: Subsearch,
    restarts: Sequence[Subsearch],
    threads: int,
    clock: Clock,
    worthwhile: Callable[[], float],
) -> Generator[bool, None, None]:
    """Work in some threads until time runs out or progress ends.

    In one thread the two take turns. With more, each has its own, and the bound gives its time to the
    first of the `restarts` as it settles. The other restarts have a thread each.
    """

    def weighted_seconds(part: Subsearch) -> float:
        if part is not dual:
            return part.seconds
        settled = part.count / PARAMS.settled_steps
        return part.seconds * (1 + settled if threads == 1 else max(3 * settled - 1, 0))

    def take_turns(*parts: Subsearch) -> Iterator[None]:
        while min(primal.done, dual.done) < 1 and any(part.done < 1 for part in parts):
            part = min((part for part in parts if part.done < 1), key=weighted_seconds)
            part.out_of_time = not clock.allows(part.last_seconds)
            if not part.out_of_time:
                part.step(clock, worthwhile())
                yield

    if threads == 1:
        jobs = [take_turns(primal, dual)]
    else:
        jobs = [take_turns(primal), take_turns(dual, *restarts[:1]), *map(take_turns, restarts[1:])]
    for _ in side_by_side(jobs):
        yield True
