import pytest

from marls_agents.search import Search, run
from marls_agents.search.clock import Clock
from tests.simulated_time import SimulatedTime


class Counting(Search):
    """Counts to `most`. Ten is optimal."""

    def __init__(self, most, clock, interrupt_at=None, finishes=True):
        self.most, self.clock, self.interrupt_at, self.finishes = most, clock, interrupt_at, finishes
        self.count, self.closed = 0, False

    def steps(self):
        try:
            while self.count < self.most and not self.out_of_time:
                if self.count == self.interrupt_at:
                    raise KeyboardInterrupt
                self.count += 1
                self.clock.charge(1.0)
                self.out_of_time = not self.clock.allows(1.0)
                yield self.count / self.most
        finally:
            self.closed = True

    def finish(self):
        if not self.finishes:
            raise KeyboardInterrupt
        return self.count

    def is_optimal(self, answer):
        return answer == 10


@pytest.mark.parametrize(
    ("most", "limit", "interrupt_at", "expected"),
    [
        (10, None, None, (10, "optimal")),
        (5, None, None, (5, "progress ended")),
        (10, 3.5, None, (3, "time limit")),
        (10, None, 4, (4, "interrupted")),
    ],
)
def test_each_reason_for_stopping(most, limit, interrupt_at, expected):
    clock = Clock(limit, SimulatedTime(tick=0))
    assert run(Counting(most, clock, interrupt_at), clock) == expected


def test_ctrl_c_in_the_progress_callback_closes_the_search():
    def progress(stage, share, status):
        if share > 0.25:
            raise KeyboardInterrupt

    search = Counting(10, clock := Clock(None))
    assert run(search, clock, progress) == (3, "interrupted") and search.closed


def test_ctrl_c_while_finishing_gives_the_fallback_or_else_passes_on():
    search = Counting(10, clock := Clock(None), finishes=False)
    with pytest.raises(KeyboardInterrupt):
        run(search, clock)
    search.fallback = lambda: 0
    assert run(search, clock) == (0, "interrupted")
