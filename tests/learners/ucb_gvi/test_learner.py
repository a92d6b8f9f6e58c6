import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper, aec_to_parallel, parallel_to_aec

from benchmarks.learning import epsilon_greedy
from marls_agents import UCBGVI, evaluate, gpo
from marls_envs import Coverage, InformationGain, SetFunction, TeamEnv, TeamMDP, make, make_mdp
from marls_envs.tasks.corridor import corridor
from tests.problems import KNOWN_TASKS


class Blindfold:
    """All that a learner may use, and nothing else."""

    def __init__(self, env):
        self.briefing, self.possible_agents = env.briefing, env.possible_agents
        self.reset, self.step = env.reset, env.step


def share(mdp, policy):
    return evaluate(mdp, policy).value / gpo(mdp, seed=0).value


def tiny(task="DroneCoverage-v0", **options):
    size = {"n_sites": 16} if task.startswith("Facility") else {"size": 5}
    return make(task, n_agents=2, horizon=6, **size, **options)


@pytest.mark.parametrize("task", KNOWN_TASKS)
def test_it_learns_each_task_with_the_transitions_hidden(task):
    env = make(task, seed=7)
    learner = UCBGVI(Blindfold(env), seed=7)
    assert share(env.mdp, learner.policy) < 0.6
    assert share(env.mdp, learner.learn(100).policy) > 0.95
    assert share(env.mdp, learner.learn(200).policy) > 0.98
    assert share(env.mdp, learner.played) > 0.85


def test_agents_whose_actions_mean_different_things():
    base, rng = make_mdp("DroneCoverage-v0", seed=8), np.random.default_rng(8)
    moves, first_rows = base.dynamics.matrix(0, 0), 5 * np.arange(base.n_states)[:, None]
    own = [moves[(first_rows + rng.permutation(5)).ravel()] for _ in base.starts]
    mdp = TeamMDP(own, base.starts, base.horizon, base.reward)
    learner = UCBGVI(TeamEnv(mdp)).learn(200)
    assert learner.counts.shape == (4, 1)
    assert share(mdp, learner.policy) > 0.95


def test_a_door_that_opens_at_one_step_only():
    shut = np.eye(2)[[[0, 0], [1, 1]]]
    transitions = np.tile(shut, (1, 8, 1, 1, 1))
    transitions[0, 4, 0, 1] = 0, 1
    mdp = TeamMDP(transitions, [0], 8, Coverage([[0.0], [1.0]]))
    assert evaluate(mdp, UCBGVI(TeamEnv(mdp)).learn(60).policy).value == pytest.approx(3)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_swims_up_the_corridor_where_random_actions_do_not(cumulative, seed):
    env = TeamEnv(corridor(12, cumulative=cumulative, seed=seed))
    assert share(env.mdp, UCBGVI(env, seed).learn(60).policy) > 0.95
    assert share(env.mdp, epsilon_greedy(env, 0.2, 60, seed)) < 0.2


@pytest.mark.parametrize("family", ["set function", "information"])
def test_rewards_without_exact_marginals(family):
    base = corridor(4, horizon=5)
    if family == "information":
        reward = InformationGain(np.diag([0.1, 0.1, 2, 4]), 0.5)
    else:
        reward = SetFunction(lambda pairs: sum(state * (1 + action) for state, action in pairs) ** 0.5 / 5)
    mdp = TeamMDP(base.dynamics, base.starts, 5, reward)
    assert share(mdp, UCBGVI(TeamEnv(mdp)).learn(60).policy) > 0.97


def test_one_step_needs_no_exploring():
    env = make("FacilityPlacement-v0", horizon=1, n_sites=300)
    assert share(env.mdp, UCBGVI(env).learn(1).policy) >= 1 - 1e-9


@pytest.mark.parametrize("mode", ["practical", "paper"])
@pytest.mark.parametrize("task", KNOWN_TASKS)
def test_only_the_seed_and_the_episodes_decide_the_result(task, mode):
    whole = UCBGVI(tiny(task), 3, mode).learn(12)
    pieces = UCBGVI(Blindfold(tiny(task)), 3, mode).learn(5, lambda learner: learner.policy).learn(0).learn(7)
    assert pieces.episodes == 12
    np.testing.assert_array_equal(pieces.counts.times, whole.counts.times)
    np.testing.assert_array_equal(pieces.policy.actions, whole.policy.actions)


def test_seeds_differ():
    assert len({UCBGVI(tiny(), seed).learn(5).counts.keys.tobytes() for seed in (0, 1, None)}) == 3


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: BaseParallelWrapper(tiny()),
        lambda: aec_to_parallel(parallel_to_aec(BaseParallelWrapper(tiny()))),
        lambda: tiny(masks=True),
    ],
)
def test_wrappers_change_nothing(wrapped):
    bare = UCBGVI(tiny()).learn(10)
    np.testing.assert_array_equal(UCBGVI(wrapped()).learn(10).policy.actions, bare.policy.actions)


