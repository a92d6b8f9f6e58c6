"""MarginalPPO: its credits against the reward oracle, and what its users are promised."""

from pathlib import Path

import numpy as np
import pytest

from marls_agents import MarginalPPO, evaluate_policy
from marls_agents.baselines.deep.credit import marginal_gains
from marls_envs import Instances, make

pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")

SMALL = {"n_agents": 2, "horizon": 5, "size": 6}
QUICK = {"rollout": 4, "minibatches": 2, "width": 8, "window": 7}


def play(env, n_teams=3):
    """Random episodes: the states (H, N, K), the actions, the rewards and the oracle's accounts."""
    envs, rng, record = env.vector(n_teams, observations="index"), np.random.default_rng(0), []
    seen, _ = envs.reset(seed=0)
    for _ in range(env.mdp.horizon):
        states, actions = seen[:, :-1], rng.integers(env.mdp.n_actions, size=envs.action_space.shape)
        sensed = envs.sensed(actions)
        seen, rewards, *_ = envs.step(actions)
        record.append((states, actions, rewards, sensed))
    *arrays, sensed = zip(*record, strict=True)
    return envs, *map(np.array, arrays), sensed


@pytest.mark.parametrize("instances", [{}, {"instances": range(4)}], ids=["fixed", "instances"])
@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("DroneCoverage-v0", {"size": 5}),
        ("DroneCoverage-v0", {"size": 5, "speed": 1, "team": ["duration=3", "radius=2", "slip=0"]}),
        ("MapExploration-v0", {"size": 5, "detection": 0.6}),
        ("FacilityPlacement-v0", {"n_sites": 16, "n_points": 12}),
    ],
)
def test_the_credits_are_differences_of_what_parts_of_the_team_earn(task, options, instances):
    env = make(task, n_agents=3, horizon=6, observations="local", **options, **instances)
    envs, states, actions, rewards, sensed = play(env)
    difference, ordered = (marginal_gains(sensed, each).sum(axis=0) for each in (False, True))
    for team, mdp in enumerate(envs.call("mdp")):

        def earned(agents, mdp=mdp, team=team):
            memory, present = mdp.reward.new_memory(1), np.isin(np.arange(3), list(agents))
            rows = [np.where(present, mdp.rows(h, states[h, team], actions[h, team]), -1) for h in range(6)]
            return sum(mdp.reward.values(step, each[None], memory)[0] for step, each in enumerate(rows))

        assert earned(range(3)) == pytest.approx(rewards[:, team].sum())
        assert difference[team] == pytest.approx(
            [earned(range(3)) - earned({0, 1, 2} - {i}) for i in range(3)], abs=1e-6
        )
        assert ordered[team] == pytest.approx(
            [earned(range(i + 1)) - earned(range(i)) for i in range(3)], abs=1e-6
        )


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("UnknownMapping-v0", {"detection": 0.7}),
        ("UnknownMapping-v0", {"map": np.ones((16, 16), bool), "known": np.indices((16, 16))[0] < 9}),
        ("TargetTracking-v0", {"n_targets": 30}),
        ("TargetTracking-v0", {"n_targets": 30, "cumulative": True}),
    ],
)
def test_with_a_hidden_state_the_ordered_gains_add_up_to_the_return(task, options):
    *_, rewards, sensed = play(make(task, n_agents=4, horizon=12, radius=3, **options), n_teams=6)
    ordered, difference = (marginal_gains(sensed, each).sum(axis=0) for each in (True, False))
    assert ordered.sum(axis=1) == pytest.approx(rewards.sum(axis=0), abs=1e-5)
    assert rewards.sum() > 0 and (difference <= ordered + 1e-6).all() and difference.sum() < ordered.sum()


def test_it_learns_and_the_same_weights_act_in_a_larger_team_on_a_larger_map():
    env = make("MapExploration-v0", instances=range(30), observations="local", n_agents=2, horizon=10, size=8)
    learner = MarginalPPO(env, rollout=16, window=9, learning_rate=0.003)
    larger = Instances("MapExploration-v0", range(1000, 1006), n_agents=5, horizon=14, size=16)
    rng = np.random.default_rng(0)
    chance = evaluate_policy(
        larger, lambda views: rng.integers(5, size=views.shape[:2]), 4, bounds=False
    ).value
    assert evaluate_policy(larger, learner.learn(320), 4, bounds=False).value > 1.6 * chance
    assert (learner.given, MarginalPPO(env, credit="team").given) == ("oracle", "samples")
    other = make("MapExploration-v0", observations="local", n_agents=3, size=12)
    assert list(learner.predict(other.reset(seed=0)[0])) == other.possible_agents


def test_with_the_teams_reward_it_never_asks_the_oracle(monkeypatch):
    learner = MarginalPPO(make("DroneCoverage-v0", **SMALL), credit="team", **QUICK)
    monkeypatch.setattr(learner._simulator, "sensed", None)
    assert learner.learn(4).episodes == 4


@pytest.mark.parametrize("credit", ["team", "difference", "ordered"])
def test_a_seed_repeats_however_the_episodes_are_split_or_saved(credit, tmp_path):
    env = make("TargetTracking-v0", instances=range(3), **SMALL | {"size": 8})

    def weights(learner):
        return np.concatenate([each.ravel() for each in learner.networks[0].to_data()["weights"].values()])

    whole = MarginalPPO(env, 3, credit=credit, **QUICK).learn(13)
    MarginalPPO(env, 3, credit=credit, **QUICK).learn(6).save(tmp_path / "saved")
    assert np.array_equal(weights(MarginalPPO.load(tmp_path / "saved", env).learn(7)), weights(whole))
    assert not np.array_equal(weights(MarginalPPO(env, 4, credit=credit, **QUICK).learn(13)), weights(whole))


def test_the_first_version_of_its_checkpoint_opens_and_still_explores():
    env = make("MapExploration-v0", observations="local", n_agents=3, horizon=12, size=10, slip=0)
    learner = MarginalPPO.load(Path(__file__).parents[2] / "storage" / "marginal-ppo-1.checkpoint", env)
    untrained = evaluate_policy(env, MarginalPPO(env), 2, bounds=False).value
    assert learner.episodes == 320 and evaluate_policy(env, learner, 2, bounds=False).value > 4 * untrained


def test_bad_settings_are_named():
    env = make("DroneCoverage-v0", **SMALL)
    for settings, cause in [
        ({"credit": "shapley"}, "credit"),
        ({"window": 8}, "odd"),
        ({"widht": 3}, "width"),
    ]:
        with pytest.raises(ValueError, match=cause):
            MarginalPPO(env, **settings)
