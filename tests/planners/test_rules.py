"""Plans that must end somewhere, against plain enumeration of every walk."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marls_agents import exact, gpo, likeliest_run, plan, solve
from marls_envs import Rules
from tests.problems import FAMILIES, random_problem, seeds


def best_of_all_walks(problem, moves, ends):
    """None if some agent cannot get to its end."""
    mdp, walks = problem.mdp, []
    for agent, end in enumerate(ends):
        own = []
        for actions in itertools.product(range(mdp.n_actions), repeat=mdp.horizon):
            states = [int(mdp.starts[agent])]
            for step, action in enumerate(actions[:-1]):
                states.append(int(moves[agent, step, states[-1], action].argmax()))
            own += [list(zip(states, actions, strict=True))] * int(states[-1] == end)
        walks.append(own)
    values = []
    for team in itertools.product(*walks):
        values.append(0.0)
        unseen = problem.unseen
        for step, pairs in enumerate(zip(*team, strict=True)):
            reward, unseen = problem.pay(step, dict(enumerate(pairs)), unseen)
            values[-1] += reward
    return max(values, default=None)


@given(seeds, st.sampled_from(FAMILIES))
def test_plans_end_where_they_must_and_their_bounds_hold(seed, family):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, family, int(rng.integers(1, 3)), int(rng.integers(2, 5)), 3, 2)
    moves = np.eye(3)[problem.moves.argmax(axis=-1)]
    ends = rng.integers(3, size=problem.mdp.n_agents)
    mdp = problem.mdp.replace(transitions=moves, rules=Rules(ends=ends))
    if (best := best_of_all_walks(problem, moves, ends)) is None:
        for planner in exact, gpo, plan:
            with pytest.raises(ValueError, match="its end"):
                planner(mdp)
        return
    assert exact(mdp).value == pytest.approx(best)
    for result in gpo(mdp, seed=0), plan(mdp):
        assert likeliest_run(result).states[-1].tolist() == ends.tolist()
        assert result.value - 1e-9 <= best <= result.upper_bound + 1e-9


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("coverage", {"preset": "medium", "starts": [(0, 0), (31, 31)]}),
        ("exploration", {}),
        ("placement", {}),
    ],
)
def test_every_task_can_return_home(task, options):
    result = solve(task, return_home=True, method="gpo", **options)
    states = likeliest_run(result).states
    assert states[-1].tolist() == states[0].tolist() and (states != states[0]).any()


def test_what_cannot_be_promised_is_refused():
    with pytest.raises(ValueError, match="no effect on facilities that do not relocate"):
        solve("placement", return_home=True, horizon=1)
