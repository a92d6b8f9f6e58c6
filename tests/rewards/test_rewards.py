import numpy as np
import pytest
from hypothesis import given
from scipy import sparse

from marls_agents import exact, gpo, plan
from marls_agents.dp import sweeps
from marls_agents.planners.best_response.sampled import SampledMarginals
from marls_envs import Coverage, FacilityLocation, InformationGain, Reward, SetFunction, TeamMDP, make_mdp
from marls_envs.model.occupancy import Occupancy
from tests.problems import FAMILIES, STEPWISE, random_problem, seeds

STAY = np.repeat(np.eye(3)[:, None], 2, axis=1)


def one_step(reward, states, horizon=1):
    mdp = TeamMDP(STAY, states, horizon, reward)
    return mdp.reward.values(0, mdp.reward.rows(np.array([states]), np.zeros((1, len(states)), int)))[0]


@pytest.mark.parametrize("family", FAMILIES)
@given(seeds)
def test_the_oracle_matches_the_formula(family, seed):
    problem, rng = random_problem(seed, family), np.random.default_rng(seed)
    mdp, unseen = problem.mdp, problem.unseen
    memory = mdp.reward.new_memory(1)
    for step in range(mdp.horizon):
        states, actions = (rng.integers(size, size=mdp.n_agents) for size in (mdp.n_states, mdp.n_actions))
        present = rng.random(mdp.n_agents) < 0.8
        team = {agent: (int(states[agent]), int(actions[agent])) for agent in np.flatnonzero(present)}
        meant, unseen = problem.pay(step, team, unseen)
        rows = np.where(present, mdp.reward.rows(states, actions), -1)
        assert mdp.reward.values(step, rows[None], memory)[0] == pytest.approx(meant, abs=1e-12)
        assert -1e-12 <= meant <= 1 + 1e-12


@pytest.mark.parametrize("family", STEPWISE)
@given(seeds)
def test_fast_mean_gains_match_those_from_the_oracle(family, seed):
    reward, rng = random_problem(seed, family, n_agents=3).mdp.reward, np.random.default_rng(seed)
    rows, shares = rng.integers(-1, reward.n_rows, (6, 3)), rng.dirichlet(np.ones(6))
    rows[:, 1] = -1
    plain = Reward.mean_gains(reward, 0, 1, rows, shares)
    np.testing.assert_allclose(reward.mean_gains(0, 1, rows, shares), plain, atol=1e-10)


@pytest.mark.parametrize("family", ["coverage", "facility"])
@given(seeds)
def test_factored_marginals_match_a_list_of_every_team(family, seed):
    problem = random_problem(seed, family, n_agents=3)
    mdp, results = problem.mdp, []
    first, second = (problem.random_policy(seed + offset).astype(np.uint8) for offset in (0, 1))
    for marginals in mdp.reward.marginals(), SampledMarginals(mdp.reward, 10**4, np.random.default_rng(0)):
        a, b, other_b = (
            marginals.effect(
                agent, sweeps.occupancy(mdp.dynamics, agent, [0], actions[agent], mdp.reward.n_choices)
            )
            for agent, actions in ((0, first), (1, first), (1, second))
        )
        teams = [], [a], [a, b], [b], [a, marginals.blend([b, other_b], [0.3, 0.5])]
        results.append([np.append(marginals.gains(2, team), marginals.value(team)) for team in teams])
    np.testing.assert_allclose(*results, atol=1e-12)


@pytest.mark.parametrize("horizon", [1, 3, 8, 19])  # steps are kept in blocks of eight
def test_outlines_give_the_plain_products(horizon):
    reward = make_mdp("DroneCoverage-v0", size=24, radius=6, n_targets=400, horizon=horizon).reward
    sensors, table, rng = reward.sensors, reward.table().toarray(), np.random.default_rng(0)
    assert sensors.by_item(0).differenced and sensors.by_row(0).differenced
    rows = np.concatenate([rng.choice(len(table), 9, replace=False) for _ in range(horizon)]).astype(
        np.uint32
    )
    where = Occupancy(
        np.arange(horizon + 1).astype(np.uint64) * 9, rows, rng.dirichlet(np.ones(9), horizon).ravel()
    )
    marginals = reward.marginals()
    left = np.atleast_2d(reward.weights / reward.scale)
    team = []
    for _ in range(3):
        np.testing.assert_allclose(marginals.gains(0, team), left @ table.T, atol=1e-13)
        team.append(marginals.effect(0, where))
        left = left * (1 - where.dense(len(table)) @ table)


