import pytest

from marls_agents import gpo
from marls_agents.experiments import suite
from marls_agents.experiments.fingerprint import fingerprint


@pytest.mark.parametrize("name", suite.PROBLEMS)
def test_the_problems_are_those_that_the_stored_values_belong_to(name):
    stored = suite.stored_references()[name]
    assert fingerprint(suite.build(name)) == stored.fingerprint
    assert 0 < stored.gpo <= stored.best + 1e-9 <= stored.upper_bound + 2e-9


@pytest.mark.parametrize("name", [name for name in suite.PROBLEMS if name.endswith("small")])
def test_the_stored_values_of_gpo_are_current(name):
    assert gpo(suite.build(name), seed=0).value == pytest.approx(suite.stored_references()[name].gpo)


@pytest.mark.parametrize("name", [name for name in suite.PROBLEMS if name.endswith("tiny")])
def test_the_stored_optima_are_recomputed(name):
    found, stored = suite.plan_reference(name, time_limit=0), suite.stored_references()[name]
    assert found.exact and stored.exact
    assert (found.gpo, found.upper_bound) == pytest.approx((stored.gpo, stored.upper_bound))
