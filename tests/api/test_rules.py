"""Every form of the environment under rules, against a plain count of what happened."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_envs import CentralEnv, OneAgentEnv, Rules, Scene, TeamEnv, TeamVectorEnv, make
from marls_envs.api.masks import ActionMasks
from tests.problems import FAMILIES, random_problem, seeds

PENALTY = 0.25


def under_rules(seed, family):
    problem, rng = random_problem(seed, family, 3, 5, 4, 3), np.random.default_rng(seed)
    rules = Rules(
        ends=rng.integers(4, size=3) if rng.random() < 0.7 else None,
        deadlines=rng.integers(7, size=3) if rng.random() < 0.7 else None,
        risk=rng.choice([0.0, 0.05, 0.4]),
        separation=[None, 0.0, 0.4][rng.integers(3)],
    )
    if rules.ends is None and rules.separation is None:
        rules = Rules(deadlines=rules.deadlines, separation=0.3)
    return problem, problem.mdp.replace(rules=rules, scene=Scene("any", place_xy=rng.random((4, 2))))


def meeting_pairs(mdp, before, now):
    for one, other in itertools.combinations(range(mdp.n_agents), 2):
        if mdp.starts[one] == mdp.starts[other] and mdp.starts[one] in (now[one], now[other]):
            continue
        distance = math.dist(*mdp.scene.place_xy[[now[one], now[other]]])
        swapped = (now[one], now[other]) == (before[other], before[one])
        if now[one] == now[other] or swapped or distance < (mdp.rules.separation or 0):
            yield one, other


@given(seeds, st.sampled_from(FAMILIES))
def test_rewards_and_infos_are_those_of_the_run(seed, family):
    problem, mdp = under_rules(seed, family)
    env, rules, rng = CentralEnv(mdp, penalty=PENALTY), mdp.rules, np.random.default_rng(seed)
    lasts = [4] * 3 if rules.deadlines is None else [min(each, 4) for each in rules.deadlines]
    (seen, info), unseen, meetings, earned = env.reset(seed=seed), problem.unseen, 0, 0.0
    before, reward = seen[:-1], None
    for step in range(6):
        now = seen[:-1]
        pairs = list(meeting_pairs(mdp, before, now)) if step < 5 else []
        meetings += len(pairs)
        broken = [pair for pair in pairs if rules.separation is not None]
        if rules.ends is not None:
            broken += [
                (agent,) for agent in range(3) if step == lasts[agent] and now[agent] != rules.ends[agent]
            ]
            assert info["at_home"].tolist() == (now == rules.ends).tolist()
        assert ("at_home" in info) == (rules.ends is not None)
        assert info["meetings"] == meetings and info["team_reward"] == pytest.approx(earned)
        assert info["breaches"].tolist() == [sum(agent in each for each in broken) for agent in range(3)]
        assert info["moves_left"].tolist() == [max(last - step, 0) for last in lasts]
        assert all(now[agent] == before[agent] for agent in range(3) if step > lasts[agent])
        assert reward is None or reward == pytest.approx(earned - PENALTY * len(broken))
        if step < 5:
            actions = rng.integers(3, size=3)
            team = {agent: (now[agent], actions[agent]) for agent in range(3) if step <= lasts[agent]}
            earned, unseen = problem.pay(step, team, unseen)
            before, (seen, reward, _, _, info) = now, env.step(actions)


@given(seeds, st.sampled_from(FAMILIES))
def test_every_form_plays_the_same_episode(seed, family):
    problem, mdp = under_rules(seed, family)
    mdp = mdp.replace(transitions=np.eye(4)[problem.moves.argmax(axis=-1)])
    table = np.random.default_rng(seed).integers(3, size=(3, 5, 4))
    options = {"penalty": PENALTY, "masks": True}
    central, team, one = (
        CentralEnv(mdp, **options),
        TeamEnv(mdp, **options),
        OneAgentEnv(mdp, 1, table, **options),
    )
    vector, turns = team.vector(2), TeamEnv(mdp, **options).aec()
    turns.reset()
    results = [(*env.reset(), None) for env in (central, team, one, vector)]
    for step in range(6):
        (seen, info, reward), by_name, own, many = results
        assert by_name[1]["agent_1"] == own[1] == turns.infos["agent_1"]
        assert own[1] == {key: value[1] if np.ndim(value) else value for key, value in info.items()}
        assert all(np.array_equal(many[1][key][1], info[key]) and many[1][f"_{key}"].all() for key in info)
        assert np.array_equal(many[0]["action_mask"][1], seen["action_mask"])
        assert np.array_equal(own[0]["action_mask"], seen["action_mask"][3:6])
        assert step == 0 or reward == by_name[2]["agent_2"] == own[2] == pytest.approx(many[2][1])
        if step < 5:
            actions = table[np.arange(3), step, seen["observation"][:-1]]
            results = [
                central.step(actions),
                team.step(dict(zip(team.agents, actions, strict=True))),
                one.step(actions[1]),
                vector.step(np.tile(actions, (2, 1))),
            ]
            results = [(each[0], each[4], each[1]) for each in results]
            for action in actions:
                turns.step(action)


@given(seeds, st.sampled_from(FAMILIES), st.booleans())
def test_no_policy_within_the_masks_risks_more_than_it_must(seed, family, sure):
    problem, mdp = under_rules(seed, family)
    moves = np.eye(4)[problem.moves.argmax(axis=-1)] if sure else problem.moves
    ends = np.random.default_rng(seed).integers(4, size=3)
    mdp = mdp.replace(transitions=moves, rules=Rules(ends, mdp.rules.deadlines, mdp.rules.risk))
    masks = ActionMasks(mdp)

    def missing(agent, step, state, masked):
        if step == mdp.last_steps[agent]:
            return float(state != ends[agent])
        later = [missing(agent, step + 1, each, masked) for each in range(4)]
        chances = moves[agent, step, state] @ later
        allowed = masks(np.full(3, state), step)[agent].astype(bool)
        if sure and not chances.min():  # then every successor that keeps the rule is open, and no other
            successors = moves[agent, step, state].argmax(axis=1)
            assert masked or set(successors[allowed]) == set(successors[chances == 0])
        return chances[allowed].max() if masked else chances.min()

    for agent, start in enumerate(mdp.starts):
        assert missing(agent, 0, start, True) <= max(mdp.rules.risk, missing(agent, 0, start, False)) + 1e-8


def test_under_slip_the_masks_bring_a_fugitive_home_yet_let_it_get_far():
    envs = make(
        "DroneCoverage-v0", n_agents=1, size=16, horizon=30, return_home=True, slip=0.1, risk=0.02
    ).vector(4000)
    mdp, (seen, _), farthest = envs.mdp, envs.reset(seed=0), 0.0
    away = np.abs(mdp.scene.place_xy - mdp.scene.place_xy[mdp.starts[0]]).sum(axis=1)
    lure = (mdp.dynamics.matrix(0, 0) @ away).reshape(mdp.n_states, -1)
    for _ in range(30):
        actions = np.where(envs.action_masks(), lure[seen[:, 0]], -1).argmax(axis=1)
        seen, *_, infos = envs.step(actions[:, None])
        farthest = max(farthest, away[seen[:, 0]].mean())
    assert 0.98 <= infos["at_home"].mean() < 1 and farthest > 9


def test_copies_that_restart_apart_keep_their_own_counts():
    mdp = make("coverage", agents=2, size=5, starts=[(2, 2)] * 2, seed=1, horizon=3, separation=0, slip=0).mdp
    envs, together = TeamVectorEnv(mdp, 2, autoreset_mode="SameStep"), np.ones((2, 2), int)
    envs.reset()
    assert envs.step(together)[4]["meetings"].tolist() == [1, 1]
    assert envs.reset(options={"reset_mask": np.array([True, False])})[1]["meetings"].tolist() == [0, 1]
    envs.step(together)
    infos = envs.step(together)[4]
    assert infos["meetings"].tolist() == [2, 0] and infos["final_info"]["meetings"][1] == 2
    assert infos["final_info"]["_meetings"].tolist() == [False, True]


def test_without_rules_nothing_is_reported_or_charged():
    env = make("DroneCoverage-v0", speed=1, duration=5)
    assert env.reset()[1]["agent_0"] == env.vector(2).reset()[1] == {} and not env.briefing.rules
    for penalty, complaint in (1, "needs a rule"), (-1, "penalty"), (math.nan, "penalty"), ("1", "a number"):
        with pytest.raises(ValueError, match=complaint):
            make("DroneCoverage-v0", penalty=penalty)


def test_a_briefing_has_the_rules_and_still_unpacks_to_four():
    briefing = make("coverage", separation=2).briefing
    for each in (
        briefing._replace(same_at_all_steps=False),
        copy.deepcopy(briefing),
        pickle.loads(pickle.dumps(briefing)),
    ):
        assert (
            len(each) == 4 and each.rules.separation == 2 and each.place_xy.shape == (each.sizes.n_states, 2)
        )
    assert make("coverage", return_home=True).briefing.place_xy is None
    with pytest.raises(ValueError, match="needs place_xy"):
        briefing._replace(place_xy=None)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        (
            "DroneCoverage-v0",
            {"size": 5, "separation": 1.5, "speed": 1, "team": ["duration=3", "slip=0.3", "radius=2"]},
        ),
        ("MapExploration-v0", {"size": 6, "separation": 0}),
        ("FacilityPlacement-v0", {"n_sites": 16, "n_points": 12, "separation": 30}),
    ],
)
def test_one_kernel_applies_each_instances_rules_as_its_own_env_does(task, options):
    shown = {"observations": "local", "masks": True, "penalty": 0.5}
    env = make(task, instances=range(6), n_agents=3, horizon=8, return_home=True, **shown, **options)
    envs, rng, breaches = env.vector(1), np.random.default_rng(0), 0
    assert type(envs._simulator).__name__ == "PackedSimulator"
    for number in range(6):
        seen, infos = env.reset(seed=number, options={"instance": number})
        joint, found = envs.reset(seed=number, options={"instance": number})
        for _ in range(8):
            for key, views in envs.agent_views(joint).items():
                np.testing.assert_allclose(views[0], [own[key] for own in seen.values()], atol=1e-6)
            for key in infos["agent_0"]:
                assert [own[key] for own in infos.values()] == pytest.approx(np.resize(found[key], 3))
            actions = rng.integers(env.mdp.n_actions, size=3)
            seen, rewards, *_, infos = env.step(dict(zip(env.agents, actions, strict=True)))
            joint, paid, *_, found = envs.step(actions[None])
            assert paid[0] == pytest.approx(rewards["agent_0"])
            breaches += found["breaches"].sum()
    assert breaches > 6
