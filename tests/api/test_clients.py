"""The recipes in `examples/`, which drive the envs with real trainers."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from marls_agents import RandomTeam, evaluate_controller
from marls_envs import make

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
CLIENTS = {"train_with_sb3.py": ["stable_baselines3", "supersuit"], "train_with_torchrl.py": ["torchrl"]}


@pytest.mark.parametrize("recipe", CLIENTS)
def test_the_recipe_learns(recipe, tmp_path):
    if missing := [name for name in CLIENTS[recipe] if not importlib.util.find_spec(name)]:
        pytest.skip(f"needs {' and '.join(missing)}, from marls[dev]")
    settings = {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, EXAMPLES / recipe], capture_output=True, text=True, cwd=tmp_path, env=settings
    )
    assert done.returncode == 0, done.stderr
    learned, planned = map(float, re.search(r"earns (\S+), and GPO (\S+)", done.stdout).groups())
    env = make("DroneCoverage-v0", n_agents=2, horizon=10)
    chance = evaluate_controller(env.mdp, RandomTeam(env).act).value
    assert learned - chance > (planned - chance) / 3
