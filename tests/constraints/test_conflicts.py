"""Agents that keep apart, against plain counts of their conflicts."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import gpo, lawnmower, likeliest_run, load, plan, solve
from marls_agents.constraints.compliance import compliance
from marls_agents.constraints.flows import StochasticTraffic
from marls_agents.dp.rollouts import random_states
from marls_agents.planners.best_response.choice import default_responder
from marls_agents.planners.best_response.conflict_price import UnresolvedConflictError
from marls_agents.planners.keeping import resolve_conflicts
from marls_envs import Coverage, Rules, Scene, TeamMDP, make_mdp
from marls_envs.model.conflicts import conflicts_in
from tests.effort import examples
from tests.problems import open_ground, random_moves, seeds


def plain_conflicts(xy, depots, separation, runs):
    """runs: a list of states for each agent."""
    count = 0
    for (i, one), (j, other) in itertools.combinations(enumerate(runs), 2):
        for step, (a, b) in enumerate(zip(one, other, strict=True)):
            near = a == b or np.hypot(*(xy[a] - xy[b])) < separation
            swapped = step > 0 and (a, b) == (other[step - 1], one[step - 1])
            count += (near or swapped) and not (depots[i] == depots[j] and depots[i] in (a, b))
    return count


def assert_apart(result):
    """At the steps, and at twenty moments of each leg that does not touch a shared depot."""
    mdp, states = result.mdp, likeliest_run(result).states
    xy, least, depots = mdp.scene.place_xy, mdp.rules.separation * (1 - 1e-6), mdp.depots
    assert plain_conflicts(xy, depots, least, states.T.tolist()) == 0 == result.summary().meetings
    shares = np.linspace(0, 1, 21)[:, None, None]
    for i, j in itertools.combinations(range(mdp.n_agents), 2):
        one, other = states[:, i], states[:, j]
        assert not ((one[1:] == other[:-1]) & (one[:-1] == other[1:]) & (one[1:] != one[:-1])).any()
        docked, gaps = (
            (depots[i] == depots[j]) & ((one == depots[i]) | (other == depots[i])),
            xy[one] - xy[other],
        )
        distances = np.linalg.norm(shares * gaps[1:] + (1 - shares) * gaps[:-1], axis=-1)
        assert (distances[:, ~(docked[1:] | docked[:-1])] >= least).all()
    if mdp.rules.ends is not None:
        assert (states[mdp.last_steps, range(mdp.n_agents)] == mdp.rules.ends).all()


@given(seeds, st.sampled_from([None, 0.0, 0.4]))
def test_expected_conflicts_are_those_of_all_runs(seed, separation):
    rng = np.random.default_rng(seed)
    moves, xy, starts = random_moves(rng, 3, 3, 4, 2, most=2), rng.random((4, 2)), rng.integers(2, size=3)
    mdp = TeamMDP(
        moves, starts, 3, Coverage(np.eye(4)), Scene("x", place_xy=xy), Rules(separation=separation)
    )
    actions, runs = rng.integers(2, size=(3, 3, 4)).astype(np.uint8), []
    for own, table, start in zip(moves, actions, starts, strict=True):
        paths = [(start, *later) for later in itertools.product(range(4), repeat=2)]
        chances = [np.prod([own[h, s[h], table[h, s[h]], s[h + 1]] for h in range(2)]) for s in paths]
        runs.append([each for each in zip(paths, chances, strict=True) if each[1]])
    expected = 0.0
    for team in itertools.product(*runs):
        paths, chances = zip(*team, strict=True)
        count = plain_conflicts(xy, starts, separation or 0, paths)
        assert len(conflicts_in(mdp, np.array(paths).T)) == count
        expected += np.prod(chances) * count
    assert compliance(mdp, actions).conflicts == pytest.approx(expected, abs=1e-12)

    # What the planners charge adds up to the same, but for the first step, which nobody chooses.
    traffic = StochasticTraffic(mdp)
    team = [traffic.presence(*each) for each in enumerate(actions)]
    charged = plain_conflicts(xy, starts, separation or 0, starts[:, None].tolist())
    for agent in range(3):
        hazards = traffic.hazards(agent, team[:agent]).toarray().reshape(3, 4, 2)
        for path, chance in runs[agent]:
            charged += chance * hazards[range(3), path, actions[agent, range(3), path]].sum()
    assert charged == pytest.approx(expected, abs=2e-3)


@examples(25)
@given(seeds, st.booleans(), st.booleans(), st.sampled_from([0, 1, 1.5, 3]))
def test_without_slip_nobody_meets_in_any_rooms(seed, cumulative, return_home, separation):
    rng = np.random.default_rng(seed)
    size, n_agents, horizon = int(rng.integers(6, 15)), int(rng.integers(2, 6)), int(rng.choice([8, 30, 130]))
    options = {"cumulative": cumulative, "detection": rng.choice([1, 0.7])}
    mdp = make_mdp("exploration", size=size, agents=n_agents, horizon=horizon, slip=0, seed=seed, **options)
    starts = rng.choice(mdp.n_states, 2)
    if np.hypot(*np.subtract(*mdp.scene.place_xy[starts])) < separation:
        starts[1] = starts[0]
    starts = rng.choice(starts, n_agents)
    deadlines = rng.integers(1, horizon, n_agents) if rng.random() < 0.3 else None
    mdp = mdp.replace(
        starts=starts, rules=Rules(starts if return_home else None, deadlines, separation=separation)
    )
    for result in gpo(mdp), plan(mdp, 0.1):
        assert_apart(result)
        assert result.summary().rules_kept and result.value <= result.upper_bound


CORRIDORS = {
    "a dead end from one depot": (["........"], "0,0", 3),
    "two ends": (["........."], "0,0;8,0", 2),
    "side by side": (["........."], "0,0;2,0;4,0", 3),
    "a comb": ([".........", ".#.#.#.#.", ".#.#.#.#.", ".#.#.#.#."], "0,3", 4),
    "one door": ([".....#.....", "...........", ".....#....."], "0,0;0,2;2,1", 3),
}


def swept(corridor, **options):
    rows, starts, agents = CORRIDORS[corridor]
    return solve("exploration", map=rows, starts=starts, agents=agents, radius=0, until=1, **options)


@pytest.mark.parametrize("name", CORRIDORS)
@pytest.mark.parametrize("separation", [0, 2])
@pytest.mark.parametrize("return_home", [False, True])
def test_corridors_are_swept_whole_without_a_conflict(name, separation, return_home):
    result = swept(name, separation=separation, return_home=return_home, time_limit=0.15)
    assert_apart(result)
    assert result.value == pytest.approx(1) and result.details["least_possible"] <= result.mdp.horizon


@pytest.mark.parametrize(("seed", "return_home"), [(15, True), (18, True), (51, False), (141, True)])
def test_no_time_is_no_reason_to_give_up_on_parting_the_agents(seed, return_home):
    result = swept("one door", separation=2, return_home=return_home, time_limit=0, seed=seed)
    assert_apart(result)
    assert result.value == pytest.approx(1)


@pytest.mark.parametrize("return_home", [False, True])
def test_no_time_is_no_reason_to_give_up_on_the_fewest_agents_either(return_home):
    for seed in range(10):
        result = swept("one door", horizon=30, separation=2, return_home=return_home, time_limit=0, seed=seed)
        assert_apart(result)
        assert (result.value, result.minimised) == (pytest.approx(1), "agents")


def test_the_fewest_agents_and_the_lawnmower_keep_apart_too(tmp_path):
    result = solve(
        "exploration", size=12, horizon=30, until=0.9, separation=2, time_limit=0.3, out=tmp_path / "p"
    )
    assert_apart(load(tmp_path / "p"))
    assert result.summary().share >= 0.9
    assert_apart(lawnmower(open_ground(12, 50, n_agents=3, separation=2, return_home=True)))


def test_agents_that_must_pass_where_they_cannot_are_refused():
    corridor = open_ground((1, 6), 12, n_agents=2, starts=[(0, 0), (5, 0)])
    for cumulative in True, False:
        reward = Coverage(np.eye(6), cumulative=cumulative)
        with pytest.raises(
            UnresolvedConflictError, match=r"keeps agents 0 and 1 apart, from \(0, 0\) and \(5, 0\)"
        ):
            plan(corridor.replace(reward=reward, rules=Rules(np.array([5, 0]), separation=0)), 0.1)


@pytest.mark.parametrize("plan_again", [False, True])
@pytest.mark.parametrize("cumulative", [False, True])
def test_conflicts_are_resolved_where_there_is_room_and_else_reported_if_asked(plan_again, cumulative):
    def resolved(rows, **options):
        free = open_ground((rows, 6), 12, n_agents=2, starts=[(0, 0), (5, 0)])
        reward = Coverage(np.eye(free.n_states), cumulative=cumulative)
        free = free.replace(reward=reward, rules=Rules(free.starts[::-1]))
        mdp, actions = (
            free.replace(rules=Rules(free.rules.ends, separation=0)),
            gpo(free).policy.compact(free),
        )
        responder = default_responder(mdp, np.random.default_rng(0)) if plan_again else None
        before, found = actions.copy(), resolve_conflicts(mdp, actions, responder=responder, **options)
        assert (actions == before).all()
        return compliance(mdp, found.actions)

    assert resolved(3).kept
    crowded = resolved(1)
    assert crowded.conflicts > 0 and crowded.home_chance.tolist() == [1, 1] and not crowded.kept
    with pytest.raises(UnresolvedConflictError):
        resolved(1, strict=True)


def test_on_a_graph_agents_never_share_or_swap_nodes():
    result = solve(
        "coverage", graph="examples/data/roads.csv", agents=3, slip=0, separation=0, time_limit=0.2
    )
    states = likeliest_run(result).states
    assert plain_conflicts(np.zeros((result.mdp.n_states, 2)), result.mdp.starts, 0, states.T.tolist()) == 0


@pytest.mark.parametrize(("task", "horizon"), [("coverage", 25), ("exploration", 25), ("exploration", 120)])
def test_under_slip_conflicts_fall_fivefold_and_are_as_simulated(task, horizon):
    options = {
        "size": 20,
        "agents": 4,
        "horizon": horizon,
        "slip": 0.1,
        "method": "gpo" if horizon < 100 else "plan",
    }
    free, apart = solve(task, **options), solve(task, separation=0, **options)
    assert apart.summary().meetings < free.summary().meetings / 5 and apart.value > 0.9 * free.value
    runs = random_states(free.mdp, free.policy.compact(free.mdp), 600, 0)
    counts = [len(conflicts_in(free.mdp, runs[:, :, run])) for run in range(600)]
    assert np.mean(counts) == pytest.approx(free.summary().meetings, abs=4 * np.std(counts) / 600**0.5)
