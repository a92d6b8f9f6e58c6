"""Checks on a table of actions."""

import numpy as np
import pytest

from marls_agents import Policy, evaluate
from tests.problems import half_trap


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        (np.zeros((2, 6, 4), int), r"shape \(2, 6, 4\)"),
        (np.full((2, 6, 5), 2), "is 2, out of range"),
        ([1], "shape"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(actions, message):
    with pytest.raises(ValueError, match=message):
        evaluate(half_trap(), Policy(actions))


def test_actions_are_wide_enough_for_index_arithmetic():
    policy = Policy(np.full((1, 2, 3), 4, np.uint8))
    assert 1000 * 5 + policy.actions[0, 0, 0] == 5004
    assert policy.act(0, 1, 2) == 4
    with pytest.raises(ValueError, match=r"state must be a whole number in 0\.\.2"):
        policy.act(0, 0, -1)
