import numpy as np
import pytest
from scipy import stats

from marls_agents.experiments.results import Comparison, reach
from marls_agents.experiments.runs import Point, RunRecord
from marls_agents.experiments.statistics import bootstrap, interquartile_mean
from marls_agents.experiments.suite import Reference


def run_of(*values):
    return RunRecord(
        "samples", "", None, [Point(10 * n, value, 0, n, n / 2) for n, value in enumerate(values, 1)]
    )


@pytest.mark.parametrize("count", range(1, 14))
def test_the_interquartile_mean_is_scipys_trimmed_mean(count):
    values = np.random.default_rng(count).normal(size=count)
    assert interquartile_mean(values) == pytest.approx(stats.trim_mean(values, 0.25))


def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    intervals = [bootstrap([sample]) for sample in np.random.default_rng(0).normal(size=(300, 20))]
    assert 0.9 < np.mean([low < 0 < high for _, low, high in intervals]) < 0.98


def test_differences_between_tasks_are_not_taken_for_noise():
    assert bootstrap([[0.25] * 4, [0.75] * 4]) == (0.5, 0.5, 0.5)


def test_runs_that_never_arrive_count_against_the_median():
    quick, slow, never = run_of(9, 9, 9), run_of(1, 2, 9), run_of(1, 1, 1)
    assert reach([quick, slow, never], 9) == (2, 30, 3, 1.5)
    assert reach([quick, never, never], 9) == (1, None, None, None)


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
