import numpy as np
import pytest
from scipy import stats

from benchmarks.intervals import SPREADS, coverage
from marls_agents import compare
from marls_agents.experiments.results import Comparison
from marls_agents.experiments.rows import milestone
from marls_agents.experiments.runs import CurvePoint, RunRecord
from marls_agents.experiments.statistics import LEAST_SEEDS, bootstrap, interquartile_mean
from marls_agents.experiments.suite import Reference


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
def test_intervals_cover_the_truth_about_as_often_as_they_claim(spread, levels, seeds):
    assert 0.92 < coverage(SPREADS[spread], levels, seeds, trials=400) < 0.995


def test_no_output_has_an_interval_where_a_task_has_too_few_seeds():
    result = Comparison(["enough", "few"], ["m"])
    for task, seeds in ("enough", LEAST_SEEDS), ("few", LEAST_SEEDS - 1):
        result.references[task] = Reference("", 5, 5, 6)
        for seed in range(seeds):
            result.add((task, "m", seed), run_of(1, 1 + seed))
    shown = [True, False, False]
    assert [row.share_of_bound.has_interval for row in result.rows()] == shown
    assert [row["share_of_gpo_low"] is not None for row in result.to_dict()["rows"]] == shown
    assert ["[" in line for line in result.to_markdown().splitlines()[2:]] == shown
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
