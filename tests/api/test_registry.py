"""The ids and keywords by which other libraries ask for an environment."""

import warnings

import gymnasium
import numpy as np
import pytest

import marls_envs
from marls_agents.experiments.running.choices import build_tasks
from marls_agents.experiments.running.fingerprint import identify
from marls_envs import Instances, make, make_mdp

SMALL = {"size": 6, "n_agents": 2}
NAME = "DroneCoverage-v0"


@pytest.mark.parametrize("prefix", ["marls/", "marls_envs:marls/"])
def test_an_id_may_have_its_namespace(prefix):
    name = prefix + NAME
    forms = [each(name, **SMALL).unwrapped for each in (make, marls_envs.parallel_env, marls_envs.env)]
    (task,) = build_tasks([(name, SMALL)]).problems.values()
    models = [make_mdp(name, **SMALL), task.testing, *(form.mdp for form in forms)]
    assert set(map(identify, models)) == {identify(make_mdp(NAME, **SMALL))}
    assert Instances(name, **SMALL) == Instances(NAME, **SMALL)
    with pytest.raises(ValueError, match="there is no task"):
        make(f"other/{NAME}")


def test_an_unknown_option_is_also_a_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'n_agent'") as caught:
        gymnasium.make(f"marls/{NAME}", n_agent=2)
    assert isinstance(caught.value, ValueError) and "did you mean 'n_agents'" in str(caught.value)


def test_torchrl_builds_an_env_by_its_id():
    env = pytest.importorskip("torchrl.envs").GymEnv("marls/DroneCoverageOneAgent-v0", horizon=4, **SMALL)
    assert len(env.rollout(9)) == 4


def test_every_form_takes_max_cycles():
    name = f"marls/{NAME}"
    forms = make, gymnasium.make, gymnasium.make_vec
    assert [each(name, max_cycles=7, **SMALL).unwrapped.mdp.horizon for each in forms] == [7] * 3


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("limit", [2, 4, 6])
def test_a_vector_env_is_cut_short_as_by_gymnasiums_own_limit(limit, mode):
    options = SMALL | {"horizon": 4, "slip": 0, "detection": 1, "max_episode_steps": limit}
    ours = gymnasium.make_vec(f"marls/{NAME}", 2, autoreset_mode=mode, **options)
    theirs = gymnasium.make_vec(f"marls/{NAME}", 2, "sync", {"autoreset_mode": mode}, **options)
    ours.reset(seed=0), theirs.reset(seed=0)
    for actions in np.random.default_rng(0).integers(5, size=(11, 2, 2)):
        for found, expected in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            assert found == pytest.approx(expected)


def test_instances_warn_of_indices_unless_those_were_chosen():
    with pytest.warns(UserWarning, match='observations="local"') as caught:
        make(NAME, instances="train", **SMALL)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        for kind in "index", "local":
            make(NAME, instances="train", observations=kind, **SMALL)