def test_an_episode_that_is_cut_short_still_counts():
    class Impatient(BaseParallelWrapper):
        def step(self, actions):
            seen, rewards, ended, _, infos = super().step(actions)
            return seen, rewards, ended, dict.fromkeys(seen, seen["agent_0"][1] == 2), infos

    assert UCBGVI(Impatient(tiny())).learn(5).counts.times.sum() == 5 * 2 * 2


def test_an_episode_that_fails_can_be_played_again():
    env = Blindfold(tiny())
    learner, step = UCBGVI(env).learn(4), env.step

    def interrupt(actions):
        raise KeyboardInterrupt

    env.step = interrupt
    with pytest.raises(KeyboardInterrupt):
        learner.learn(1)
    env.step = step
    np.testing.assert_array_equal(learner.learn(6).played.actions, UCBGVI(tiny()).learn(10).played.actions)


def test_the_callback_can_stop_it_and_planning_grows_rare():
    played = []

    def record(learner):
        played.append(learner.played)
        return np.less(learner.episodes, 1000)

    assert UCBGVI(tiny()).learn(5000, record).episodes == len(played) == 1000
    assert len(set(map(id, played[:10]))) > 7
    assert 1 < len(set(map(id, played[500:]))) < 50


def run(env, choose, seed):
    seen, _ = env.reset(seed=seed)
    states, actions = [[own[0] for own in seen.values()]], []
    while env.agents:
        chosen = choose(seen)
        seen, *_ = env.step(chosen)
        actions.append(list(chosen.values()))
        states.append([own[0] for own in seen.values()])
    return states, actions


def logs(env, choose, count):
    return map(np.array, zip(*(run(env, choose, seed) for seed in range(count)), strict=True))


@pytest.mark.parametrize("task", KNOWN_TASKS)
def test_logs_of_random_moves_are_enough(task):
    env, rng = tiny(task), np.random.default_rng(0)
    states, actions = logs(env, lambda seen: {name: rng.integers(5) for name in seen}, 300)
    learner = UCBGVI(env.briefing).observe(states, actions)
    assert learner.episodes == 0
    assert share(env.mdp, learner.policy) > 0.97
    pieces = UCBGVI(env.briefing).observe(states[0, 2:], actions[0, 2:], step=2)
    with pytest.raises(ValueError, match="starts"):
        pieces.predict({"agent_0": (0, 0)})
    pieces.observe(states[0, :3], actions[0, :3]).observe(states[1:], actions[1:])
    np.testing.assert_array_equal(pieces.policy.actions, learner.policy.actions)


def test_logs_of_one_policy_give_one_as_good_and_predict_follows_it():
    env = make("DroneCoverage-v0")
    teacher = UCBGVI(env).learn(60)
    states, actions = logs(env, teacher.predict, 50)
    followed = teacher.policy.actions[np.arange(4), np.arange(20)[:, None], states[:, :-1]]
    np.testing.assert_array_equal(actions, followed)
    pupil = UCBGVI(env.briefing).observe(states, actions)
    assert evaluate(env.mdp, pupil.policy).value > 0.97 * evaluate(env.mdp, teacher.policy).value


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda env: UCBGVI(env.mdp), "briefing"),
        (lambda env: UCBGVI(env, mode="fast"), "mode must be one of"),
        (lambda env: UCBGVI(env, seed=-1), "seed"),
        (lambda env: UCBGVI(env, epsilon=1), "no setting 'epsilon'"),
        (lambda env: UCBGVI(env, exploration=float("nan")), "exploration"),
        (lambda env: UCBGVI(env, mode="paper", epsilon=0), "epsilon"),
        (lambda env: UCBGVI(env, mode="paper", epsilon=1e-6), "raise epsilon"),
        (lambda env: UCBGVI(env, mode="paper", delta=1), "delta"),
        (lambda env: UCBGVI(env).learn(2.5), "episodes"),
        (lambda env: UCBGVI(env).learn(1, 3), "callback"),
        (lambda env: UCBGVI(env.briefing).learn(1), "observe"),
        (lambda env: UCBGVI(TeamEnv(env.mdp, observations="one_hot")).learn(1), "index"),
        (lambda env: UCBGVI(env).observe([[0, 0], [0, 99]], [[0, 0]]), r"states\[1, 1\]"),
        (lambda env: UCBGVI(env).observe([[0, 0], [0, 0]], [[0, -1]]), r"actions\[0, 1\]"),
        (lambda env: UCBGVI(env).observe([[0, 0], [0]], [[0, 0]]), "states"),
        (lambda env: UCBGVI(env).observe([[0], [0]], [[0]]), "K = 2"),
        (lambda env: UCBGVI(env).observe(np.zeros((3, 2)), np.zeros((2, 2)), step=5), "horizon"),
        (lambda env: UCBGVI(env).predict({"agent_7": (0, 0)}), "agent_7"),
        (lambda env: UCBGVI(env).predict({"agent_0": (0, 6)}), "step"),
    ],
)
def test_bad_input_is_named(misuse, cause):
    with pytest.raises(ValueError, match=cause):
        misuse(tiny())
