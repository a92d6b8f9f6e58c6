"""What MAPPO, VDN and QMIX compute, against torch's distributions and plain sums."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import MAPPO, QMIX, VDN
from marls_envs import Coverage, TeamEnv, TeamMDP, make
from tests.effort import examples

torch = pytest.importorskip("torch", reason="needs marls[baselines]")
stable_baselines3 = pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")
pytest.importorskip("torchrl", reason="needs marls[baselines]")

QUICK = {"rollout": 6, "width": 8, "learning_rate": 0.05}


def small(horizon=4, n_agents=3, **options):
    return make("DroneCoverage-v0", n_agents=n_agents, horizon=horizon, size=4, **options)


def step_by_step(actor, views):
    """The scores of whole episodes, as the agents work them out while they play."""
    scores, memory = [], None
    for each in views:
        own, memory = actor.step(each, memory)
        scores.append(own)
    return np.array(scores)


@pytest.mark.parametrize("method", [VDN, QMIX])
@examples(8)
@given(
    gamma=st.sampled_from([0.5, 0.9, 1.0]),
    td_lambda=st.sampled_from([0.0, 0.6, 1.0]),
    horizon=st.integers(1, 5),
    agent_id=st.sampled_from(["bias", "gain", "weights"]),
    recurrent=st.booleans(),
)
def test_the_loss_is_the_distance_to_lambda_returns_of_the_best_joint_action(method, horizon, **chosen):
    learner = method(small(horizon, n_agents=2), **QUICK, **chosen).learn(6)
    network, played = learner.networks[0], learner._play(np.random.default_rng(0))
    seen = [learner._inputs.views(played.views, played.masks)]
    seen += [learner._inputs.state(played.states)] if method is QMIX else []

    def team_values(actions):
        own = np.take_along_axis(step_by_step(network.actor, seen[0]), actions[..., None], axis=-1)
        if method is VDN:
            return own.sum(axis=(2, 3))
        return network.mixer(torch.tensor(own), torch.tensor(seen[1])).detach().numpy()[..., 0]

    joint = itertools.product(range(5), repeat=2)
    best = np.max([team_values(np.broadcast_to(each, played.actions.shape)) for each in joint], axis=0)
    returns, mix = played.rewards.copy(), chosen["td_lambda"]
    for step in reversed(range(horizon - 1)):
        returns[step] += chosen["gamma"] * ((1 - mix) * best[step + 1] + mix * returns[step + 1])
    network._target.step()
    expected = np.mean((team_values(played.actions) - returns) ** 2)
    assert network.loss(seen, played.actions, played.rewards).item() == pytest.approx(expected, rel=1e-4)


def test_a_move_is_paid_for_the_place_that_it_leads_to():
    jump = np.eye(3)[None].repeat(3, axis=0)  # action a leads to state a
    env = TeamEnv(TeamMDP(jump, [0], 3, Coverage(np.eye(3), [1, 3, 6])))
    played = MAPPO(env)._play(np.random.default_rng(0))
    expected = np.array([0.1, 0.3, 0.6])[played.actions[..., 0]] * [[1], [1], [0]]
    assert played.rewards == pytest.approx(expected)


def test_mappo_gives_ppo_each_agents_own_ratio_and_its_teams_advantage():
    learner = MAPPO(small(), **QUICK, gamma=1, gae_lambda=1).learn(12)
    model, rng = learner.networks[0].model, np.random.default_rng(0)
    assert type(model) is stable_baselines3.PPO
    episodes = learner._play(rng)
    logits = step_by_step(learner.networks[0].actor, learner._inputs.views(episodes.views, episodes.masks))
    chances = torch.distributions.Categorical(logits=torch.from_numpy(logits))
    model.lr_schedule = lambda _: 0.0  # so that the policy stays the one that played
    learner._train(episodes, rng)
    order = np.arange(24)
    samples = model.rollout_buffer._get_samples(order)
    values, log_chances, entropies = model.policy.evaluate_actions(samples.observations, samples.actions)
    to_go = episodes.rewards[::-1].cumsum(axis=0)[::-1] / learner._mean_square_return**0.5
    for found, expected in [
        (samples.old_log_prob, chances.log_prob(torch.from_numpy(episodes.actions))),
        (log_chances, chances.log_prob(torch.from_numpy(episodes.actions))),
        (entropies, chances.entropy()),
        (samples.returns, torch.tensor(to_go[..., None].repeat(3, axis=2)).float()),
        (samples.advantages + values, torch.tensor(to_go[..., None].repeat(3, axis=2)).float()),
    ]:
        torch.testing.assert_close(found, expected.transpose(0, 1).flatten())


@pytest.mark.parametrize("agent_id", ["bias", "gain", "weights"])
def test_the_critic_sees_the_whole_team_and_an_agent_only_itself(agent_id):
    learner = MAPPO(small(observations="local"), **QUICK | {"learning_rate": 0.001}, agent_id=agent_id)
    policy, shape = learner.learn(6).networks[0].model.policy, learner._shape
    seen = torch.rand(20, shape.team, generator=torch.Generator().manual_seed(0), requires_grad=True)
    values, log_chances, _ = policy.evaluate_actions(seen, torch.zeros(20, 3))

    def parts_read_by(output):
        gradient = torch.autograd.grad(output.sum(), seen, retain_graph=True)[0]
        return [bool(part.any()) for part in gradient.split([shape.view] * 3 + [shape.state], dim=1)]

    assert parts_read_by(values) == [True] * 4
    assert parts_read_by(log_chances[1::3]) == [False, True, False, False]
