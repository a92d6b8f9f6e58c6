"""Digests hold the names of our definitions, so those names may never change."""

import importlib.util
import json
from pathlib import Path

import pytest

from marls_agents.experiments.running.released_names import released_name
from marls_envs.common.lazy import imported

# From each public path to the place where 621edb5 defined it.
RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text("utf-8"))


def test_public_definitions_keep_their_released_names():
    if importlib.util.find_spec("stable_baselines3") is None:
        pytest.skip("the deep baselines are not installed")
    assert {path: ":".join(released_name(imported(path))) for path in RELEASED} == RELEASED


def test_a_method_follows_its_class():
    method = imported("marls_agents.dp.conduct:Conduct.of")
    assert released_name(method) == ("marls_agents.dp.conduct", "Conduct.of")
