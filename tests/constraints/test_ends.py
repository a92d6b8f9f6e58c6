"""Plans that must end somewhere, against plain enumeration of every walk."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import exact, gpo, likeliest_run, plan, solve
from marls_agents.dp.rollouts import random_states
from marls_envs import Rules, make_mdp
from tests.problems import FAMILIES, random_problem, seeds


def best_of_all_walks(problem, moves, ends, lasts):
    """None if some agent cannot get to its end."""
    mdp, walks = problem.mdp, []
    for agent, (end, last) in enumerate(zip(ends, lasts, strict=True)):
        own = []
        for actions in itertools.product(range(mdp.n_actions), repeat=last + 1):
            states = [int(mdp.starts[agent])]
            for step, action in enumerate(actions[:-1]):
                states.append(int(moves[agent, step, states[-1], action].argmax()))
            own += [list(zip(states, actions, strict=True))] * int(end in (None, states[-1]))
        walks.append(own)
    values = []
    for team in itertools.product(*walks):
        values.append(0.0)
        unseen = problem.unseen
        for step in range(mdp.horizon):
            present = {agent: walk[step] for agent, walk in enumerate(team) if step < len(walk)}
            reward, unseen = problem.pay(step, present, unseen)
            values[-1] += reward
    return max(values, default=None)


@given(seeds, st.sampled_from(FAMILIES), st.sampled_from(["ends", "deadlines", "both"]))
def test_plans_end_where_and_when_they_must_and_their_bounds_hold(seed, family, kind):
    rng = np.random.default_rng(seed)
    n_agents, horizon = int(rng.integers(1, 3)), int(rng.integers(2, 5))
    problem = random_problem(seed, family, n_agents, horizon, 3, 2)
    moves = np.eye(3)[problem.moves.argmax(axis=-1)]
    ends = None if kind == "deadlines" else rng.integers(3, size=n_agents)
    deadlines = None if kind == "ends" else rng.integers(horizon + 1, size=n_agents)
    mdp = problem.mdp.replace(transitions=moves, rules=Rules(ends, deadlines))
    lasts = [horizon - 1] * n_agents if deadlines is None else np.minimum(deadlines, horizon - 1).tolist()
    if (
        best := best_of_all_walks(problem, moves, [None] * n_agents if ends is None else ends, lasts)
    ) is None:
        for planner in exact, gpo, plan:
            with pytest.raises(ValueError, match="its end"):
                planner(mdp)
        return
    assert exact(mdp).value == pytest.approx(best)
    for result in gpo(mdp, seed=0), plan(mdp):
        run, unseen, value = likeliest_run(result), problem.unseen, 0.0
        for step in range(mdp.horizon):
            pairs = enumerate(zip(run.states[step], run.actions[step], strict=True))
            reward, unseen = problem.pay(step, {i: pair for i, pair in pairs if step <= lasts[i]}, unseen)
            value += reward
        assert ends is None or run.states[lasts, range(n_agents)].tolist() == ends.tolist()
        assert result.value == pytest.approx(value)
        assert result.value - 1e-9 <= best <= result.upper_bound + 1e-9


def plain_chance(moves, start, table, end):
    """moves: (H, S, A, S)."""
    where = np.eye(moves.shape[1])[start]
    for step in range(len(table) - 1):
        where = where @ moves[step, range(len(where)), table[step]]
    return where[end]


@given(seeds, st.sampled_from(FAMILIES), st.sampled_from([0.05, 0.3, 0.6]))
def test_under_slip_the_risk_is_kept_and_the_bound_holds_for_all_who_keep_it(seed, family, risk):
    problem = random_problem(seed, family, 1, 3, 3, 2)
    problem.moves = problem.moves.copy()
    problem.moves[0, :, 0, 0] = np.eye(3)[0]  # a dock
    mdp = problem.mdp.replace(transitions=problem.moves, rules=Rules(np.array([0]), risk=risk))
    tables = np.array(list(itertools.product(range(2), repeat=9))).reshape(-1, 3, 3)
    chances = np.array([plain_chance(problem.moves[0], mdp.starts[0], table, 0) for table in tables])
    if chances.max() < 1 - risk:
        with pytest.raises(ValueError, match="its end"):
            plan(mdp)
        return
    best = max(problem.brute_force(table[None]) for table in tables[chances >= 1 - risk])
    for result in gpo(mdp, seed=0), plan(mdp):
        chance = plain_chance(problem.moves[0], mdp.starts[0], result.policy.actions[0], 0)
        assert result.summary().home_chance == [pytest.approx(chance)] and chance >= 1 - risk - 1e-9
        assert result.value - 1e-9 <= best <= result.upper_bound + 1e-9


@pytest.mark.parametrize(("task", "horizon"), [("coverage", 30), ("exploration", 30), ("exploration", 150)])
def test_simulated_agents_are_home_as_often_as_is_promised(task, horizon):
    team = [{"duration": horizon // 2}, {}, {"slip": 0}]
    result = solve(
        task,
        size=14,
        team=team,
        speed=1,
        horizon=horizon,
        slip=0.15,
        return_home=True,
        risk=0.05,
        time_limit=0.3,
    )
    mdp, chances = result.mdp, result.summary().home_chance
    runs = random_states(mdp, result.policy.compact(mdp), 4000, 0)
    home = (runs[[horizon // 2, horizon - 1, horizon - 1], range(3)] == mdp.starts[:, None]).mean(axis=1)
    assert home == pytest.approx(chances, abs=0.015) and min(chances) >= 0.95 and chances[2] == 1
    assert (result.contributions > 0).all()
    rows = np.where(np.arange(horizon)[:, None, None] <= mdp.last_steps, runs.transpose(0, 2, 1), -1)
    memory = mdp.reward.new_memory(4000)
    earned = sum(
        mdp.reward.values(step, np.ascontiguousarray(teams), memory) for step, teams in enumerate(rows)
    )
    assert earned.mean() == pytest.approx(result.value, rel=0.01)


def test_the_bound_counts_the_way_home_under_slip():
    free, home = (
        solve("coverage", size=16, horizon=24, slip=0.1, return_home=flag) for flag in (False, True)
    )
    assert home.upper_bound < free.value and home.certified > 0.9


def test_a_duration_sets_the_steps_and_each_agent_keeps_to_its_own():
    team = ["duration=20s", "count=2"]
    result = solve(
        "exploration", size=20, team=team, speed=2, duration="1min", return_home=True, time_limit=0.2
    )
    summary, states = result.summary(), likeliest_run(result).states
    assert (summary.horizon, summary.seconds_per_step, summary.home_chance) == (121, 0.5, [1, 1, 1])
    assert (states[40:, 0] == states[0, 0]).all() and (states[:40, 0] != states[0, 0]).any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_sweep_leaves_an_agent_with_a_short_duration_only_what_it_can_do(seed):
    team = ["duration=20s", "count=2"]
    swept = solve("exploration", size=12, team=team, speed=1, until=1, return_home=True, seed=seed)
    assert swept.summary().share == pytest.approx(1) and swept.summary().team[0].moves <= 20


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("coverage", {"preset": "medium", "starts": [(0, 0), (31, 31)]}),
        ("exploration", {}),
        ("placement", {}),
    ],
)
def test_every_task_can_return_home(task, options):
    result = solve(task, return_home=True, method="gpo", **options)
    states = likeliest_run(result).states
    assert states[-1].tolist() == states[0].tolist() and (states != states[0]).any()


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("placement", {"return_home": True, "horizon": 1}, "no effect on facilities that do not relocate"),
        ("coverage", {"duration": "1min"}, "needs `speed`"),
        ("coverage", {"duration": 9, "speed": 1, "horizon": 4}, "cannot be used together"),
        ("coverage", {"risk": 0.1}, "no effect without `return_home`"),
        (
            "coverage",
            {"starts": "3,3;4,3", "separation": 2, "no_fly": 0},
            "agents 0 and 1 start 1 cells apart",
        ),
        ("coverage", {"graph": "examples/data/roads.csv", "separation": 2}, "no coordinates"),
    ],
)
def test_what_cannot_be_promised_is_refused(task, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(task, **options)


def test_a_risk_that_cannot_be_kept_says_what_can():
    undocked = make_mdp("coverage", no_fly=0, slip=0.1)
    with pytest.raises(ValueError, match=r"agent 0 can be at its end in time with a chance of at most 91"):
        plan(undocked.replace(rules=Rules(undocked.starts)))
