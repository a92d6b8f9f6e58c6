"""MAPPO, VDN and QMIX, as their users meet them."""

import copy
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest

from marls_agents import IPPO, MAPPO, QMIX, VDN, CentralPPO, Policy, evaluate
from marls_envs import Coverage, TeamEnv, TeamMDP, TooLargeError, make
from marls_envs.api.observations import OBSERVATIONS

torch = pytest.importorskip("torch", reason="needs marls[baselines]")
pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
pytest.importorskip("torchrl", reason="needs marls[baselines]")

every_method = pytest.mark.parametrize("method", [MAPPO, VDN, QMIX])
SMALL = {"n_agents": 2, "horizon": 4, "size": 5}


def quick(method, env, seed=0, **settings):
    own = {"epochs": 1} if method is MAPPO else {"batches": 1, "replay": 20}
    return method(env, seed, **{"rollout": 10, "minibatches": 2, "width": 16} | own | settings)


def jumpers(horizon=3):
    """Action a leads to state a. Two agents must split between states 1 and 2."""
    jump = np.eye(4)[None].repeat(4, axis=0)
    return TeamEnv(TeamMDP(jump, [0, 0], horizon, Coverage(np.eye(4), [0, 5, 4, 1])))


def weights(learner):
    return np.concatenate([each.ravel() for each in learner.networks[0].to_data()["weights"].values()])


def mean_return(env, policy, episodes=200):
    envs, total = env.vector(episodes, observations=policy.observations), 0.0
    seen, _ = envs.reset(seed=0)
    for _ in range(env.mdp.horizon):
        seen, rewards, *_ = envs.step(policy(envs.agent_views(seen)))
        total += rewards.mean()
    return total


@every_method
def test_it_learns_to_divide_the_work(method):
    env = jumpers()
    learner = method(env, seed=0).learn(450)
    assert learner.given == "samples"
    assert evaluate(env.mdp, learner.policy).value == pytest.approx(1.8)
    assert sorted(learner.predict(env.reset()[0]).values()) == [1, 2]


@every_method
def test_local_views_carry_over_to_unseen_instances_and_the_own_cell_does_not(method):
    options = {"n_agents": 2, "horizon": 5, "size": 6, "n_targets": 4}
    env = make("DroneCoverage-v0", instances=range(100), observations="local", **options)
    unseen = make("DroneCoverage-v0", instances=range(1000, 1040), **options)
    local, blind = (
        mean_return(unseen, method(env, observations=kind, rollout=50).learn(1000).policy)
        for kind in ("local", "features")
    )
    assert local > 1.15 * blind


@every_method
@pytest.mark.parametrize("instances", [None, range(5)], ids=["fixed", "instances"])
@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_predict_is_the_policy_for_every_kind_of_observation(method, instances, kind):
    env = make("MapExploration-v0", instances=instances, observations=kind, masks=True, **SMALL)
    learner = quick(method, env).learn(20)
    policy, (seen, _) = learner.policy, env.reset(seed=0)
    assert isinstance(policy, Policy) == (instances is None and not kind.startswith("local"))
    twin = make("MapExploration-v0", **SMALL)
    twin.reset(seed=0)
    for step in range(4):
        actions = learner.predict(seen)
        if isinstance(policy, Policy):
            expected = policy.actions[[0, 1], step, twin.state()[:2]]
            twin.step(actions)
        else:
            own = np.array([[each["observation"] for each in seen.values()]])
            expected = pickle.loads(pickle.dumps(policy))(own)[0]
        assert list(actions.values()) == expected.tolist()
        seen, *_ = env.step(actions)


@every_method
def test_it_places_facilities_in_one_step(method):
    env = make("FacilityPlacement-v0", n_sites=9, n_agents=2, horizon=1, n_points=30)
    n_sites = env.mdp.n_actions
    values = [
        evaluate(env.mdp, Policy(np.broadcast_to([[[one]], [[other]]], (2, 1, env.mdp.n_states)))).value
        for one in range(n_sites)
        for other in range(one)
    ]
    assert evaluate(env.mdp, method(env).learn(900).policy).value == pytest.approx(max(values))


@every_method
def test_a_penalty_teaches_it_to_come_home(method):
    mdp = jumpers().mdp
    env = TeamEnv(mdp.replace(rules=type(mdp.rules)(ends=[0, 0])))
    for penalty, last in (0, [1, 2]), (2, [0, 0]):
        table = method(env, penalty=penalty, masks=False).learn(450).policy.actions
        assert sorted(table[[0, 1], 1, table[:, 0, 0]]) == last


