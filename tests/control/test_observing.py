"""A user's own method is run as written: its `reset`, the view that it asks for, and trained models."""

import copy
import json
from functools import partial

import gymnasium
import numpy as np
import pytest

from marls_agents import Method, Policy, compare, evaluate, evaluate_controller, evaluate_policy, sb3_vec_env
from marls_agents.experiments.running import methods
from marls_envs import CentralEnv, Instances, OneAgentEnv, TeamEnv, make_mdp

SURE = {"size": 6, "n_agents": 2, "horizon": 5, "slip": 0, "detection": 1}
SCRIPT = np.array([[1, 2], [1, 3], [4, 3], [2, 1], [0, 0]])


@pytest.fixture(scope="module")
def mdp():
    return make_mdp("DroneCoverage-v0", **SURE)


def scripted_value(mdp):
    return evaluate(mdp, Policy(SCRIPT.T[:, :, None].repeat(mdp.n_states, axis=2))).value


class Remembering:
    """It follows the script only if each batch is reset, and it is shown what it asks for."""

    observations, window = "local_channels", 5

    def __init__(self, env=None, seed=0):
        assert env is None or (env.observations, env.window) == ("local_channels", 5)

    def reset(self, n_teams):
        self.step, self.n_teams = 0, n_teams

    def choose(self, views):
        assert (len(views), *views.shape[-2:]) == (self.n_teams, 5, 5)
        self.step += 1
        return np.tile(SCRIPT[self.step - 1], (len(views), 1))


class ByMethod(Remembering):
    def policy(self, views):
        return self.choose(views)


class ByClosure(Remembering):
    @property
    def policy(self):
        return lambda views: self.choose(views)


class ByAct(Remembering):
    def act(self, views, step):
        return self.choose(views)


class ByPredict(Remembering):
    def predict(self, seen):
        return dict(zip(seen, self.choose(np.array([list(seen.values())]))[0], strict=True))


class LikeAModule(ByAct):
    forward = None

    def __call__(self, tensor):
        raise AssertionError


def bound(env=None, seed=0):
    return partial(Remembering().choose)


class Counting:
    def reset(self):
        self.steps = iter(SCRIPT)

    def act(self, states, step):
        assert states.shape[1:] == (2,)
        return np.tile(next(self.steps), (len(states), 1))


def compared(methods, task, **options):
    result = compare(methods, {"task": task}, seeds=1, episodes=2, workers=0, **options)
    assert not result.failures, result.errors()
    return result


@pytest.mark.parametrize("method", [ByMethod, ByClosure, ByAct, ByPredict, LikeAModule, bound])
def test_hooks_are_found_wherever_they_stand(method, mdp):
    assert evaluate_policy(mdp, method(), 3, bounds=False).value == pytest.approx(scripted_value(mdp))
    instances = Instances("DroneCoverage-v0", range(2), **SURE)
    found = evaluate_policy(instances, method(), 3, bounds=False)
    assert found.values == pytest.approx([scripted_value(each) for each in instances])


def test_compare_builds_and_scores_a_method_with_its_own_view(mdp):
    result = compared([ByMethod, ByClosure, ByAct, bound], mdp)
    assert [row.value.centre for row in result.rows()] == pytest.approx([scripted_value(mdp)] * 4)


@pytest.mark.parametrize("act", [Counting(), Counting().act, ByAct(), ByAct().act])
def test_a_controller_is_reset(act, mdp):
    for _ in range(2):
        assert evaluate_controller(mdp, act, deterministic=True).value == pytest.approx(scripted_value(mdp))


def test_team_mates_are_reset_and_not_shown_another_view(mdp):
    env = OneAgentEnv(mdp, teammates=ByMethod(), observations="local_channels", window=5)
    for _ in range(2):
        env.reset(seed=0)
        assert sum(env.step(action)[1] for action in SCRIPT[:, 0]) == pytest.approx(scripted_value(mdp))
    with pytest.raises(ValueError, match="teammates asks for observations='local_channels'"):
        OneAgentEnv(mdp, teammates=ByMethod())


def test_masks_are_given_on_request_and_other_attributes_are_left_alone(mdp):
    def first_allowed(seen):
        assert seen["observation"].shape[1:] == (2, 2)
        return seen["action_mask"].argmax(axis=-1)

    vars(first_allowed).update(masks=True, observations=[], window=4, reset=0.5)
    still = evaluate(mdp, Policy(np.zeros(mdp.sizes[:3], int))).value
    assert evaluate_policy(mdp, first_allowed, 2, bounds=False).value == pytest.approx(still)


def test_views_that_disagree_are_refused(mdp):
    method = Remembering()
    method.policy = partial(np.zeros_like)
    method.policy.observations = "features"
    with pytest.raises(ValueError, match="both observations='features' and observations='local_channels'"):
        evaluate_policy(mdp, method)
    with pytest.raises(ValueError, match="score it with evaluate_policy"):
        evaluate_controller(mdp, ByMethod())


class Called(Remembering):
    __call__ = Remembering.choose


class Holding:
    def __init__(self, env, seed):
        self.policy = Called()


def test_only_runs_whose_hooks_were_ignored_are_done_again(mdp, tmp_path, monkeypatch):
    given = [Called, Holding, ByMethod, ByAct]
    with monkeypatch.context() as patched:  # the keys that releases gave them
        patched.setattr(methods, "_has_hooks_beside_policy", lambda *_: False)
        compared(given, mdp, folder=tmp_path)
    old = set(tmp_path.glob("runs/*"))
    compared(given, mdp, folder=tmp_path)
    new = [json.loads(path.read_text())["method"] for path in set(tmp_path.glob("runs/*")) - old]
    assert sorted(name.split()[0].split(":")[1] for name in new) == ["ByAct", "ByMethod"]
    assert compared(given, mdp, folder=tmp_path).done == 0


