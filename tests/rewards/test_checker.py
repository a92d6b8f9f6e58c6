import math

import pytest

from marls_envs import SetFunction, check_submodular


@pytest.mark.parametrize("n_states", [2, 300])
def test_submodular_functions_pass(n_states):
    assert check_submodular(lambda pairs: math.sqrt(len(pairs)) / 3, n_states, 2, trials=500) is None
    assert (
        check_submodular(
            SetFunction(lambda pairs: min(len({s for s, _ in pairs}), 2) / 2), n_states, trials=500
        )
        is None
    )


@pytest.mark.parametrize("n_states", [3, 300])
def test_increasing_returns_give_a_true_and_small_counterexample(n_states):
    def f(pairs):
        return len(pairs) ** 2 / 64

    found = check_submodular(f, n_states, 2)
    assert found.broken == "submodular" and found.smaller == frozenset()
    assert found.element not in found.larger
    assert f(found.larger | {found.element}) - f(found.larger) > f({found.element}) - f(found.smaller)
    assert "not submodular" in str(found)


def test_a_single_bad_set_is_found_when_all_are_tried():
    found = check_submodular(lambda pairs: 0.1 if len(pairs) == 4 else min(len(pairs), 1), 2, 2)
    assert (found.broken, len(found.smaller), found.gain) == ("monotone", 3, -0.9)


def test_nan_is_not_mistaken_for_a_pass():
    with pytest.raises(ValueError, match="not finite"):
        check_submodular(lambda pairs: math.nan, 3)