def test_built_in_rewards_count_agents_and_set_functions_count_pairs():
    assert one_step(Coverage(np.full((3, 1), 0.5)), [1, 1]) == pytest.approx(0.75)
    assert one_step(SetFunction(lambda pairs: len(pairs) / 2), [1, 1]) == 0.5
    reward = InformationGain(3 * np.eye(3), 1.5)
    assert one_step(reward, [1, 1]) * reward.scale == pytest.approx(np.log(1 + 2 * 2) / 2)


def test_scale_is_the_largest_total_of_one_step():
    reward = Coverage(np.eye(3), [[1, 2, 3], [10, 0, 5]])
    assert reward.scale == 15
    assert one_step(reward, [2], horizon=2) == pytest.approx(3 / 15)


@pytest.mark.parametrize("family", [Coverage, FacilityLocation])
def test_sparse_tables_equal_dense_ones(family):
    table = np.random.default_rng(0).choice([0, 0.3, 1], (3, 2, 4))
    forms = (
        table,
        table.tolist(),
        sparse.csr_matrix(table.reshape(6, 4)),
        sparse.coo_array(table),
        [table, table],
    )
    assert len({round(gpo(TeamMDP(STAY, [0, 2], 2, family(form))).value, 12) for form in forms}) == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Coverage(np.eye(3), [1, -2, 1]), r"weights\[1\] is -2: it must not be negative"),
        (lambda: Coverage(np.eye(3), [[1, 1, 1], [1, 1, np.nan]]), r"weights\[1, 2\] is NaN"),
        (lambda: Coverage(np.eye(3), [1, np.inf, 1]), r"weights\[1\] is inf"),
        (lambda: Coverage(np.eye(3), [1, 1]), r"weights has shape \(2,\)"),
        (lambda: Coverage(np.eye(3), np.ones((5, 3))), "5 steps, but the horizon is 1"),
        (lambda: Coverage(2 * np.eye(3)), r"detection\[0, 0\] is 2"),
        (lambda: Coverage([np.eye(3), -sparse.eye_array(3)]), r"detection of agent 1\[0, 0\] is -1"),
        (lambda: Coverage([np.eye(3)] * 3), "lists 3 agents, but there are 2"),
        (lambda: Coverage([np.eye(3), np.ones((3, 2))]), "agent 1 has 2 items"),
        (lambda: Coverage(np.eye(4)), "S = 3 states"),
        (lambda: Coverage(np.ones((3, 0))), "not empty"),
        (lambda: FacilityLocation(np.full((3, 2), np.nan)), r"utility\[0, 0\] is NaN"),
        (lambda: InformationGain(np.eye(3), 0), "noise must be above 0"),
        (lambda: InformationGain(np.triu(np.ones((3, 3))), 1), "not symmetric"),
        (lambda: InformationGain(2 - np.eye(3), 1), "not positive semi-definite"),
        (lambda: InformationGain(np.eye(2), 1), "there are 3 states"),
        (lambda: SetFunction(lambda pairs: len(pairs)), r"f\(\[\(0, 0\), \(1, 0\)\]\) returned 2"),
        (lambda: SetFunction(lambda pairs: None), "returned None"),
        (lambda: SetFunction(3), "needs a function"),
    ],
)
def test_bad_rewards_are_refused_by_place(make, message):
    with pytest.raises(ValueError, match=message):
        one_step(make(), [0, 1])


def test_a_new_reward_needs_only_its_oracle():
    class Spread(Reward):
        def values(self, step, rows, memory=None):
            return np.array([len(set(team[team >= 0] // self.n_choices)) for team in rows]) / 3

    ring = np.stack([np.eye(3), np.roll(np.eye(3), 1, axis=1)], axis=1)
    mdp = TeamMDP(ring, [0, 0, 0], 4, Spread())
    result = plan(mdp)
    assert result.value == pytest.approx(exact(mdp).value) == (1 + 2 + 3 + 3) / 3
    assert result.upper_bound >= 3
