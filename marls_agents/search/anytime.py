"""Running an anytime search: progress, Ctrl-C, and the reason why it stopped."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Generic, Literal, TypeVar

from marls_agents.search.clock import Clock

Answer = TypeVar("Answer")

Progress = Callable[[str, float, str], None]
"""Called with a stage's name, the share of it that is done, and a short status."""

Stopped = Literal["optimal", "progress ended", "time limit", "interrupted"]


class Search(ABC, Generic[Answer]):
    """An anytime algorithm: it works in short steps, and can give its best answer after any of them."""

    stage = "refining"
    out_of_time = False
    """Whether more time would have been used."""

    @abstractmethod
    def steps(self) -> Generator[float, None, None]:
        """Work, pausing often to yield the share of the effort that is used up."""

    @abstractmethod
    def finish(self) -> Answer:
        """The best answer so far. If Ctrl-C came before there was one, it raises KeyboardInterrupt."""

    def fallback(self) -> Answer:
        """An answer without delay, when Ctrl-C has cut `finish` short."""
        return self.finish()

    @abstractmethod
    def is_optimal(self, answer: Answer) -> bool: ...

    @property
    def status(self) -> str:
        """A few words on the best answer so far."""
        return ""


def run(search: Search[Answer], clock: Clock, progress: Progress | None = None) -> tuple[Answer, Stopped]:
    """Let a search work until it ends or Ctrl-C comes, and return its answer and why it stopped."""
    interrupted = False
    try:
        with closing(search.steps()) as steps:  # which stops its threads and its solver
            for done in steps:
                if progress:
                    share = clock.elapsed / clock.limit if clock.limit else done
                    progress(search.stage, min(share, 1.0), search.status)
    except KeyboardInterrupt:
        interrupted = True
    try:
        answer = search.finish()
    except KeyboardInterrupt:
        return search.fallback(), "interrupted"
    if interrupted:
        return answer, "interrupted"
    if search.is_optimal(answer):
        return answer, "optimal"
    return answer, "time limit" if search.out_of_time else "progress ended"
