"""The compiled vector env against its plain twin, Gymnasium's loop over single envs."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from marls_envs import TeamVectorEnv, TooLargeError, make
from tests.problems import KNOWN_TASKS


@pytest.mark.parametrize("task", [*KNOWN_TASKS, "UnknownMapping-v0"])
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "view", [{"observations": "index"}, {"observations": "features", "masks": True}], ids=str
)
def test_it_matches_gymnasiums_loop_through_autoresets_and_partial_resets(task, mode, view):
    options = {"horizon": 4, "slip": 0.0, **view}
    ours = gymnasium.make_vec(f"marls/{task}", 3, autoreset_mode=mode, **options)
    plain = gymnasium.make_vec(f"marls/{task}", 3, "sync", {"autoreset_mode": mode}, **options)
    assert isinstance(ours, TeamVectorEnv)
    assert ours.metadata["autoreset_mode"] is mode
    assert (ours.observation_space, ours.action_space) == (plain.observation_space, plain.action_space)
    assert data_equivalence(ours.reset(seed=0), plain.reset(seed=0), exact=True)
    ours.action_space.seed(0)
    for step in range(25):
        actions = ours.action_space.sample()
        result = ours.step(actions)
        assert data_equivalence(result, plain.step(actions), exact=True)
        restart = (result[2] & (mode is AutoresetMode.DISABLED)) | [False, step == 11, step == 12]
        if restart.any():
            first = [envs.reset(options={"reset_mask": restart.copy()}) for envs in (ours, plain)]
            assert data_equivalence(*first, exact=True)


@pytest.mark.parametrize("seed", [5, [1, 2, 3, 4]])
def test_a_seed_repeats_and_the_copies_differ(seed):
    envs, runs = gymnasium.make_vec("marls/DroneCoverage-v0", 4, slip=1.0), []
    for _ in range(2):
        envs.reset(seed=seed)
        runs.append(np.array([envs.step(np.zeros((4, 4), np.int8))[0] for _ in range(10)]))
    assert np.array_equal(*runs)
    assert len(np.unique(runs[0], axis=1)[0]) == 4


def test_gymnasiums_wrappers_see_whole_episodes():
    envs = RecordEpisodeStatistics(gymnasium.make_vec("marls/DroneCoverage-v0", 2, horizon=3))
    envs.reset(seed=0)
    for _ in range(7):
        envs.step(np.ones((2, 4), int))
    assert list(envs.length_queue) == [3] * 4


def test_misuse_is_refused():
    envs = gymnasium.make_vec("marls/DroneCoverage-v0", 2, horizon=1, autoreset_mode="Disabled")
    actions = np.zeros((2, 4), int)
    with pytest.raises(ValueError, match="not begun"):
        envs.step(actions)
    envs.reset()
    envs.step(actions)
    with pytest.raises(ValueError, match="copy 0 is over"):
        envs.step(actions)
    with pytest.raises(ValueError, match="reset_mask"):
        envs.reset(options={"reset_mask": [0, 1]})
    with pytest.raises(ValueError, match="autoreset_mode"):
        gymnasium.make_vec("marls/DroneCoverage-v0", 2, autoreset_mode="never")


def test_too_many_copies_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setenv("MARLS_MEMORY_GB", "1")
    with pytest.raises(TooLargeError, match="num_envs"):
        gymnasium.make_vec("marls/MapExploration-v0", 50_000_000)


def test_it_observes_as_the_env_that_made_it_unless_told_otherwise():
    env = make("DroneCoverage-v0", observations="features", masks=True)
    assert env.vector(3).single_observation_space["observation"] == env.state_space
    plain = env.vector(3, observations="index", masks=False)
    assert plain.single_observation_space == TeamVectorEnv(env.mdp).single_observation_space


def test_call_gives_a_result_for_each_copy():
    envs = make("DroneCoverage-v0").vector(3, render_mode="ansi")
    envs.reset(seed=[1, 2, 3])
    envs.step(np.arange(12).reshape(3, 4) % 5)
    assert envs.call("render") == envs.render()
    np.testing.assert_array_equal(envs.call("action_masks"), envs.action_masks())
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 3
    assert TeamVectorEnv(envs.mdp, 2).call("render") == (None, None)
    with pytest.raises(ValueError, match="together"):
        envs.call("reset")
    with pytest.raises(ValueError, match="list of 3"):
        envs.reset(seed=[1, 2])
