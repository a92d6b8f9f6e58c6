"""Every deep learner comes home, and those with a memory use it."""

import numpy as np
import pytest

from marls_agents import IPPO, MAPPO, QMIX, VDN, CentralPPO, MarginalPPO, evaluate_policy
from marls_envs import Coverage, TeamEnv, TeamMDP, make
from marls_envs.common.errors import InputWarning

pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
pytest.importorskip("torchrl", reason="needs marls[baselines]")

SHARED = [MAPPO, VDN, QMIX]
HOME = {"n_agents": 2, "horizon": 7, "size": 8, "return_home": True, "slip": 0}
PROBLEMS = {
    "known": ("MapExploration-v0", {}),
    "hidden": ("UnknownMapping-v0", {"observations": "index"}),
    "instances": ("MapExploration-v0", {"instances": range(3), "observations": "local"}),
    "hidden instances": ("TargetTracking-v0", {"instances": range(3)}),
}


def quick(method, env, **settings):
    return method(env, rollout=6, minibatches=2, width=8, learning_rate=0.05, penalty=0, **settings)


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        (method, problem)
        for problem in PROBLEMS
        for method in [*SHARED, MarginalPPO, *([] if "instances" in problem else [IPPO, CentralPPO])]
    ],
)
def test_it_comes_home_in_training_and_after_without_any_penalty(method, problem, monkeypatch):
    task, options = PROBLEMS[problem]
    env = make(task, **HOME, **options)
    learner, breaches = quick(method, env), []
    step = learner._simulator.step
    monkeypatch.setattr(
        learner._simulator, "step", lambda actions: breaches.append(step(actions)) or breaches[-1]
    )
    learner.learn(12)
    assert len(breaches) == 14 and not any(each[4]["breaches"].any() for each in breaches)
    assert evaluate_policy(env, learner, episodes=3, bounds=False).conduct.home_chance == 1
    env = (
        make(task, **HOME, **options | {"observations": "local"}, masks=True)
        if method is MarginalPPO
        else env
    )
    seen, _ = env.reset(seed=0)
    while env.agents:
        seen, *_, infos = env.step(learner.predict(seen))
    assert all(own["at_home"] for own in infos.values())


def test_without_the_masks_it_does_not_come_home():
    env = make("MapExploration-v0", **HOME, instances=range(3), observations="local")
    learner = quick(MAPPO, env, masks=False).learn(12)
    assert evaluate_policy(env, learner, episodes=3, bounds=False).conduct.home_chance < 1
    with pytest.warns(InputWarning, match="may not come home"):
        quick(MAPPO, env).policy(np.zeros((1, 2, *env.observation_space("agent_0").shape)))


def forked_corridor():
    """Chance leads through state 1 or 2 to state 3. The door there that pays is the one that it came by."""
    moves = np.zeros((6, 2, 6))
    moves[0, :, [1, 2]], moves[[1, 2], :, 3], moves[4, :, 4], moves[5, :, 5] = 0.5, 1, 1, 1
    moves[3, 0, 4] = moves[3, 1, 5] = 1
    sees = np.zeros((6, 2))
    sees[[1, 5], 0] = sees[[2, 4], 1] = 1  # an item pays once, so the other door has the item that is left
    return TeamEnv(TeamMDP(moves, [0], 4, Coverage(sees, cumulative=True)))


@pytest.mark.parametrize("method", SHARED)
def test_a_memory_tells_apart_what_looks_alike(method, tmp_path):
    env = forked_corridor()
    assert evaluate_policy(env, method(env).learn(60), bounds=False).value == pytest.approx(0.75)
    learner = method(env, recurrent=True, width=16, learning_rate=0.01).learn(750)
    assert evaluate_policy(env, learner, 50, bounds=False).value == pytest.approx(1)
    learner.save(tmp_path / "saved", env.mdp)
    loaded = method.load(tmp_path / "saved")
    for seed in range(6):  # it forgets by itself between episodes
        seen, total = env.reset(seed=seed)[0], 0
        while env.agents:
            seen, rewards, *_ = env.step(loaded.predict(seen))
            total += rewards["agent_0"]
        assert total == pytest.approx(1)


def test_ppo_replays_a_memory_just_as_it_was_played():
    learner = quick(MAPPO, make("TargetTracking-v0", n_agents=3, horizon=5), recurrent=True).learn(6)
    model, rng = learner.networks[0].model, np.random.default_rng(0)
    model.lr_schedule = lambda _: 0.0
    played, memory, expected = learner._play(rng), None, []
    for views, actions in zip(learner._inputs.views(played.views, played.masks), played.actions, strict=True):
        scores, memory = learner.networks[0].actor.step(views, memory)
        logs = scores - np.log(np.exp(scores).sum(axis=-1, keepdims=True))
        expected.append(np.take_along_axis(logs, actions[..., None], axis=-1))
    learner._train(played, rng)
    found = []
    for batch in model.rollout_buffer.get(model.batch_size):
        found.append(model.policy.evaluate_actions(batch.observations, batch.actions)[1].detach().numpy())
        assert found[-1] == pytest.approx(batch.old_log_prob.numpy(), abs=1e-5)
    assert np.sort(np.concatenate(found)) == pytest.approx(np.sort(np.ravel(expected)), abs=1e-5)
