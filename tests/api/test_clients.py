"""The recipes in `examples/`, which drive the envs with real trainers."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from marls_agents import RandomTeam, demonstrate, evaluate_controller, evaluate_policy
from marls_envs import Instances, make

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
ON_A_FIXED_PROBLEM = {
    "train_with_supersuit.py": ["stable_baselines3", "supersuit"],
    "train_with_torchrl.py": ["torchrl"],
}
# BenchMARL and RLlib pin other versions of our libraries. These variables name a Python that has each.
ON_INSTANCES = {
    "train_with_sb3.py": ("stable_baselines3", None),
    "train_with_benchmarl.py": ("benchmarl", "MARLS_BENCHMARL_PYTHON"),
    "train_with_rllib.py": ("ray", "MARLS_RLLIB_PYTHON"),
}


def output_of(recipe, folder, *arguments, python=sys.executable):
    settings = {**os.environ, "OMP_NUM_THREADS": "1"}
    command = [python, EXAMPLES / recipe, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


def share_in(output):
    return float(re.search(r"([\d.]+)% ± \S+ of the upper bound", output)[1]) / 100


@pytest.mark.slow
def test_the_recipe_with_a_memory_maps_more_than_chance_does(tmp_path):
    pytest.importorskip("sb3_contrib", reason="needs sb3-contrib")
    test, rng = Instances("UnknownMapping-v0", "test", preset="small").first(20), np.random.default_rng(0)
    chance = evaluate_policy(test, lambda views: rng.integers(5, size=views.shape[:2])).share
    assert share_in(output_of("train_with_memory.py", tmp_path, "1000")) > chance + 0.03


@pytest.fixture(scope="module")
def share_by_chance():
    rng = np.random.default_rng(0)
    test = Instances("DroneCoverage-v0", "test")
    return evaluate_policy(test, lambda views: rng.integers(5, size=views.shape[:2])).share


@pytest.mark.parametrize("recipe", ON_A_FIXED_PROBLEM)
def test_the_recipe_learns(recipe, tmp_path):
    if missing := [name for name in ON_A_FIXED_PROBLEM[recipe] if not importlib.util.find_spec(name)]:
        pytest.skip(f"needs {' and '.join(missing)}, from marls[dev]")
    learned, planned = map(
        float, re.search(r"earns (\S+), and GPO (\S+)", output_of(recipe, tmp_path)).groups()
    )
    env = make("DroneCoverage-v0", n_agents=2, horizon=10)
    chance = evaluate_controller(env.mdp, RandomTeam(env).act).value
    assert learned - chance > (planned - chance) / 3


@pytest.mark.parametrize("recipe", ON_INSTANCES)
@pytest.mark.slow
def test_the_recipe_learns_to_act_on_unseen_instances(recipe, tmp_path, share_by_chance):
    library, variable = ON_INSTANCES[recipe]
    python = os.environ.get(variable or "")
    if not python and not importlib.util.find_spec(library):
        pytest.skip(
            f"needs {library}" + (f", or {variable} to name a Python that has it" if variable else "")
        )
    assert share_in(output_of(recipe, tmp_path, python=python or sys.executable)) > share_by_chance + 0.15


def test_a_clone_of_the_planner_acts_on_unseen_instances(tmp_path, share_by_chance):
    pytest.importorskip("torch", reason="needs marls[baselines]")
    env = make("coverage", instances=range(60), observations="local")
    demonstrate(env, episodes=4, time_limit=0, workers=0).save(tmp_path / "shown.npz")
    output = output_of("clone_the_planner.py", tmp_path, "coverage", "shown.npz", "300")
    assert share_in(output) > share_by_chance + 0.15
