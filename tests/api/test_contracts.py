"""The libraries' own checks, over the whole registry, with warnings as errors."""

import copy
import pickle
import subprocess
import sys
import warnings
from functools import partial

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo import test as zoo
from pettingzoo.test.state_test import test_parallel_env as check_parallel_state

import marls_envs
from marls_envs import make
from marls_envs.tasks import TASKS

pytestmark = pytest.mark.filterwarnings("error")

PROBLEMS = [(task, {"horizon": 6}) for task in TASKS] + [("FacilityPlacement-v0", {"horizon": 1})]
TEAM = [{"duration": 2}, {"duration": 5}, {}]
PROBLEMS += [
    (
        "DroneCoverage-v0",
        {
            "team": TEAM,
            "speed": 1,
            "duration": 5,
            "return_home": True,
            "slip": 0.1,
            "separation": 1.5,
            "penalty": 1,
        },
    ),
    ("MapExploration-v0", {"horizon": 6, "return_home": True}),
    ("FacilityPlacement-v0", {"horizon": 6, "separation": 0}),
]
VIEWS = [{}, {"observations": "features"}, {"observations": "one_hot", "masks": True}]
VIEWS += [{"instances": range(20), "observations": "local"}]
RARER_VIEWS = [
    {"observations": "local", "masks": True},
    {"instances": "test", "observations": "local_channels"},
    {"instances": range(3), "observations": "one_hot", "masks": True},
    {"instances": range(3), "observations": "features"},
    {"instances": "train"},
]
GYMNASIUM_IDS = sorted(name for name in gymnasium.registry if name.startswith("marls/"))
GYMNASIUM_PROBLEMS = [
    (name, options)
    for name in GYMNASIUM_IDS
    for task, options in PROBLEMS
    if gymnasium.spec(name).kwargs["task"] == task
]

every_problem = pytest.mark.parametrize(("task", "options"), PROBLEMS, ids=str)
every_gymnasium_problem = pytest.mark.parametrize(("name", "options"), GYMNASIUM_PROBLEMS, ids=str)
every_view = pytest.mark.parametrize("view", VIEWS, ids=str)


@every_problem
@every_view
def test_pettingzoo_accepts_the_parallel_env(task, options, view):
    zoo.parallel_api_test(make(task, **options, **view), num_cycles=30)
    zoo.parallel_seed_test(partial(make, task, **options, **view))
    check_parallel_state(make(task, **options, **view))


@every_problem
@every_view
def test_pettingzoo_accepts_the_aec_env(task, options, view):
    warnings.filterwarnings("ignore", "Observation numpy array is all zeros")  # state 0 at step 0
    build = partial(marls_envs.env, task, **options, **view)
    zoo.api_test(build(), num_cycles=30)
    zoo.seed_test(build)


def test_max_cycles_sets_the_horizon():
    zoo.max_cycles_test(marls_envs)
    with pytest.raises(ValueError, match="only one"):
        marls_envs.parallel_env(max_cycles=3, horizon=4)


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo has a registry from 1.28")
@pytest.mark.parametrize("task", TASKS)
def test_pettingzoo_makes_every_task(task):
    assert pettingzoo.make("parallel", f"marls/{task}", max_cycles=3, n_agents=2).mdp.sizes[:2] == (2, 3)
    assert isinstance(pettingzoo.make("aec", f"marls/{task}"), pettingzoo.AECEnv)


@every_gymnasium_problem
@every_view
def test_gymnasium_accepts_the_env(name, options, view):
    check_env(gymnasium.make(name, **options, **view).unwrapped, skip_render_check=True)


@pytest.fixture
def no_display(monkeypatch):
    def refuse():
        raise OSError("no display")

    monkeypatch.setattr("marls_envs.render.window.Window", refuse)


@pytest.mark.parametrize("name", GYMNASIUM_IDS)
def test_gymnasium_accepts_every_render_mode(name, no_display, caplog):
    check_env(gymnasium.make(name).unwrapped)
    assert "no display" in caplog.text


def test_pettingzoo_accepts_every_render_mode(no_display):
    zoo.render_test(partial(marls_envs.env, max_cycles=2, n_agents=2))


