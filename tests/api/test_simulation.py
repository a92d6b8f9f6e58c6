"""Every form of the env plays the model that the planners score."""

import gymnasium
import numpy as np
import pytest

from marls_agents import Policy, evaluate, gpo
from marls_envs import CentralEnv, Coverage, OneAgentEnv, TeamEnv, TeamMDP, TeamVectorEnv, make, make_mdp
from marls_envs.tasks import TASKS
from tests.problems import KNOWN_TASKS

PROBLEMS = [(task, {"n_agents": 3, "horizon": 8, "slip": [0.0, 0.2, 0.5]}) for task in KNOWN_TASKS]
PROBLEMS.append(("FacilityPlacement-v0", {"horizon": 1}))


@pytest.fixture(scope="module", params=PROBLEMS, ids=str)
def planned(request):
    task, options = request.param
    mdp = make_mdp(task, **options)
    return mdp, gpo(mdp, seed=0).policy.actions


def parallel_return(env, actions, seed):
    seen, _ = env.reset(seed=seed)
    total = 0.0
    while env.agents:
        chosen = {name: actions[agent, seen[name][1], seen[name][0]] for agent, name in enumerate(env.agents)}
        seen, rewards, *_ = env.step(chosen)
        assert len(set(rewards.values())) == 1
        total += rewards["agent_0"]
    return total


def gymnasium_return(env, choose, seed):
    seen, _ = env.reset(seed=seed)
    total, over = 0.0, False
    while not over:
        seen, reward, over, truncated, _ = env.step(choose(seen))
        assert not truncated
        total += reward
    return total


def assert_mean_is(returns, value):
    assert np.mean(returns) == pytest.approx(value, abs=4 * np.std(returns) / len(returns) ** 0.5 + 1e-9)


def test_parallel_returns_agree_with_the_exact_value(planned):
    mdp, actions = planned
    env = TeamEnv(mdp)
    returns = [parallel_return(env, actions, seed) for seed in range(1500)]
    assert_mean_is(returns, evaluate(mdp, Policy(actions)).value)


def test_vector_returns_agree_with_the_exact_value(planned):
    mdp, actions = planned
    envs = TeamVectorEnv(mdp, 20_000)
    seen, _ = envs.reset(seed=0)
    for _ in range(2):  # the second episodes follow an autoreset
        returns = np.zeros(envs.num_envs)
        for step in range(mdp.horizon):
            seen, rewards, over, *_ = envs.step(actions[np.arange(mdp.n_agents), step, seen[:, :-1]])
            returns += rewards
        assert over.all()
        assert_mean_is(returns, evaluate(mdp, Policy(actions)).value)
        seen, *_ = envs.step(np.zeros(envs.action_space.shape, int))


@pytest.mark.parametrize("seed", range(3))
def test_one_seed_gives_one_episode_in_every_form(planned, seed):
    mdp, actions = planned
    expected = parallel_return(TeamEnv(mdp), actions, seed)
    team = np.arange(mdp.n_agents)
    assert (
        gymnasium_return(CentralEnv(mdp), lambda seen: actions[team, seen[-1], seen[:-1]], seed) == expected
    )
    others = actions.copy()
    others[1] = 0
    alone = OneAgentEnv(mdp, agent=1, teammates=Policy(others))
    assert gymnasium_return(alone, lambda seen: actions[1, seen[1], seen[0]], seed) == expected
    turns, total = TeamEnv(mdp).aec(), 0.0
    turns.reset(seed=seed)
    for name in turns.agent_iter():
        (state, step), reward, over, *_ = turns.last()
        total += reward * (name == "agent_0")
        turns.step(None if over else actions[turns.possible_agents.index(name), step, state])
    assert total == expected


def test_masks_hide_moves_into_walls_and_nothing_else():
    env = make("MapExploration-v0", map=["..#", "...", "..."], starts=[(1, 0), (1, 1), (0, 2)], masks=True)
    seen, _ = env.reset(seed=0)
    expected = [[1, 0, 1, 1, 0], [1, 1, 1, 1, 1], [1, 1, 0, 0, 1]]  # stay, up, down, left, right
    assert [own["action_mask"].tolist() for own in seen.values()] == expected
    assert [mask.tolist() for mask in env.action_masks().values()] == expected
    assert CentralEnv(env.mdp).action_masks().tolist() == np.ravel(expected).tolist()
    assert OneAgentEnv(env.mdp, agent=2).action_masks().tolist() == expected[2]
    assert TeamVectorEnv(env.mdp, 2).action_masks().tolist() == [np.ravel(expected).tolist()] * 2


def test_masks_follow_the_dynamics_of_each_step():
    stay, swap = np.eye(2)[:, None].repeat(2, axis=1), np.eye(2)[[[0, 1], [1, 0]]]
    env = TeamEnv(TeamMDP([[stay, swap]], [0], 2, Coverage(np.eye(2))), masks=True)
    assert env.reset()[0]["agent_0"]["action_mask"].tolist() == [1, 0]
    assert env.step({"agent_0": 1})[0]["agent_0"]["action_mask"].tolist() == [1, 1]


def test_actions_that_move_alike_but_pay_differently_are_not_masked():
    assert make("FacilityPlacement-v0", horizon=1).action_masks()["agent_0"].all()


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("kind", ["features", "one_hot"])
def test_encodings_tell_every_state_and_step_apart(task, kind):
    env = make(task, observations=kind)
    steps, states = np.indices((env.mdp.horizon + 1, env.mdp.n_states))
    vectors = env.encoding(kind).each(states, steps)
    assert len(np.unique(vectors.reshape(states.size, -1).round(3), axis=0)) == states.size
    assert np.abs(vectors).max() <= 1
    assert np.array_equal(env.reset()[0]["agent_1"], vectors[0, env.mdp.starts[1]])


def test_features_stay_short_on_a_large_map():
    assert (
        make("DroneCoverage-v0", preset="large", observations="features")
        .observation_space("agent_0")
        .shape[0]
        < 50
    )


@pytest.mark.parametrize(
    ("actions", "cause"),
    [([0, 5], "is 5"), ([-1, 0], "is -1"), ([0.5, 1], "whole numbers"), ([0], "shape"), (None, "shape")],
)
def test_bad_joint_actions_are_refused(actions, cause):
    mdp = make_mdp("DroneCoverage-v0", n_agents=2)
    for env, given in (CentralEnv(mdp), actions), (TeamVectorEnv(mdp, 1), [actions]):
        env.reset()
        with pytest.raises(ValueError, match=cause):
            env.step(given)


@pytest.mark.parametrize(
    ("actions", "cause"),
    [({}, "no action for agent_0"), ({"agent_0": 5}, "0..4"), ({"agent_0": 1.0}, "whole"), ([1], "a dict")],
)
def test_bad_actions_by_agent_are_refused(actions, cause):
    env = make("DroneCoverage-v0", n_agents=1)
    env.reset()
    with pytest.raises(ValueError, match=cause):
        env.step(actions)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"observations": "pixels"}, "observations must be one of"),
        ({"mask": True}, "did you mean 'masks'"),
        ({"agent": 4}, "agent must be"),
        ({"teammates": np.zeros((2, 2, 2), int)}, "teammates has shape"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        gymnasium.make("marls/DroneCoverageOneAgent-v0", **options)
