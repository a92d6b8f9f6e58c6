import re

import numpy as np
import pytest
from hypothesis import given

from marls_agents import likeliest_run
from marls_agents.planners import until
from marls_agents.planners.bounds.least import least_steps
from marls_agents.planners.bounds.pay_once import PayOnceBound
from marls_agents.planners.until import plan_until
from marls_envs import Coverage, Rules, TeamMDP, make_mdp
from tests.effort import examples
from tests.problems import homeward, open_ground, random_network, seeds


@pytest.fixture(autouse=True)
def _little_effort(monkeypatch):
    monkeypatch.setattr(until, "usual_effort", lambda steps: 0.15)


def most_seen(mdp, horizon):
    """The most weight that any walks of this length see, from every pair of a state and a set of items."""
    unions = {frozenset()}
    for agent, start in enumerate(mdp.starts.tolist()):
        ahead = mdp.dynamics.matrix(agent, 0).indices.reshape(mdp.n_states, -1).tolist()
        views = [frozenset(np.flatnonzero(row).tolist()) for row in mdp.reward.table(agent).toarray()]
        pairs = {(start, views[start])}
        for _ in range(
            horizon - 1 if mdp.rules.deadlines is None else min(horizon - 1, mdp.rules.deadlines[agent])
        ):
            pairs = {(to, seen | views[to]) for state, seen in pairs for to in ahead[state]}
        unions = {
            had | seen for had in unions for state, seen in pairs if mdp.rules.ends is None or state == start
        }
    return max(mdp.reward.weights[list(seen)].sum() for seen in unions)


@examples(20)
@given(seeds)
def test_the_fewest_steps_are_found_and_the_bound_is_below_them(seed):
    mdp = random_network(seed, n_states=7, n_agents=2, n_items=7, sure=True)
    mdp, share = homeward(mdp) if seed % 2 else mdp, [1.0, 0.7][seed // 2 % 2]
    goal = share * most_seen(mdp, 45) - 1e-9
    fewest = next((horizon for horizon in range(1, 45) if most_seen(mdp, horizon) >= goal), None)
    result = plan_until(mdp, share)
    assert result.details["least_possible"] <= fewest == result.mdp.horizon
    assert result.value * mdp.reward.scale >= goal
    assert (result.details["stopped"] == "optimal") == (result.details["least_possible"] == fewest)


@examples(10)
@given(seeds)
def test_the_bounds_hold_where_agents_have_deadlines_of_their_own(seed):
    rng = np.random.default_rng(seed)
    free = rng.random((3, 4)) < 0.8
    free[1] = True
    starts = [(x, 1) for x in rng.integers(4, size=2)]
    mdp = make_mdp("MapExploration-v0", map=free, starts=starts, n_agents=2, radius=0, slip=0)
    mdp = mdp.replace(rules=Rules(mdp.starts if seed % 2 else None, rng.integers(12, size=2)))
    most = [most_seen(mdp, horizon) / mdp.reward.scale for horizon in range(1, 13)]
    for horizon in 3, 7, 12:
        bound = PayOnceBound(mdp.replace(horizon=horizon))
        for _ in range(60):
            bound.iterate()
        assert bound.bound >= most[horizon - 1]
        assert least_steps(mdp, most[horizon - 1], 0.05) <= most.index(most[horizon - 1]) + 1


def test_closed_tours_of_open_ground_are_as_short_as_counting_allows():
    mdp = homeward(open_ground(12, 1, n_agents=4, starts=[(0, 0), (11, 0), (0, 11), (11, 11)]))
    result = plan_until(mdp, 1.0)
    assert result.details == {"stopped": "optimal", "minimised": "horizon", "least_possible": 37}
    assert result.value == pytest.approx(1) and (likeliest_run(result).states[-1] == mdp.starts).all()
    assert re.search(r"steps +37 .*\nlower bound +37 .*\ncertified +100.0% +the plan is optimal", str(result))
    assert result.summary().to_dict()["length"] == 144


def test_what_cannot_be_seen_is_not_asked_for():
    mdp = make_mdp("MapExploration-v0", map=["....#..."], starts=(0, 0), n_agents=1, radius=0, slip=0)
    result = plan_until(mdp, 1.0)
    assert result.mdp.horizon == 4 and result.value == pytest.approx(4 / 7)
    assert plan_until(mdp, 0.25).mdp.horizon == 1


@pytest.mark.parametrize(("share", "fewest"), [(1.0, 5), (0.5, 3), (0.01, 1)])
def test_the_fewest_agents(share, fewest):
    # Each agent can see 20 of the 100 cells, and starts at the end of its own two rows.
    mdp = open_ground(10, 20, n_agents=8, starts=[(0, 2 * row % 10) for row in range(8)])
    result = plan_until(mdp, share, "agents")
    assert result.mdp.n_agents == result.details["least_possible"] == fewest
    assert result.value >= share - 1e-9 and result.mdp.horizon == 20


def test_ctrl_c_and_a_time_limit_of_nothing_still_meet_the_goal():
    def interrupt(*_):
        raise KeyboardInterrupt

    mdp = make_mdp("MapExploration-v0", size=30, slip=0)
    for options, stopped in ({"progress": interrupt}, "interrupted"), ({"time_limit": 0}, "time limit"):
        result = plan_until(mdp, 0.9, **options)
        assert result.value >= 0.9 and result.details["stopped"] == stopped


def test_a_goal_that_cannot_be_met_is_refused():
    with pytest.raises(ValueError, match="no plan can cover 100"):
        plan_until(open_ground(10, 20, n_agents=3), 1.0, "agents")
    fork = TeamMDP(np.eye(3)[[(1, 2), (1, 1), (2, 2)]], [0], 2, Coverage(np.eye(3), cumulative=True))
    with pytest.raises(ValueError, match=r"no plan (that )?(can )?covers? 100"):
        plan_until(fork, 1.0)


@pytest.mark.parametrize(
    ("options", "share", "cause"),
    [
        ({"slip": 0.1}, 1, "never slip"),
        ({"detection": 0.9}, 1, "sure detection"),
        ({"cumulative": False}, 1, "pay once"),
        ({}, 1.5, "at most 100%"),
    ],
)
def test_what_it_cannot_promise_is_refused(options, share, cause):
    with pytest.raises(ValueError, match=cause):
        plan_until(open_ground(4, 5, **options), share)


def test_sweeps_size_the_first_team_before_any_annealing(monkeypatch):
    # Three lanes of 40 cells take 41 steps each, where greedy walks leave gaps that need more agents.
    mdp = open_ground((9, 40), 48, n_agents=9, radius=1.5, starts=(0, 4))
    monkeypatch.setattr(until.WalkSearch, "improve", lambda *_: iter(()))
    monkeypatch.setattr(until, "smallest_feasible", lambda *_: ())
    assert plan_until(mdp, 1, "agents").mdp.n_agents == 3


def test_a_search_that_had_no_time_says_that_more_may_help():
    # Greedy takes the near item on the left, and then has too few steps for the rich pair on the right.
    weights = np.array([0, 0, 0, 5, 0, 0, 0, 4, 4.0])
    mdp = open_ground((1, 9), 5, starts=(4, 0)).replace(reward=Coverage(np.eye(9), weights, cumulative=True))
    mdp = mdp.replace(scene=None)
    with pytest.raises(ValueError, match="raise `time_limit`"):
        plan_until(mdp, 0.6, "agents", time_limit=0)
    assert plan_until(mdp, 0.6, "agents", time_limit=1).value == pytest.approx(8 / 13)
