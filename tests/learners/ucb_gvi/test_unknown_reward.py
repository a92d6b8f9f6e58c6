import gc
import json
from types import BuiltinFunctionType, FunctionType, ModuleType, SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from threadpoolctl import threadpool_limits

from marls_agents import UCBGVI, RandomLogs, evaluate, gpo, learn, load
from marls_agents.cli.main import main
from marls_agents.experiments.running.methods import BUILT_IN, GIVEN
from marls_agents.learners.ucb_gvi import checkpoint
from marls_envs import (
    Briefing,
    Coverage,
    InformationGain,
    Rules,
    Sensing,
    SetFunction,
    TeamEnv,
    TooLargeError,
    make,
    make_mdp,
)
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.model.reward import Sizes
from marls_envs.tasks.corridor import corridor
from tests.problems import KNOWN_TASKS


def unknown(env, seed=0, **settings):
    return UCBGVI(env, seed, reward="unknown", **settings)


def tiny(task="DroneCoverage-v0", **options):
    size = {"n_sites": 16} if task.startswith("Facility") else {"size": 5}
    return make(task, **{"n_agents": 2, "horizon": 4} | size | options)


def share(mdp, policy):
    return evaluate(mdp, policy).value / gpo(mdp).value


class Trap:
    """It passes on the `allowed` attributes of `inner`, and fails the test at any other."""

    def __init__(self, inner=None, allowed=()):
        vars(self).update({name: getattr(inner, name) for name in allowed})

    def __getattr__(self, name):
        pytest.fail(f"the learner asked for {name}")


def stand_in(env, **changes):
    parts = {name: getattr(env, name) for name in ("briefing", "mdp", "possible_agents", "reset", "step")}
    return SimpleNamespace(**parts | changes)


@pytest.mark.parametrize("task", KNOWN_TASKS)
def test_it_learns_each_task_while_the_model_and_the_oracle_are_trapped(task):
    env = make(task, seed=7)
    trapped = stand_in(
        env,
        mdp=Trap(),
        briefing=env.briefing._replace(reward=Trap()),
        sensing=Sensing.of(env.mdp.reward, env.mdp.scene),
    )
    learner = unknown(trapped, 7)
    assert learner.given == "sensors"
    assert share(env.mdp, learner.learn(1).policy) < 0.85
    assert share(env.mdp, learner.learn(59).policy) > 0.95


@pytest.mark.parametrize("task", KNOWN_TASKS)
def test_the_sensing_is_read_without_the_weights_or_the_moves(task):
    env = tiny(task)
    reward = Trap(env.mdp.reward, ["item_table", "is_cumulative", "sizes", "n_rows", "n_items"])
    reward.fitted = lambda sizes: reward
    if not env.mdp.reward.is_cumulative:
        reward.new_memory = env.mdp.reward.new_memory
    trapped = stand_in(env, mdp=Trap(env.mdp, ["scene"]), briefing=env.briefing._replace(reward=reward))
    np.testing.assert_array_equal(
        unknown(trapped).learn(4).policy.actions, unknown(env).learn(4).policy.actions
    )


def reachable(root):
    found, pending = {}, [root]
    while pending:
        each = pending.pop()
        if id(each) not in found and not isinstance(
            each, type | ModuleType | FunctionType | BuiltinFunctionType
        ):
            found[id(each)] = each
            pending += [*gc.get_referents(each), each.base if isinstance(each, np.ndarray) else None]
    return list(found.values())


@pytest.mark.parametrize("reward", ["known", "unknown"])
@pytest.mark.parametrize("task", ["DroneCoverage-v0", "FacilityPlacement-v0"])
def test_nothing_that_it_plans_with_holds_the_weights(task, reward):
    env = tiny(task, weights=np.random.default_rng(0).uniform(1, 9, 60))
    learner, true = UCBGVI(env, reward=reward).learn(5), env.mdp.reward
    assert learner.policy is not None
    held = reachable({name: value for name, value in vars(learner).items() if name != "env"})
    numbers = np.concatenate([np.ravel(each) for each in held if isinstance(each, float | np.ndarray)])
    secrets = [true.scale, *true.weights[true.weights > 0]]
    leaks = np.isin(secrets, numbers).any(), any(each is true for each in held)
    assert leaks == (reward == "known",) * 2
    assert not any(each is env.mdp or each is env.mdp.scene or each is env.mdp.dynamics for each in held)


