import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import Policy, evaluate, exact, likeliest_run, load, plan, replan, solve
from marls_agents.cli.main import main
from tests.constraints.test_conflicts import assert_apart
from tests.effort import examples
from tests.problems import FAMILIES, random_problem, seeds


@pytest.fixture(scope="module")
def sweep():
    return solve("exploration", size=16, agents=3, until=1, return_home=True, separation=2, time_limit=0.5)


def seen_by(mdp, states):
    return set(mdp.reward.table()[states.ravel()].indices.tolist())


@given(seeds, st.sampled_from(FAMILIES), st.integers(0, 2))
@examples(30)
def test_the_rest_is_worth_what_is_left_and_has_a_true_bound(seed, family, step):
    problem = random_problem(seed, family, 2, 3, 3, 2)
    old = plan(problem.mdp)
    run, unseen = likeliest_run(old), problem.unseen
    for at in range(step):
        unseen = problem.pay(at, dict(enumerate(zip(run.states[at], run.actions[at], strict=True))), unseen)[
            1
        ]
    new = replan(old, step, time_limit=0.05)
    rest = new.mdp
    assert rest.horizon == 3 - step and rest.starts.tolist() == run.states[step].tolist()
    pairs = dict(enumerate(zip(run.states[step], run.actions[step], strict=True)))
    first = rest.reward.values(
        0, rest.reward.rows(run.states[step], run.actions[step])[None], rest.reward.new_memory(1)
    )
    assert first[0] * rest.reward.scale == pytest.approx(
        problem.pay(step, pairs, unseen)[0] * problem.mdp.reward.scale
    )
    carrying_on = evaluate(rest, Policy(old.policy.actions[:, step:])).value
    assert carrying_on - 1e-9 <= new.value <= exact(rest).value + 1e-9 <= new.upper_bound + 2e-9


@pytest.mark.parametrize("share", [0, 0.3, 0.7, 1])
def test_on_schedule_the_sweep_still_finishes(sweep, share):
    step = int(share * (sweep.mdp.horizon - 1))
    new = replan(sweep, step, time_limit=0.1)
    assert_apart(new)
    before, after = likeliest_run(sweep).states[:step], likeliest_run(new).states
    assert len(seen_by(sweep.mdp, np.vstack([before, after]))) == sweep.mdp.n_states
    assert new.score.value == pytest.approx(sweep.mdp.n_states - len(seen_by(sweep.mdp, before)))
    assert new.optimal and (after[-1] == sweep.mdp.starts).all()


def test_a_lost_agents_work_is_shared_out(sweep):
    states, step = likeliest_run(sweep).states, 8
    earlier = seen_by(sweep.mdp, states[:step])
    new = replan(sweep, step, lost=[1], time_limit=0.3)
    assert_apart(new)
    assert new.mdp.n_agents == 2 and new.mdp.horizon == sweep.mdp.horizon - step
    assert new.score.value >= len(seen_by(sweep.mdp, states[step:, [0, 2]]) - earlier) - 1e-9
    whole = replan(sweep, step, lost=1, until="100%", time_limit=0.3)
    assert_apart(whole)
    assert len(earlier | seen_by(sweep.mdp, likeliest_run(whole).states)) == sweep.mdp.n_states


def test_an_agent_that_is_behind_has_not_seen_what_lay_ahead(sweep):
    mdp, states, step = sweep.mdp, likeliest_run(sweep).states, 30
    xy = mdp.scene.place_xy
    behind = max(range(10, 25), key=lambda at: np.abs(xy[states[at, 0]] - xy[states[step, 0]]).sum())
    behind = np.flatnonzero(states[:step, 0] == states[behind, 0])[-1]
    new = replan(sweep, step, xy[[states[behind, 0], *states[step, 1:]]], time_limit=0.1)
    seen = seen_by(mdp, states[:step, 1:]) | seen_by(mdp, states[:behind, 0])
    assert set(np.flatnonzero(new.mdp.reward.weights == 0).tolist()) == seen


def test_agents_that_are_too_near_move_apart_and_those_far_from_home_get_the_time(sweep):
    xy = sweep.mdp.scene.place_xy
    gaps = np.abs(xy - xy[sweep.mdp.starts[0]]).sum(axis=1)
    far = xy[np.argsort(np.hypot(*(xy - xy[gaps.argmax()]).T))[:2]]
    new = replan(sweep, sweep.mdp.horizon - 2, [far[0], None, far[1]], lost=1, time_limit=0.1)
    states = likeliest_run(new).states
    assert (states[-1] == sweep.mdp.starts[0]).all() and 1 <= new.summary().meetings <= 3
    assert "too near each other" in " ".join(new.details["notes"])


def test_under_slip_the_risk_is_still_kept():
    old = solve(
        "coverage", size=14, agents=3, horizon=30, slip=0.1, return_home=True, separation=0, time_limit=0.3
    )
    new = replan(old, 6, time_limit=0.2)
    assert min(new.summary().home_chance) >= 0.99 and (new.mdp.rules.ends == old.mdp.starts).all()
    with pytest.raises(ValueError, match=r"agent 0 cannot get from \(0, 0\) to its end"):
        replan(old, 28, "0,0;0,3;3,0")


def test_the_command_saves_a_plan_that_can_be_replanned_again(sweep, tmp_path):
    sweep.save(first := tmp_path / "first.plan")
    places = ";".join(
        "{},{}".format(*sweep.mdp.scene.position_of(each)) for each in likeliest_run(sweep).states[9]
    )
    words = ["replan", str(first), "--step", "9", "--positions", places, "--lost", "2", "--time-limit", "0.1"]
    outcome = CliRunner().invoke(main, [*words, "--json", "--out", str(tmp_path / "rest.plan")])
    printed, saved = json.loads(outcome.stdout), load(tmp_path / "rest.plan")
    assert printed["agents"] == 2 and printed["home_chance"] == [1, 1] and printed["meetings"] == 0
    assert printed["value"] == pytest.approx(evaluate(saved.mdp, saved.policy).value)
    assert_apart(replan(tmp_path / "rest.plan", 5, time_limit=0.1))


def test_positions_may_be_in_the_system_of_the_files():
    targets = [(500_000, 4_000_000), (500_300, 4_000_200)]
    old = solve("coverage", targets=targets, crs="EPSG:32625", radius=40, agents=2, slip=0, time_limit=0)
    scene = old.mdp.scene
    for positions in scene.frame.to_system(scene.place_xy[[5, 70]]), scene.position_of([5, 70]):
        assert replan(old, 2, positions, time_limit=0).mdp.starts.tolist() == [5, 70]


def test_on_a_graph_positions_are_ids():
    old = solve("coverage", graph="examples/data/roads.csv", agents=2, time_limit=0.1)
    ids = old.mdp.scene.place_ids
    for positions in [ids[3], ids[1]], f"{ids[3]},{ids[1]}":
        assert replan(old, 2, positions, time_limit=0).mdp.starts.tolist() == [3, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"step": 10**6}, "must be a whole number from 0 to"),
        ({"step": 2, "lost": 3}, "from 0 to 2, not 3"),
        ({"step": 2, "lost": range(3)}, "every agent is lost"),
        ({"step": 2, "positions": "1,1"}, "must have 3 places"),
        ({"step": 2, "positions": "1,1;2,2;90,90"}, r"agent 2: \(90, 90\) is off the map"),
    ],
)
def test_bad_input_is_named(sweep, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        replan(sweep, **arguments)
