"""What an agent reads from its local view, against a search of every shortest path; and the rule on it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import RandomTeam, Scripted, evaluate_policy
from marls_agents.baselines.prospects import CELLS, DISCOUNTS, DWELL, MASS, SWEEP, UNSENSED, Lookout
from marls_envs import TeamEnv, make
from tests.effort import examples

SIDE, HORIZON, MOVES = 7, 10, [(-1, 0), (1, 0), (0, -1), (0, 1)]
HERE = 3, 3


def random_view(seed, moves_left=9, mates=0.0):
    rng = np.random.default_rng(seed)
    planes = np.zeros((6, SIDE, SIDE), np.float32)
    planes[[0, 3]] = rng.random((2, SIDE, SIDE)) < 0.25
    planes[[0, 3], 3, 3] = 0
    planes[[1, 4]] = rng.random((2, SIDE, SIDE)) * (1 - planes[[0, 3]])
    planes[[2, 5]] = (rng.random((2, SIDE, SIDE)) < mates) * (1 - planes[[0, 3]])
    return planes, np.array([(moves_left + 1) / HORIZON, 0, 0, 0], np.float32)


def read(planes, numbers, reach):
    return Lookout(5, HORIZON, reach, True, False)(np.concatenate([planes.ravel(), numbers])[None])


def shortest_paths(walls, limit):
    paths, distance = [[HERE]], {HERE: 0}
    for path in paths:
        for move in MOVES:
            cell = path[-1][0] + move[0], path[-1][1] + move[1]
            is_floor = min(cell) >= 0 and max(cell) < SIDE and not walls[cell]
            if is_floor and distance.setdefault(cell, len(path)) == len(path):
                paths.append([*path, cell])
    return [path for path in paths if 1 < len(path) <= limit + 1], distance


@examples(25)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 1.5, 2]), st.integers(1, 9))
def test_the_sums_are_those_of_the_best_shortest_paths(seed, reach, moves_left):
    planes, numbers = random_view(seed, moves_left)
    found, weights = read(planes, numbers, reach), planes[1]
    paths, distance = shortest_paths(planes[0], moves_left)

    def in_range(at):
        return {cell for cell in np.ndindex(SIDE, SIDE) if np.hypot(*np.subtract(cell, at)) <= reach + 1e-9}

    def newly_seen(before, at):
        cells = [cell for cell in in_range(at) - in_range(before) if cell in distance]
        return sum(
            weights[c] for c in cells if abs(distance[c] - distance[at]) <= np.abs(np.subtract(c, at)).sum()
        )

    for action, move in enumerate(MOVES, 1):
        own = [path for path in paths if path[1] == (3 + move[0], 3 + move[1])]
        assert found.is_open[0, action] == bool(own)
        for index, rate in enumerate(DISCOUNTS if own else ()):
            sums = found.sums[0, action, CELLS, :, UNSENSED, index]
            sweeps = [sum(rate**t * newly_seen(*p[t : t + 2]) for t in range(len(p) - 1)) for p in own]
            waited = [p[1:] + p[-1:] * (moves_left + 1 - len(p)) for p in own]
            dwells = [
                sum(rate**t * weights[c] for t, at in enumerate(p) for c in in_range(at)) for p in waited
            ]
            assert sums[[SWEEP, DWELL]] == pytest.approx([max(sweeps), max(dwells)], rel=1e-4)
    for index, rate in enumerate(DISCOUNTS):  # the moves share out all the weight that is in reach
        whole = sum(rate ** (d - 1) * weights[cell] for cell, d in distance.items() if 0 < d <= moves_left)
        masses = found.sums[0, 1:, CELLS, MASS, UNSENSED, index] * found.is_open[0, 1:]
        assert masses.sum() == pytest.approx(whole, rel=1e-4)


@examples(10)
@given(st.integers(0, 10**6))
def test_turning_the_view_only_reorders_the_actions(seed):
    planes, numbers = random_view(seed, mates=0.1)
    turned = read(np.rot90(planes, axes=(1, 2)), numbers, 1.5)  # what was to the right is now up
    np.testing.assert_allclose(
        turned.sums[0], read(planes, numbers, 1.5).sums[0, [0, 4, 3, 1, 2]], 1e-4, 1e-6
    )


def test_a_team_mate_takes_the_weight_that_is_near_it():
    planes, numbers = np.zeros((6, SIDE, SIDE), np.float32), random_view(0)[1]
    planes[1, 3, [0, 6]] = planes[2, 3, 6] = 1
    left, right = read(planes, numbers, 1).sums[0, 3:, CELLS]
    assert (right[MASS] < left[MASS] / 3).all()


@pytest.mark.parametrize("task", ["DroneCoverage-v0", "MapExploration-v0", "FacilityPlacement-v0"])
def test_the_rule_earns_far_more_than_chance(task):
    env = make(task, seed=3)
    chance = evaluate_policy(env, RandomTeam(env), episodes=50, bounds=False).value
    assert evaluate_policy(env, Scripted(env), episodes=10, bounds=False).value > 1.15 * chance


@pytest.mark.parametrize("task", ["MapExploration-v0", "UnknownMapping-v0", "TargetTracking-v0"])
def test_the_rule_comes_home_and_says_when_it_lacks_the_masks(task):
    env = make(task, preset="small", instances=range(4), observations="local", return_home=True, slip=0)
    assert evaluate_policy(env, Scripted(env), episodes=2, bounds=False).conduct.home_chance == 1
    with pytest.raises(ValueError, match="masks=True"):
        Scripted(env).predict(env.reset(seed=0)[0])


def test_other_observations_are_refused():
    env = make("DroneCoverage-v0", observations="features")
    with pytest.raises(ValueError, match="observations='local'"):
        Scripted(env).predict(env.reset(seed=0)[0])
    with pytest.raises(ValueError, match="needs a TeamEnv"):
        Scripted(env.mdp)
    assert Scripted(TeamEnv(env.mdp, observations="local", window=9)).window == 9


def test_agents_that_start_together_part_without_any_slip():
    env = make(
        "MapExploration-v0", map=np.ones((15, 15), bool), n_agents=6, horizon=8, slip=0, observations="local"
    )
    envs, rule = env.vector(1), Scripted(env)
    seen, _ = envs.reset(seed=0)
    assert len(set(envs._simulator.states[0])) == 1
    for _ in range(7):
        seen, *_ = envs.step(rule(envs.agent_views(seen)))
    assert len(set(envs._simulator.states[0])) == 6
