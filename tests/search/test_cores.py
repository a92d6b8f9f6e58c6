"""Threads change how soon a plan comes, and never which plan."""

import itertools
import threading
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import evaluate, gpo, plan
from marls_agents.planners import route_search as search
from marls_agents.planners import team_search
from marls_agents.planners.best_response import packing
from marls_agents.planners.routes import parallel, walk_search
from marls_agents.planners.routes.tables import walks_of
from marls_agents.planners.until import plan_until
from marls_agents.search import cores
from marls_envs import Coverage, SetFunction, make_mdp
from marls_envs.rewards.registry import is_thread_safe
from tests.problems import FAMILIES, drawn_mission, half_trap, homeward, open_ground, random_problem, seeds


@pytest.fixture
def hired(monkeypatch):
    """Makes small problems worth threads and groups, and lists the threads that were asked for and given."""
    monkeypatch.setattr(team_search, "PARAMS", team_search.TeamSearchParams(threads_from=0, restarts_from=0))
    monkeypatch.setattr(team_search, "_usual_effort", lambda *_: 0.1)
    monkeypatch.setattr(search, "usual_effort", lambda steps: 0.25)
    monkeypatch.setattr(walk_search.WalkSearch, "_threaded", True)
    monkeypatch.setattr(walk_search, "PARAMS", walk_search.WalkSearchParams(group_seconds=1e-5))
    helpers, hire = [], cores._ThreadPool.hire
    monkeypatch.setattr(cores._ThreadPool, "hire", lambda *given: helpers.append(hire(*given)) or helpers[-1])
    yield helpers
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("marls")]


def drones(**options):
    return make_mdp("DroneCoverage-v0", horizon=12, n_agents=5, **options)


def sweep(**options):
    return make_mdp("MapExploration-v0", size=30, n_agents=4, horizon=110, radius=0, **{"slip": 0} | options)


def outcome(result):
    return result.value, result.upper_bound, result.policy.actions.tobytes()


@pytest.mark.parametrize(
    "solve",
    [
        lambda **how: plan(drones(), **how),
        lambda **how: plan(drones(return_home=True, separation=1), **how),
        lambda **how: plan(sweep(), **how),
        lambda **how: plan(sweep(slip=0.1), **how),
        lambda **how: plan(sweep(return_home=True, separation=1), **how),
        pytest.param(lambda **how: plan_until(sweep(), 0.6, **how), marks=pytest.mark.slow),
    ],
    ids=["coverage", "coverage with rules", "sweep", "slipping sweep", "sweep with rules", "until"],
)
def test_a_seed_gives_one_plan_on_any_number_of_threads(hired, solve):
    alone = outcome(solve(seed=3, workers=1))
    assert not any(hired)
    assert [outcome(solve(seed=3, workers=count)) for count in (2, 5)] == [alone] * 2
    assert any(hired)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("limit", [None, 0.05])
def test_threads_keep_the_optimum_between_the_value_and_the_bound(hired, family, limit):
    for seed in range(4):
        problem = random_problem(seed, family, n_agents=3, horizon=3, n_states=3)
        result = plan(problem.mdp, limit, workers=4)
        worth = problem.brute_force(result.policy.actions)
        assert result.value == pytest.approx(worth, abs=5 * result.stderr + 1e-9)
        assert result.upper_bound >= problem.brute_force() - 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_groups_leave_the_team_with_a_true_account_of_its_walks(hired, monkeypatch, seed):
    mdp, rounds, anneal = homeward(drawn_mission(seed, 120, n_agents=5)), [], parallel.ParallelAnnealer.anneal

    def checked(self, state, terms, work):
        anneal(self, state, terms, work)
        walks = [row[:length] for row, length in zip(state.walks, state.lengths, strict=False)]
        rounds.append(np.array_equal(state.exposed, self._views.exposed(walks)))

    monkeypatch.setattr(parallel.ParallelAnnealer, "anneal", checked)
    result = plan(mdp, workers=2)
    assert rounds and all(rounds)
    assert result.value == pytest.approx(evaluate(mdp, result.policy).value)
    assert all(walk[-1] == walk[0] for walk in walks_of(mdp, result.policy.compact(mdp)))


@pytest.mark.parametrize("mdp", [drones, sweep])
@pytest.mark.parametrize("limit", [None, 60])
def test_ctrl_c_stops_every_thread_and_keeps_a_plan(hired, mdp, limit):
    mdp = mdp()

    def progress(stage, share, status):
        if any(hired):
            raise KeyboardInterrupt

    result = plan(mdp, limit, progress=progress, workers=3)
    assert result.details["stopped"] == "interrupted"
    assert result.upper_bound >= result.value == pytest.approx(evaluate(mdp, result.policy).value)


def test_a_users_reward_is_called_only_in_the_users_thread(hired):
    callers = set()

    def f(pairs):
        callers.add(threading.get_ident())
        return min(len({state for state, _ in pairs}), 3) / 3

    class Watched(Coverage):
        pass

    assert plan(half_trap().replace(reward=SetFunction(f)), workers=4).value > 0
    assert callers == {threading.get_ident()} and not any(hired)
    assert is_thread_safe(Coverage(np.eye(2))) and not is_thread_safe(Watched(np.eye(2)))


def test_jobs_really_run_at_once_and_answer_in_order():
    meeting = threading.Barrier(3, timeout=20)
    with cores.using(3):
        answers = cores.gather([lambda name=name: (meeting.wait(), name)[1] for name in "abc"])
    assert answers == ["a", "b", "c"]


def test_nested_jobs_never_use_more_threads_than_were_allowed():
    with cores.using(3):
        used = cores.gather([lambda: cores.gather([threading.get_ident] * 6)] * 6)
    assert len(set(itertools.chain(*used))) <= 3


def test_an_error_in_another_thread_reaches_the_caller_and_stops_the_rest():
    def failing():
        yield
        raise ZeroDivisionError

    with cores.using(3), pytest.raises(ZeroDivisionError):
        deque(cores.side_by_side([itertools.repeat(None), failing(), itertools.repeat(None)]), 0)


def test_a_planner_inherits_its_callers_threads(hired):
    with cores.using(0):
        plan(drones())
    assert hired and not any(hired)


@pytest.mark.parametrize("workers", [-1, 1.5, "two", 10**6])
def test_bad_workers_are_refused(workers):
    with pytest.raises((ValueError, TypeError), match="workers"):
        plan(open_ground(3, 3), workers=workers)


@given(seeds, st.integers(2, 16), st.lists(st.integers(1, 7), min_size=1, max_size=3))
def test_a_packed_table_comes_back_whole(seed, base, shape):
    table = np.random.default_rng(seed).integers(base, size=shape, dtype=np.uint8)
    packed = packing.Packed.of(table, base)
    assert np.array_equal(packed.table(), table)
    assert packed.numbers.size <= (table.size + 1) // 2


@pytest.mark.parametrize("options", [{}, {"return_home": True, "separation": 1}])
def test_packing_does_not_change_the_plan(hired, monkeypatch, options):
    plain = outcome(plan(drones(**options)))
    monkeypatch.setattr(packing, "_FROM_ENTRIES", 0)
    assert outcome(plan(drones(**options))) == plain


def test_ctrl_c_while_a_table_is_written_over_restores_the_first_plan(hired, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(packing, "_FROM_ENTRIES", 0)
    monkeypatch.setattr(team_search, "evaluate", interrupt)
    result, first = plan(drones()), gpo(drones())
    assert result.details["stopped"] == "interrupted" and result.value == first.value
    assert np.array_equal(result.policy.actions, first.policy.actions)
