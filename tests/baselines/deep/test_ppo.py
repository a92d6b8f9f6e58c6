import copy
import random
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from marls_agents import IPPO, CentralPPO, evaluate, evaluate_controller
from marls_envs import Coverage, TeamEnv, TeamMDP, make

torch = pytest.importorskip("torch", reason="needs marls[baselines]")
stable_baselines3 = pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")

QUICK = {"rollout": 20, "epochs": 2, "minibatches": 1, "width": 16}
VARIANTS = {
    "independent": IPPO,
    "shared": partial(IPPO, shared=True),
    "difference": partial(IPPO, difference_rewards=True),
    "central": CentralPPO,
}
every_variant = pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)


def jumpers(cumulative=False, horizon=3):
    """Action a leads to state a. Two agents must split between states 1 and 2."""
    jump = np.eye(4)[None].repeat(4, axis=0)
    return TeamEnv(TeamMDP(jump, [0, 0], horizon, Coverage(np.eye(4), [0, 5, 4, 1], cumulative)))


def weights(learner):
    return np.concatenate([network.model.policy.parameters_to_vector() for network in learner.networks])


@every_variant
def test_it_learns_to_divide_the_work(variant):
    env = jumpers()
    learner = variant(env, seed=0).learn(1000)
    assert evaluate_controller(env.mdp, learner.act, 10).value == pytest.approx(1.8)
    assert sorted(learner.predict(env.reset()[0]).values()) == [1, 2]


def test_every_agent_has_a_real_ppo_of_its_own():
    first, second = (network.model for network in IPPO(jumpers()).networks)
    assert type(first) is type(second) is stable_baselines3.PPO
    assert not np.array_equal(first.policy.parameters_to_vector(), second.policy.parameters_to_vector())
    assert len(IPPO(jumpers(), shared=True).networks) == 1


@pytest.mark.parametrize("shared", [False, True])
def test_the_table_is_what_the_networks_predict(shared):
    env = make("DroneCoverage-v0", n_agents=2, horizon=4, size=4)
    learner = IPPO(env, shared=shared, **QUICK).learn(40)
    steps, states = np.indices((4, env.mdp.n_states)).reshape(2, -1)
    seen = env.encoding(learner.settings.encoding).each(states, steps)
    for agent, table in enumerate(learner.policy.actions):
        own = np.hstack([seen, np.eye(2)[[agent] * len(seen)]]) if shared else seen
        model = learner.networks[0 if shared else agent].model
        assert np.array_equal(table.ravel(), model.predict(own, deterministic=True)[0])
    simulated = evaluate_controller(env.mdp, learner.act)
    assert evaluate(env.mdp, learner.policy).value == pytest.approx(simulated.value, abs=4 * simulated.stderr)


@pytest.mark.parametrize("variant", [IPPO, VARIANTS["shared"], CentralPPO])
def test_returns_end_at_the_horizon_and_count_the_team_reward_once(variant):
    env = TeamEnv(TeamMDP(np.ones((1, 2, 1)), [0, 0, 0], 3, Coverage(np.ones((1, 1)))))  # 1 at every step
    learner = variant(env, gamma=1, gae_lambda=1, **QUICK).learn(20)
    typical = np.sqrt(np.mean(np.square([3, 2, 1])))
    assert learner._mean_square_return == pytest.approx(typical**2)
    for network in learner.networks:
        returns = network.model.rollout_buffer.returns.reshape(-1, 3)
        assert np.allclose(returns * typical, [3, 2, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("cumulative", "expected"),
    [(False, [[0, 0], [0.5, 0.4], [0.1, 0.5]]), (True, [[0, 0], [0.5, 0.4], [-0.4, 0]])],
)
def test_difference_rewards_are_what_each_agent_adds(cumulative, expected):
    states = np.array([[[0, 0]], [[1, 2]], [[3, 1]]])
    team = np.array([[0], [0.9], [0.1 if cumulative else 0.6]])
    credit = IPPO(jumpers(cumulative), difference_rewards=True)._credit(states, np.zeros_like(states), team)
    assert credit[:, 0] == pytest.approx(np.array(expected))


@every_variant
def test_a_seed_repeats_however_the_episodes_are_split_or_saved(variant, tmp_path):
    env = make("MapExploration-v0", n_agents=2, horizon=4)
    whole = variant(env, seed=3, **QUICK).learn(65)
    variant(env, seed=3, **QUICK).learn(7).learn(23).save(tmp_path / "ppo", env.mdp)
    resumed = type(whole).load(tmp_path / "ppo").learn(35)
    assert resumed.episodes == whole.episodes == 65
    assert np.array_equal(weights(resumed), weights(whole))
    assert not np.array_equal(weights(variant(env, seed=4, **QUICK).learn(65)), weights(whole))


def test_episodes_counts_every_copy_and_the_callback_can_stop(monkeypatch):
    learner, counts, stepped = IPPO(jumpers(), **QUICK), [], []
    step = learner._simulator.step
    monkeypatch.setattr(
        learner._simulator, "step", lambda actions: stepped.append(len(actions)) or step(actions)
    )
    learner.learn(1000, lambda each: counts.append(each.episodes) or np.less(each.episodes, 60))
    assert counts == [20, 40, 60]
    assert sum(stepped) == 3 * learner.episodes == 180


def test_it_leaves_the_global_generators_alone():
    def snapshot():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before = snapshot()
    IPPO(jumpers(), **QUICK).learn(20)
    assert snapshot() == before


def test_bad_checkpoints_are_refused(tmp_path):
    path = tmp_path / "ppo"
    IPPO(jumpers(), **QUICK).save(path)
    with pytest.raises(ValueError, match="holds no problem"):
        IPPO.load(path)
    with pytest.raises(ValueError, match="saved by IPPO"):
        CentralPPO.load(path, jumpers())
    with pytest.raises(ValueError, match=r"\(2, 3, 4, 4\)"):
        IPPO.load(path, jumpers(horizon=5))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="truncated"):
        IPPO.load(path, jumpers())


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"learn_rate": 0.1}, "learning_rate"), ({"gamma": 2}, "gamma"), ({"shared": "no"}, "true or false")],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        IPPO(jumpers(), **options)


def test_without_the_extra_it_names_the_command_that_installs_it():
    script = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None;"
        "from marls_agents import IPPO; from marls_envs import make; IPPO(make('DroneCoverage-v0'))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install 'marls[baselines]'" in done.stderr.splitlines()[-1]


@every_variant
def test_a_copy_learns_on_alike_whatever_is_set_for_torch_or_observed_in_the_env(variant):
    plain = variant(jumpers(), rollout=4).learn(8)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            env = TeamEnv(jumpers().mdp, observations="one_hot", masks=True)
            copied = copy.deepcopy(variant(env, rollout=4).learn(4)).learn(4)
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    np.testing.assert_array_equal(weights(copied), weights(plain))
