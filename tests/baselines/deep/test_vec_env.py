"""The compiled vector env as Stable-Baselines3 sees it."""

import numpy as np
import pytest

from marls_agents import sb3_vec_env
from marls_envs import make

sb3 = pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import VecCheckNan, VecNormalize  # noqa: E402


def test_each_stream_is_one_agent_of_a_plain_env():
    env = make("exploration", instances=range(9), observations="local", slip=0, horizon=3, n_agents=2)
    envs = sb3_vec_env(env, 3)
    envs.set_options({"instance": 4})
    seen, own, total = envs.reset(), env.reset(options={"instance": 4})[0], 0.0
    for step in range(3):
        np.testing.assert_array_equal(seen[2:4], list(own.values()))
        seen, rewards, dones, infos = envs.step(np.array([0, 0, 1, 4, 0, 0]))
        own, paid, *_ = env.step({"agent_0": 1, "agent_1": 4})
        total += paid["agent_0"]
        assert rewards[2:4].tolist() == pytest.approx(list(paid.values())) and set(dones) == {step == 2}
    np.testing.assert_array_equal(infos[3]["terminal_observation"], own["agent_1"])
    assert infos[3]["episode"]["r"] == pytest.approx(total) and not infos[3]["TimeLimit.truncated"]
    assert seen[0, -4] == 1 and len(set(envs.get_attr("instance"))) == 3  # new episodes, on new instances


@pytest.mark.parametrize("by_agent", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"observations": "features", "masks": True, "return_home": True, "penalty": 1},
        {"observations": "local_channels", "instances": range(4)},
    ],
    ids=str,
)
def test_ppo_trains_on_it_and_a_seed_repeats(options, by_agent):
    def trained():
        envs = sb3_vec_env(make("coverage", horizon=4, n_agents=2, **options), 3, by_agent)
        policy = "MultiInputPolicy" if "masks" in options else "MlpPolicy"
        model = sb3.PPO(policy, envs, n_steps=4, batch_size=6, n_epochs=1, seed=1, device="cpu").learn(48)
        assert np.shape(envs.env_method("action_masks")) == ((6, 5) if by_agent else (3, 10))
        return [each["r"] for each in model.ep_info_buffer], evaluate_policy(model, envs, 6)

    assert trained() == trained()


def test_it_takes_the_usual_wrappers_and_tells_each_agent_its_own_breaches():
    env = make("coverage", observations="features", horizon=3, n_agents=2, return_home=True, penalty=5)
    envs = VecCheckNan(VecNormalize(sb3_vec_env(env, 1), norm_reward=False), raise_exception=True)
    envs.reset()
    steps = [envs.step(np.array([0, 4])) for _ in range(3)]
    assert [info["breaches"] for info in steps[1][3]] == [0, 1] and steps[1][1].max() < -3
    assert steps[2][3][0]["episode"]["r"] > 0