@every_method
@pytest.mark.parametrize(
    "options", [{}, {"instances": range(5), "observations": "local"}], ids=["fixed", "instances"]
)
def test_a_seed_repeats_however_the_episodes_are_split_or_saved(method, options, tmp_path):
    env, path = make("MapExploration-v0", **SMALL, **options), tmp_path / "checkpoint"
    whole = quick(method, env, 3).learn(55)
    for first in 0, 13, 37:  # before, while and after the replay buffer fills
        quick(method, env, 3).learn(first // 2).learn(first - first // 2).save(
            path, None if options else env.mdp
        )
        resumed = method.load(path, env if options else None).learn(55 - first)
        assert resumed.episodes == whole.episodes == 55
        assert np.array_equal(weights(resumed), weights(whole))
    assert not np.array_equal(weights(quick(method, env, 4).learn(55)), weights(whole))


@every_method
def test_the_callback_can_stop_it_and_a_policy_does_not_learn_on(method):
    env, counts = make("DroneCoverage-v0", observations="local", **SMALL), []
    learner = quick(method, env, learning_rate=0.1)
    seen = np.random.default_rng(0).random((50, 2, *env.observation_space("agent_0").shape))
    policy = learner.policy
    before = policy(seen)
    learner.learn(1000, lambda each: counts.append(each.episodes) or each.episodes < 30)
    assert counts == [10, 20, 30]
    assert np.array_equal(policy(seen), before)
    assert not np.array_equal(learner.policy(seen), before)


@every_method
def test_it_neither_changes_nor_depends_on_global_state(method):
    def snapshot():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before = snapshot()
    plain = quick(method, jumpers()).learn(20)
    assert snapshot() == before
    torch.rand(1)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            copied = copy.deepcopy(quick(method, jumpers()).learn(10)).learn(10)
    finally:
        torch.set_default_dtype(torch.float32)
    assert np.array_equal(weights(copied), weights(plain))


def test_bad_checkpoints_are_refused(tmp_path):
    env, path = make("DroneCoverage-v0", instances=range(3), observations="local", **SMALL), tmp_path / "vdn"
    learner = quick(VDN, env).learn(10)
    with pytest.raises(ValueError, match="not one problem"):
        learner.save(path, env.mdp)
    learner.save(path)
    assert VDN.load(path, TeamEnv(env.instances.of("test"))).observations == "local"
    with pytest.raises(ValueError, match="holds no problem"):
        VDN.load(path)
    with pytest.raises(ValueError, match="saved by VDN"):
        QMIX.load(path, env)
    for other in TeamEnv(env.instances, observations="local", window=5), TeamEnv(env.mdp), jumpers(4), "env":
        with pytest.raises(ValueError, match="like the one that it learned in"):
            VDN.load(path, other)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="truncated"):
        VDN.load(path, env)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        (MAPPO, {"learn_rate": 0.1}, "learning_rate"),
        (MAPPO, {"agent_id": "own"}, "bias, gain, weights"),
        (VDN, {"td_lambda": 2}, "td_lambda"),
        (VDN, {"minibatches": 99}, "at most rollout"),
        (VDN, {"replay": 5}, "at least rollout"),
        (QMIX, {"observations": "pixels"}, "observations must be one of"),
        (QMIX, {"observations": "local"}, "coordinates"),
    ],
)
def test_bad_settings_are_refused(method, options, cause):
    with pytest.raises(ValueError, match=cause):
        method(jumpers(), **options)


def test_a_replay_buffer_that_cannot_fit_is_refused():
    with pytest.raises(TooLargeError, match="lower replay"):
        VDN(jumpers(), replay=10**12)


def test_observations_of_another_kind_are_refused():
    env = make("DroneCoverage-v0", **SMALL)
    learner, (seen, _) = quick(VDN, env, observations="local"), env.reset()
    with pytest.raises(ValueError, match="its env gives 'index'"):
        learner.predict(seen)
    with pytest.raises(ValueError, match="acts on observations='local'"):
        learner.policy(np.zeros((1, 2, 2)))
    for bad, cause in ([99, 0], "out of range"), ([0, 0, 0], "shape"):
        with pytest.raises(ValueError, match=cause):
            quick(VDN, env).predict(seen | {"agent_1": bad})


@pytest.mark.parametrize("method", [IPPO, CentralPPO])
def test_the_other_baselines_refuse_instances(method):
    with pytest.raises(ValueError, match="use MAPPO"):
        method(make("DroneCoverage-v0", instances=range(3), **SMALL))


def test_without_the_extra_each_names_the_command_that_installs_it():
    script = """
import sys
sys.modules['torch'] = None
from marls_agents import MAPPO, QMIX, VDN
from marls_envs import make
for method in MAPPO, QMIX, VDN:
    try:
        method(make('DroneCoverage-v0'))
    except ImportError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.count("pip install 'marls[baselines]'") == 3