def model_of(name, envs):
    """An untrained model, with weights so large that its actions depend on all that it is given."""
    torch, contrib = pytest.importorskip("torch"), pytest.importorskip("sb3_contrib")
    kind = getattr(contrib, name, None) or getattr(pytest.importorskip("stable_baselines3"), name)
    inputs = "MultiInput" if isinstance(envs.observation_space, gymnasium.spaces.Dict) else "Mlp"
    network = inputs + ("LstmPolicy" if name == "RecurrentPPO" else "Policy")
    model = kind(network, envs, seed=0, device="cpu", **{"buffer_size": 9} if name == "DQN" else {})
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.3 * (weights.ndim - 1))
        if name != "DQN":
            model.policy.action_net.bias[::5] = -100  # it never chooses to stay
    return model


def by_hand(env, model, remembers=True, prepare=lambda seen: seen, masked=False):
    """One episode in a single env, with one call for the team or for each agent."""
    central, memory, total = isinstance(env, CentralEnv), {}, 0.0

    def choose(name, seen, mask):
        more = {"action_masks": mask} if masked else {}
        action, state = model.predict(prepare(seen), memory.get(name), deterministic=True, **more)
        memory[name] = state if remembers else None
        return action

    seen, _ = env.reset(seed=0)
    for _ in range(env.mdp.horizon):
        masks = env.action_masks()
        actions = (
            choose(0, seen, masks) if central else {key: choose(key, seen[key], masks[key]) for key in seen}
        )
        seen, reward, *_ = env.step(actions)
        total += reward if central else reward["agent_0"]
    return total


@pytest.fixture(scope="module")
def longer():
    """Every cell has targets in range, so that any other walk earns something else."""
    targets = np.random.default_rng(0).uniform(0, 5, (300, 2))
    return make_mdp("DroneCoverage-v0", targets=targets, starts=[(1, 1), (4, 3)], **SURE | {"horizon": 12})


@pytest.mark.parametrize(
    ("name", "form", "view"),
    [
        ("PPO", CentralEnv, {}),
        ("PPO", TeamEnv, {"observations": "local", "window": 5, "masks": True}),
        ("DQN", TeamEnv, {"observations": "one_hot"}),
        ("RecurrentPPO", TeamEnv, {"observations": "local"}),
        ("RecurrentPPO", CentralEnv, {"observations": "features"}),
        ("MaskablePPO", TeamEnv, {"observations": "features"}),
        ("MaskablePPO", CentralEnv, {"observations": "local", "masks": True}),
    ],
)
def test_a_model_earns_what_it_does_by_hand(name, form, view, longer):
    env = form(longer, **view)
    model = model_of(name, copy.deepcopy(env) if form is CentralEnv else OneAgentEnv(longer, **view))
    expected = by_hand(env, model, masked=name == "MaskablePPO")
    if name in ("RecurrentPPO", "MaskablePPO"):  # its memory, or its masks, matter here
        assert by_hand(env, model, remembers=False) != pytest.approx(expected)
    for policy in model, model.policy:
        assert evaluate_policy(env, policy, 3, bounds=False).value == pytest.approx(expected)
    if "window" not in view:  # the kind is told from the model's space
        assert evaluate_controller(longer, model, deterministic=True).value == pytest.approx(expected)


def test_a_model_is_given_normalised_observations(longer):
    wrappers = pytest.importorskip("stable_baselines3.common.vec_env")
    env = TeamEnv(longer, observations="features")
    envs = wrappers.VecNormalize(sb3_vec_env(env, 2))
    envs.obs_rms.mean += 0.7
    model = model_of("PPO", envs)
    expected = by_hand(env, model, prepare=envs.normalize_obs)
    assert (
        by_hand(env, model) != evaluate_policy(env, model, 2, bounds=False).value == pytest.approx(expected)
    )


def test_a_model_is_scored_in_its_gymnasium_env_and_in_no_other():
    env = gymnasium.make("marls/DroneCoverage-v0", **SURE)
    model = model_of("PPO", env)
    assert evaluate_policy(env, model, 2, bounds=False).value == pytest.approx(by_hand(env.unwrapped, model))
    with pytest.raises(ValueError, match="the options that it trained on"):
        evaluate_policy(make_mdp("DroneCoverage-v0"), model)
    with pytest.raises(ValueError, match="not <FlattenObservation"):
        evaluate_policy(gymnasium.wrappers.FlattenObservation(env), model)


class Trainer:
    def __init__(self, env, seed):
        self.policy = untrained(env, seed)

    def learn(self, episodes):
        pass


def untrained(env, seed):
    return model_of("RecurrentPPO", sb3_vec_env(TeamEnv(env.mdp, observations="local"), 1))


def test_compare_scores_a_model_and_does_not_take_episodes_for_steps(mdp):
    env = TeamEnv(mdp, observations="local")
    expected = by_hand(env, untrained(env, 0))
    with pytest.warns(UserWarning, match="never trained"):
        result = compared([Method(untrained, name="model"), Method(Trainer, episodes=1)], mdp)
    assert [row.value.centre for row in result.rows()] == pytest.approx([expected] * 2)
    assert [point.episodes for point in result.runs["task", "model"][0].curve] == [0]
