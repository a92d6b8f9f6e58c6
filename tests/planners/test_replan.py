import json
import re
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import (
    Policy,
    evaluate,
    exact,
    export,
    likeliest_run,
    load,
    plan,
    replan,
    solve,
    write_report,
)
from marls_agents.cli.main import main
from marls_envs import make_mdp
from marls_envs.inputs import InputWarning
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


YARD = {"size": 12, "radius": 1, "slip": 0, "return_home": True, "speed": 1}


def moves_of(made):
    """Each agent's last step at which it moves."""
    return [np.flatnonzero(np.diff(each)).max(initial=-1) + 1 for each in likeliest_run(made).states.T]


@pytest.mark.parametrize(
    ("job", "seconds"),
    [
        ({"agents": 3, "duration": 30}, [30, 30]),
        ({"agents": 3, "duration": 30, "separation": 1}, [30, 30]),
        ({"team": [{"duration": 20}, {"duration": 40}, {}], "duration": 30}, [20, 30]),
        ({"team": [{"duration": 20}, {"duration": 40}, {"duration": 30}], "until": 0.3}, [20, 30]),
    ],
)
def test_batteries_hold_through_a_chain_of_replans(job, seconds, tmp_path):
    solve("exploration", out=tmp_path / "a.plan", time_limit=0.1, **YARD | job)
    with pytest.warns(InputWarning, match="before the batteries are out") as caught:
        second = replan(tmp_path / "a.plan", 2, lost=1, until=1, time_limit=0.2)
    assert second.mdp.horizon == max(seconds) - 1 and (np.add(moves_of(second), 2) <= seconds).all()
    covered = float(re.search(r"covers ([\d.]+)%", str(caught[0].message))[1])
    assert covered == pytest.approx(100 * second.score.value / second.mdp.reward.weights.sum(), abs=0.1)
    second.save(tmp_path / "b.plan")
    third = replan(tmp_path / "b.plan", 1, until=0.05, time_limit=0.1)
    assert third.mdp.horizon < second.mdp.horizon - 1 and not third.summary().warnings
    with pytest.warns(InputWarning, match="before the batteries are out"):
        last = replan(replan(third, 1, time_limit=0.1), 1, until=1, time_limit=0.1)
    assert last.mdp.horizon == max(seconds) - 4 and (np.add(moves_of(last), 5) <= seconds).all()
    assert (likeliest_run(last).states[-1] == last.mdp.depots).all()


def test_the_battery_holds_under_slip_and_for_a_model_from_python():
    old = plan(make_mdp("exploration", agents=2, duration=14, **YARD | {"slip": 0.05}), 0.1)
    with pytest.warns(InputWarning, match="before the batteries are out"):
        assert replan(old, 3, until=0.9, time_limit=0.2).mdp.horizon == 12


def test_a_limit_that_may_be_a_battery_is_not_passed_in_silence():
    old = solve("exploration", agents=2, horizon=20, time_limit=0.1, **YARD)
    with pytest.warns(InputWarning, match="if that was a battery"):
        longer = replan(old, 3, until=1, time_limit=0.1)
    with pytest.warns(InputWarning, match="if that was a battery"):
        again = replan(longer, 3, time_limit=0.1)
    assert again.mdp.horizon > 14 and "home in time" not in str(again)
    del longer.details["steps_allowed"], longer.details["battery"]  # as an older file has it
    assert "if that was a battery" in longer.summary().warnings[0] and "home in time" not in str(longer)
    old.details["command"] = "marls plan exploration --duration 19"
    with pytest.warns(InputWarning, match="before the batteries are out"):
        assert replan(old, 3, until=1, time_limit=0.1).mdp.horizon == 17


def test_a_mission_without_a_limit_takes_the_time_that_it_needs(sweep):
    with warnings.catch_warnings(action="error"):
        new = replan(replan(sweep, 4, lost=0, time_limit=0.1), 4, lost=2, until=1, time_limit=0.1)
    assert new.mdp.horizon > sweep.mdp.horizon and "home in time" in str(new)


def test_agents_keep_their_first_numbers(tmp_path):
    corners = [(10, 50), (10.004, 50), (10, 50.003), (10.004, 50.003)]
    job = {"targets": corners, "starts": corners, "crs": "EPSG:4326", "radius": 40, "slip": 0, "horizon": 8}
    first = solve("coverage", return_home=True, time_limit=0, export=tmp_path / "m.waypoints", **job)
    replan(first, 1, lost=0, time_limit=0).save(path := tmp_path / "b.plan")
    homes = first.mdp.starts[[1, 3]].tolist()
    for positions in corners, corners[1:], corners[1::2], [None, corners[1], None, corners[3]]:
        new = replan(path, 1, positions, lost=2, time_limit=0)
        assert new.mdp.starts.tolist() == new.mdp.depots.tolist() == homes
    assert new.agent_numbers == [each["agent"] for each in new.summary().to_dict()["team"]] == [1, 3]
    assert {row["agent"] for row in new.routes} == {row["agent"] for row in new.sites} == {1, 3}
    assert re.findall(r"^ +(\d)  10", str(new), re.MULTILINE) == ["1", "3"]
    export(new, tmp_path / "m.waypoints")
    assert sorted(file.name for file in tmp_path.glob("m.*.waypoints")) == ["m.1.waypoints", "m.3.waypoints"]
    home = (tmp_path / "m.3.waypoints").read_text().splitlines()[1].split()[8:10]
    assert list(map(float, home)) == pytest.approx(corners[3][::-1], abs=2e-4)
    export(new, tmp_path / "m.gpx")
    write_report(new, tmp_path / "m.html")
    for name in "m.gpx", "m.html":
        assert re.findall(r">Agent (\d)<", (tmp_path / name).read_text(encoding="utf-8")) == ["1", "3"]
    with pytest.raises(ValueError, match="which are still 1, 2, 3, not 0"):
        replan(path, 1, lost=0)
    with pytest.raises(ValueError, match="agent 3 cannot get from"):
        replan(new, 1, [corners[1], corners[0]])
    with pytest.raises(ValueError, match=r"agent 3: .* is off the map"):
        replan(new, 1, [corners[1], (11, 51)])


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
