from pathlib import Path

import numpy as np
import pytest

from marls_agents import UCBGVI, evaluate, gpo
from marls_agents.learners.ucb_gvi import checkpoint
from marls_envs import SetFunction, TeamEnv, TeamMDP, make
from marls_envs.common.archive import read_archive, write_archive
from marls_envs.tasks.corridor import corridor
from tests.problems import KNOWN_TASKS

VERSION_1 = Path(__file__).parents[1] / "version-1.checkpoint"


@pytest.mark.parametrize("task", KNOWN_TASKS)
@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({}, {"exploration": 2}),
        ({"slip": [0.1, 0.3]}, {}),
        ({"declare_shared": False}, {}),
        ({}, {"mode": "paper", "epsilon": 3.0, "clip": True}),
    ],
)
def test_a_loaded_learner_goes_on_as_if_unbroken(task, options, settings, tmp_path):
    env, path = make(task, n_agents=2, horizon=4, **options), tmp_path / "run"
    whole, broken = UCBGVI(env, 5, **settings).learn(60), UCBGVI(env, 5, **settings)
    for episodes in 0, 3, 40, 1, 16:
        broken.learn(episodes).save(path, env.mdp)
        broken = UCBGVI.load(path)
    assert (broken.episodes, broken.last_return, broken.settings) == (60, whole.last_return, whole.settings)
    np.testing.assert_array_equal(broken.counts.times, whole.counts.times)
    np.testing.assert_array_equal(broken.played.actions, whole.played.actions)
    np.testing.assert_array_equal(broken.policy.actions, whole.policy.actions)


def test_version_1_still_loads():
    learner = UCBGVI.load(VERSION_1)
    mdp = corridor(4, horizon=6)
    assert (learner.episodes, learner.seed, learner.details) == (40, 1, {"note": "corridor(4, horizon=6)"})
    assert learner.counts.times.sum() == 40 * 2 * 6
    assert gpo(learner.env.mdp).value == pytest.approx(gpo(mdp).value)
    assert evaluate(mdp, learner.policy).value == pytest.approx(gpo(mdp).value)
    assert learner.learn(2).episodes == 42


def test_code_is_never_stored(tmp_path):
    mdp = TeamMDP(corridor(3).dynamics, [0, 0], 9, SetFunction(lambda pairs: len(pairs) / 2))
    UCBGVI(TeamEnv(mdp)).learn(2).save(tmp_path / "run", mdp)
    with pytest.raises(ValueError, match="holds no problem"):
        UCBGVI.load(tmp_path / "run")
    learner = UCBGVI.load(tmp_path / "run", TeamEnv(mdp))
    assert learner.episodes == 2
    learner.details["function"] = len
    with pytest.raises(ValueError, match="details must be"):
        learner.save(tmp_path / "run")


def test_another_env_is_refused():
    with pytest.raises(ValueError, match="n_states=5"):
        UCBGVI.load(VERSION_1, TeamEnv(corridor(5, horizon=6)))
    with pytest.raises(ValueError, match="shared"):
        UCBGVI.load(VERSION_1, TeamEnv(corridor(4, horizon=6), declare_shared=False))


def test_a_truncated_file_is_named(tmp_path):
    whole, path = VERSION_1.read_bytes(), tmp_path / "cut"
    for size in range(0, len(whole), 97):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut is truncated"):
            UCBGVI.load(path)


def test_a_newer_file_and_a_plan_are_named(tmp_path):
    write_archive(tmp_path / "new", checkpoint.FORMAT, checkpoint.VERSION + 1, {})
    with pytest.raises(ValueError, match="newer marls"):
        UCBGVI.load(tmp_path / "new")
    gpo(corridor(3)).save(tmp_path / "plan")
    with pytest.raises(ValueError, match="'marls plan' file"):
        UCBGVI.load(tmp_path / "plan")


@pytest.mark.parametrize(
    ("key", "spoil"),
    [
        ("keys", lambda keys: keys[::-1]),
        ("keys", lambda keys: keys + 48),
        ("keys", lambda keys: keys - 5),
        ("times", lambda times: times[1:]),
        ("times", lambda times: 0 * times),
        ("played", lambda played: played + 3),
        ("played", lambda played: played[:, 1:]),
        ("starts", lambda starts: starts + 4),
        ("episodes", lambda _: "many"),
        ("mode", lambda _: "other"),
        ("settings", lambda _: {"seed": 1}),
    ],
)
def test_contents_that_make_no_sense_are_refused(key, spoil, tmp_path):
    content = read_archive(VERSION_1, checkpoint.FORMAT, 1, lambda content, _: content)
    write_archive(tmp_path / "odd", checkpoint.FORMAT, 1, content | {key: spoil(content[key])})
    with pytest.raises(ValueError, match=r"odd is .*damaged"):
        UCBGVI.load(tmp_path / "odd")


def test_a_failed_save_keeps_the_last_checkpoint(tmp_path, monkeypatch):
    learner, path = UCBGVI.load(VERSION_1), tmp_path / "run"
    learner.save(path, learner.env.mdp)

    def disk_full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", disk_full)
    with pytest.raises(ValueError, match="No space left"):
        learner.learn(1).save(path)
    assert UCBGVI.load(path).episodes == 40
    assert list(tmp_path.iterdir()) == [path]