@pytest.mark.parametrize(
    ("task", "one", "other"),
    [
        ("DroneCoverage-v0", {}, {"n_targets": 3, "moving": False}),
        ("FacilityPlacement-v0", {}, {"n_points": 5}),
        ("DroneCoverage-v0", {"cumulative": True}, {"cumulative": True, "weights": np.arange(60) ** 4}),
    ],
)
def test_other_weights_change_nothing_until_the_rewards_differ(task, one, other):
    one, other = (tiny(task, **options) for options in (one, other))
    other = TeamEnv(one.mdp.replace(reward=other.mdp.reward, scene=other.mdp.scene))
    paid_as_one = stand_in(other, reset=one.reset, step=one.step)

    def plays(env, reward="unknown"):
        tables = []
        UCBGVI(env, reward=reward).learn(12, lambda learner: tables.append(learner.played.actions))
        return np.array(tables)

    own, others = plays(one), plays(other)
    np.testing.assert_array_equal(own, plays(paid_as_one))
    np.testing.assert_array_equal(own[0], others[0])
    if not one.mdp.reward.is_cumulative:  # there, the first episodes only explore
        assert (own != others).any()
        assert (plays(one, "known") != plays(paid_as_one, "known")).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_team_that_never_moves_still_explores(seed):
    env = make("FacilityPlacement-v0", horizon=1, seed=seed)
    assert share(env.mdp, unknown(env, seed).learn(150).policy) > 0.95


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.slow
def test_it_finds_a_far_prize_where_random_logs_do_not(cumulative):
    env = TeamEnv(corridor(12, cumulative=cumulative))
    assert share(env.mdp, unknown(env).learn(100).policy) > 0.95
    assert share(env.mdp, RandomLogs(env, reward="unknown").learn(100).policy) < 0.2


def test_a_low_rank_serves_too():
    env = make("DroneCoverage-v0", seed=2)
    assert share(env.mdp, unknown(env, rank=40).learn(60).policy) > 0.9


def test_logs_give_the_weights_in_any_unit():
    rng, sizes, weights = np.random.default_rng(0), Sizes(2, 3, 4, 4), np.array([5e6, 0, 1e6, 3e6])
    briefing = Briefing(sizes, Coverage(np.eye(4)), True, True)
    states = rng.integers(4, size=(60, 4, 2))
    states[:, 0] = 1
    rewards = np.array([[weights[list(set(team))].sum() for team in run[:3]] for run in states])
    learner = unknown(briefing).observe(states, states[:, 1:], rewards=rewards)
    np.testing.assert_allclose(learner.weights.mean(), np.tile(weights, (3, 1)), atol=5e3)
    assert set(learner.predict({f"agent_{agent}": [1, 0] for agent in range(2)}).values()) == {0, 3}

    # Fragments, whose last outcome was not logged, hold the same rewards.
    pieces = unknown(briefing).observe(states[:, :1], states[:, 1:2], rewards=rewards[:, :1])
    pieces.observe(states[:, 1:3], states[:, 2:], step=1, rewards=rewards[:, 1:])
    np.testing.assert_allclose(pieces.weights.mean(), learner.weights.mean(), atol=5e3)


def test_bad_logs_are_refused_and_leave_no_trace():
    learner = unknown(TeamEnv(corridor(3, horizon=4, cumulative=True)).briefing)
    states, actions = np.zeros((3, 2)), np.zeros((2, 2))
    for message, options in [
        (r"must be \(2,\)", {"rewards": np.zeros((2, 2))}),
        ("rewards", {"rewards": [0, np.nan]}),
        ("rewards", {"rewards": [0, 1e200]}),
        ("begins at step 0", {"rewards": [0, 0], "step": 1}),
    ]:
        with pytest.raises(ValueError, match=message):
            learner.observe(states, actions, **options)
    assert not learner.weights.runs and not len(learner.counts.keys)
    with pytest.raises(ValueError, match="no log held any rewards"):
        _ = learner.observe(states, actions).policy


def test_rules_are_kept_and_penalties_are_not_taken_for_weights():
    env = tiny(horizon=8, return_home=True, separation=0, slip=0)
    fined = unknown(TeamEnv(env.mdp, penalty=5)).learn(80)
    np.testing.assert_array_equal(fined.policy.actions, unknown(env).learn(80).policy.actions)
    result = learn("coverage", size=5, agents=2, horizon=8, return_home=True, reward="unknown", episodes=80)
    assert result.summary().rules_kept and result.value > 0.95 * gpo(result.mdp).value


def test_an_agent_past_its_deadline_explains_no_reward():
    mdp = tiny(horizon=6).mdp.replace(rules=Rules(deadlines=[1, 5]))
    for run in unknown(TeamEnv(mdp)).learn(3).weights.runs:
        paid = [mdp.reward.values(step, run.rows[[step]].astype(np.int64))[0] for step in range(6)]
        np.testing.assert_allclose(paid, run.rewards)
        assert (run.rows[2:, 0] == -1).all()


