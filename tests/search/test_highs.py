import itertools

import numpy as np
import pytest
from scipy import sparse

from marls_agents.search import highs
from marls_agents.search.highs import Program, Solved, milp

VALUES, SIZES = np.array([9.0, 11, 13, 15, 4, 7]), np.array([6.0, 5, 9, 7, 2, 4])


def knapsack(least, most):
    return Program(-VALUES, np.ones(6), sparse.csc_array([SIZES]), np.array([least]), np.array([most]))


def answer(steps):
    with pytest.raises(StopIteration) as end:
        while True:
            next(steps)
    return end.value.value


@pytest.mark.parametrize("entries", [0, 100], ids=["worker", "in process"])
def test_it_finds_and_proves_the_optimum(entries, monkeypatch):
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", entries)
    best = max(VALUES @ x for x in itertools.product((0, 1), repeat=6) if SIZES @ x <= 17)
    found = answer(milp(knapsack(0, 17)))
    assert (VALUES @ found.x, -found.bound) == pytest.approx((best, best))
    assert SIZES @ found.x.round() <= 17 and not found.infeasible


def test_it_says_when_there_is_no_solution():
    assert answer(milp(knapsack(3, 3))) == Solved(None, -np.inf, infeasible=True)


def test_a_worker_that_fails_or_has_no_time_claims_nothing(monkeypatch):
    monkeypatch.setattr(highs, "_MOST_ENTRIES_IN_PROCESS", 0)
    assert answer(milp(knapsack(3, 3), seconds=0.1)) == Solved(None, -np.inf, infeasible=False)
    monkeypatch.setattr(highs, "_WORKER", "raise MemoryError")
    assert answer(milp(knapsack(3, 3))) == Solved(None, -np.inf, infeasible=False)
