import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from benchmarks.intervals import SPREADS, Design, coverage, coverage_of_probability, coverage_on_sets
from marls_agents import compare
from marls_agents.experiments.analysis.results import Comparison
from marls_agents.experiments.analysis.rows import milestone
from marls_agents.experiments.running.references import Reference
from marls_agents.experiments.running.runs import CurvePoint, RunRecord
from marls_agents.experiments.statistics import (
    LEAST_SEEDS,
    bootstrap,
    interquartile_mean,
    probability_of_improvement,
)


def run_of(*values):
    return RunRecord(
        "samples", "", None, [CurvePoint(10 * n, value, 0, n, n / 2) for n, value in enumerate(values, 1)]
    )


@pytest.mark.parametrize("count", range(1, 14))
def test_the_interquartile_mean_is_scipys_trimmed_mean(count):
    values = np.random.default_rng(count).normal(size=count)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))


@pytest.mark.parametrize("spread", ["normal", "skewed"])
@pytest.mark.parametrize(("levels", "seeds"), [([0], LEAST_SEEDS), ([0], 20), ([0, 1, 2], LEAST_SEEDS)])
@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_claim(spread, levels, seeds):
    assert 0.92 < coverage(SPREADS[spread], levels, seeds, trials=400) < 0.995


@pytest.mark.parametrize(
    "design", [Design(5, 40, 0.02, 1, 0.3), Design(5, 40, 1, 0.3, 0.3), Design(1, 40, 0, 1, 0.5)], ids=str
)
def test_intervals_cover_instances_as_well_as_seeds(design):
    assert 0.91 < coverage_on_sets(SPREADS["normal"], design, trials=200) < 0.999


@pytest.mark.parametrize("lead", [0, 2])
@pytest.mark.parametrize(
    "design", [Design(5, 1, 1, 0, 0), Design(5, 40, 1, 0.1, 0.1), Design(1, 40, 0, 1, 1)], ids=str
)
def test_the_probability_of_improvement_is_covered_even_when_one_method_always_won(design, lead):
    assert coverage_of_probability(SPREADS["normal"], design, lead, trials=300) > 0.9


def test_seeds_that_agree_leave_students_interval_over_the_instances():
    scores = np.random.default_rng(0).normal(size=60)
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    for found in bootstrap([np.tile(scores, (20, 1))]), bootstrap([scores[None]], least_seeds=1):
        assert found[1:] == pytest.approx(expected, abs=0.02)
    assert not bootstrap([np.tile(scores[:4], (20, 1))]).has_interval


def test_a_method_that_ran_once_on_a_task_still_weighs_that_task_in_full():
    assert bootstrap([[0.25] * 5, [[0.75] * 10]], [5, 1]).centre == 0.5


@given(st.data(), st.integers(1, 7))
def test_the_probability_of_improvement_is_mann_and_whitneys(data, instances):
    shapes = st.tuples(st.integers(1, 7), st.just(instances))
    first, second = (data.draw(arrays(float, shapes, elements=st.integers(0, 3))) for _ in range(2))
    found, back = probability_of_improvement([first], [second]), probability_of_improvement([second], [first])
    wins = stats.mannwhitneyu(first, second, method="asymptotic").statistic
    assert found.centre == pytest.approx(wins.mean() / len(first) / len(second))
    assert (1 - back.centre, 1 - back.high, 1 - back.low) == pytest.approx(found, nan_ok=True)
    assert found.has_interval == (min(len(first), len(second)) >= 5 and instances in (1, 5, 6, 7))


def test_five_wins_of_five_are_no_certainty():
    expected = stats.binomtest(5, 5).proportion_ci(method="wilson")
    found = probability_of_improvement([[2, 3, 4, 5, 6]], [[1]], [5, 1])
    assert found == pytest.approx((1, *expected))
    assert probability_of_improvement([[2]], [[1]], 1) == (1, 1, 1)  # neither depends on its seed


def test_no_output_has_an_interval_where_a_task_has_too_few_seeds():
    result = Comparison(["enough", "few"], ["m"])
    for task, seeds in ("enough", LEAST_SEEDS), ("few", LEAST_SEEDS - 1):
        result.references[task] = Reference("", 5, 5, 6)
        for seed in range(seeds):
            result.add((task, "m", seed), run_of(1, 1 + seed))
    shown = [True, False, False]
    assert [row.share_of_bound.has_interval for row in result.rows()] == shown
    assert [row["share_of_gpo_low"] is not None for row in result.to_dict()["rows"]] == shown
    assert ["[" in line for line in result.to_markdown().splitlines()[2:5]] == shown
    assert np.isnan(result.curve("few", "m")[2:]).all()
    assert result.curve("enough", "m").high[-1] <= 6


def test_two_seeds_are_enough_only_for_a_method_that_ignores_them():
    rows = compare(["gpo", "random"], ["coverage-tiny"], 2, workers=0).rows()
    assert [row.value.has_interval for row in rows] == [True, False]


def test_differences_between_tasks_are_not_taken_for_noise():
    assert bootstrap([[0.25] * 5, [0.75] * 5]) == (0.5, 0.5, 0.5)


def test_runs_that_never_arrive_count_against_the_median():
    quick, slow, never = run_of(9, 9, 9), run_of(1, 2, 9), run_of(1, 1, 1)
    assert milestone([quick, slow, never], 9) == (2, 30, 3, 1.5)
    assert milestone([quick, never, never], 9) == (1, None, None, None)


def test_shares_follow_the_references_of_the_day():
    result = Comparison(["a", "b"], ["m", "partial"])
    result.add(("a", "m", 0), run_of(4.6, 4.8))
    result.add(("b", "m", 0), run_of(1, 1))
    result.add(("a", "partial", 0), run_of(1))
    result.references = {"a": Reference("", 5, 5, 6), "b": Reference("", 2, 2, 2.5)}
    first, _, _, overall = result.rows()
    assert (first.share_of_bound.centre, first.share_of_gpo.centre) == pytest.approx((0.8, 0.96))
    assert (first.reach[90].episodes, first.reach[95].episodes) == (10, 20)
    assert (overall.task, overall.method, overall.share_of_bound.centre) == (None, "m", pytest.approx(0.6))
    result.references["a"] = Reference("", 5, 5, 4.8)
    assert result.rows()[0].share_of_bound.centre == 1