@pytest.mark.parametrize("task", KNOWN_TASKS)
def test_a_loaded_learner_goes_on_as_if_unbroken(task, tmp_path):
    env, path = tiny(task), tmp_path / "run"
    whole, broken = (unknown(env, 5, rank=20, exploration=2) for _ in range(2))
    for episodes in 0, 3, 18, 1, 13:
        assert broken.learn(episodes).policy is not None
        broken.save(path, env.mdp)
        broken = UCBGVI.load(path)
    assert (broken.given, broken.settings) == ("sensors", {"exploration": 2, "rank": 20})
    np.testing.assert_array_equal(broken.weights.mean(), whole.learn(35).weights.mean())
    np.testing.assert_array_equal(broken.played.actions, whole.played.actions)
    np.testing.assert_array_equal(broken.policy.actions, whole.policy.actions)


def test_the_number_of_threads_changes_nothing():
    means = []
    for threads in 1, 2:
        with threadpool_limits(threads):
            means.append(unknown(tiny(size=16)).learn(2).weights.mean())
    np.testing.assert_array_equal(*means)


@pytest.mark.parametrize(
    ("key", "spoil"),
    [
        ("rows", lambda rows: rows + 30),
        ("rows", lambda rows: rows - 30),
        ("rewards", lambda rewards: rewards[1:]),
        ("rewards", lambda rewards: rewards * np.nan),
        ("spans", lambda spans: spans + np.array([1, 0])),
    ],
)
def test_damaged_rewards_are_refused(key, spoil, tmp_path):
    env, path = tiny(), tmp_path / "run"
    unknown(env).learn(2).save(path)
    content = read_archive(path, checkpoint.FORMAT, 3, lambda content, _: content)
    content["runs"][key] = spoil(content["runs"][key])
    write_archive(path, checkpoint.FORMAT, 3, content)
    with pytest.raises(ValueError, match="damaged"):
        UCBGVI.load(path, env)


def test_only_a_checkpoint_with_rewards_takes_the_new_version(tmp_path):
    for reward, version in ("known", 2), ("unknown", 3):
        UCBGVI(tiny(), reward=reward).save(tmp_path / "run")
        assert read_archive(tmp_path / "run", checkpoint.FORMAT, 3, lambda _, found: found) == version


def test_the_command_resumes_and_says_what_was_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return CliRunner().invoke(main, f"learn coverage --size 5 --agents 2 --horizon 4 --json {line}")

    assert json.loads(run("--reward unknown --episodes 20 --out whole.plan").stdout)["episodes"] == 20
    assert run("--reward unknown --episodes 7").exit_code == 0
    assert "reward was unknown" in run("--episodes 20 --resume").stderr
    assert run("--reward unknown --episodes 20 --resume").exit_code == 0
    assert load("learned.plan").details["learning"]["reward"] == "unknown"
    assert (tmp_path / "learned.curve.csv").read_text() == (tmp_path / "whole.curve.csv").read_text()


def test_what_cannot_be_learned_is_refused(monkeypatch):
    base = corridor(3)
    for reward in SetFunction(lambda pairs: len(pairs) / 2), InformationGain(np.eye(3), 0.5):
        with pytest.raises(ValueError, match=f"weighted sum over items.*{type(reward).__name__}"):
            unknown(TeamEnv(base.replace(reward=reward)))
    for message, options in [
        ("needs the reward oracle", {"reward": "unknown", "mode": "paper"}),
        ("reward", {"reward": "secret"}),
        ("rank is a setting only of", {"rank": 5}),
        ("rank must be at least 1", {"reward": "unknown", "rank": 0}),
    ]:
        with pytest.raises(ValueError, match=message):
            UCBGVI(TeamEnv(base), **options)
    env = TeamEnv(make_mdp("DroneCoverage-v0", size=20))
    monkeypatch.setenv("MARLS_MEMORY_GB", "0.02")
    with pytest.raises(TooLargeError, match="lower rank"):
        unknown(env)


@pytest.mark.parametrize("build", [UCBGVI, unknown, RandomLogs])
def test_changing_instances_are_refused(build):
    with pytest.raises(ValueError, match="one fixed problem"):
        build(make("DroneCoverage-v0", instances=range(2)))


def test_random_logs_are_uniform_and_repeat():
    env = tiny(horizon=10)
    whole, pieces = RandomLogs(env, 3).learn(100), RandomLogs(env, 3).learn(40).learn(60)
    np.testing.assert_array_equal(whole.policy.actions, pieces.policy.actions)
    counts = whole.planner.counts
    by_action = np.bincount(counts.keys // env.mdp.n_states % 5, counts.times)
    assert by_action.sum() == 2000 and abs(by_action - 400).max() < 60
    assert share(env.mdp, whole.policy) > 0.95


def test_compare_knows_what_each_is_given():
    names = "ucb-gvi", "random-logs", "ucb-gvi-unknown", "random-logs-unknown"
    given = [BUILT_IN[name].build(tiny(), seed=0).given for name in names]
    assert given == ["oracle", "oracle", "sensors", "sensors"] and set(given) <= set(GIVEN)
