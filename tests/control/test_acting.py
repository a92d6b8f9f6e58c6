"""Scoring a controller by playing it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import Policy, evaluate
from marls_agents.constraints.summary import ComplianceSummary
from marls_agents.control.acting import evaluate_controller
from marls_envs import Coverage, Rules, TeamMDP
from tests.effort import examples
from tests.problems import FAMILIES, random_problem, seeds


@examples(10)
@given(seeds, st.sampled_from(FAMILIES))
def test_a_table_is_judged_exactly_as_it_is_played(seed, family):
    problem, rng = random_problem(seed, family, 3, 4, 3, 2), np.random.default_rng(seed)
    mdp = problem.mdp.replace(rules=Rules(rng.integers(3, size=3), rng.integers(5, size=3), separation=0))
    table = Policy(rng.integers(2, size=(3, 4, 3)))
    played = evaluate_controller(mdp, lambda states, step: table.actions[np.arange(3), step, states], 20_000)
    exact = ComplianceSummary.of_table(mdp, table.compact(mdp))
    sampled = ComplianceSummary.of(played.compliance)
    assert sampled.home_chance == pytest.approx(exact.home_chance, abs=0.02)
    assert sampled.conflicts == pytest.approx(exact.conflicts, abs=0.12)
    assert exact.conflicts == exact.meetings
    assert played.value == pytest.approx(evaluate(mdp, table, 20_000).value, abs=0.05)


def test_a_controller_that_draws_nothing_is_scored_exactly_and_without_rules_has_no_compliance():
    jump = np.eye(3)[None].repeat(3, axis=0)  # action a leads to state a
    mdp = TeamMDP(jump, [0], 3, Coverage(np.eye(3), [0, 1, 3]))
    found = evaluate_controller(mdp, lambda states, step: (states + 1) % 3, deterministic=True)
    assert (found.value, found.stderr, found.compliance) == (1, 0, None)