@every_gymnasium_problem
@every_view
def test_stable_baselines_accepts_the_env(name, options, view):
    checker = pytest.importorskip("stable_baselines3.common.env_checker", reason="needs marls[baselines]")
    checker.check_env(gymnasium.make(name, **options, **view))


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("view", RARER_VIEWS, ids=str)
@pytest.mark.slow
def test_every_checker_accepts_the_rarer_views(task, view):
    options = {"horizon": 4}
    warnings.filterwarnings("ignore", "index observations mean other places")
    test_pettingzoo_accepts_the_parallel_env(task, options, view)
    test_pettingzoo_accepts_the_aec_env(task, options, view)
    if view.get("observations") == "local_channels":  # Stable-Baselines3 expects a photograph
        warnings.filterwarnings("ignore", ".*image")
    for name in f"marls/{task}", f"marls/{task}".replace("-v", "OneAgent-v"):
        test_gymnasium_accepts_the_env(name, options, view)
        test_stable_baselines_accepts_the_env(name, options, view)


def test_importing_registers_every_task_and_loads_nothing_heavy():
    script = (
        "import gymnasium, sys; gymnasium.make('marls_envs:marls/DroneCoverage-v0');"
        "print(*{'torch', 'matplotlib', 'marls_agents', 'marls_envs.render', 'dask'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == ""
    assert len(GYMNASIUM_IDS) == 2 * len(TASKS)


FORMS = {
    "parallel": make,
    "central": lambda task, **options: gymnasium.make(f"marls/{task}", **options),
    "one agent": lambda task, **options: gymnasium.make(
        f"marls/{task}".replace("-v", "OneAgent-v"), **options
    ),
    "vector": lambda task, **options: gymnasium.make_vec(f"marls/{task}", 2, **options),
}


def step_with(env, action):
    if isinstance(env, pettingzoo.ParallelEnv):
        return env.step(dict.fromkeys(env.agents, action))
    return env.step(np.full(env.action_space.shape, action))


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(task, form, duplicate):
    env = FORMS[form](task, slip=0.5, masks=True)
    env.reset(seed=3)
    step_with(env, 1)
    twin = duplicate(env)
    ahead = [step_with(env, step % 5) for step in range(10)]
    assert data_equivalence(ahead, [step_with(twin, step % 5) for step in range(10)], exact=True)


def test_copies_of_an_unseeded_env_have_their_own_luck():
    original, runs = make("DroneCoverage-v0", slip=1.0), []
    for env in copy.deepcopy(original), copy.deepcopy(original):
        env.reset()
        runs.append([step_with(env, 0)[0] for _ in range(20)])
    assert not data_equivalence(*runs)


@pytest.mark.slow
def test_envs_in_subprocesses_match_those_in_this_one():
    runs = []
    for mode, options in ("async", {"context": "spawn"}), ("sync", {}):
        envs = gymnasium.make_vec("marls_envs:marls/MapExploration-v0", 2, mode, options, horizon=3)
        envs.reset(seed=0)
        runs.append([step_with(envs, 2) for _ in range(8)])
        envs.close()
    assert data_equivalence(*runs, exact=True)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_every_form_draws_the_same_episode_even_as_a_copy(task, form, mode):
    def frames(env):
        env.reset(seed=0)
        first = env.render()
        for _ in range(3):
            step_with(env, 0)
        return [each[0] if isinstance(each, tuple) else each for each in (first, copy.deepcopy(env).render())]

    first, last = frames(FORMS[form](task, render_mode=mode, slip=0.0))
    assert isinstance(last, str) if mode == "ansi" else (last.dtype, last.shape[2]) == (np.uint8, 3)
    assert not np.array_equal(first, last)
    assert np.array_equal(last, frames(make(task, render_mode=mode, slip=0.0))[1])


def test_gymnasium_can_collect_the_frames():
    env = gymnasium.make("marls/DroneCoverage-v0", render_mode="ansi_list")
    env.reset(seed=0)
    step_with(env, 1)
    assert len(env.render()) == 2
