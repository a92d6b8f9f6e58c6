"""Long walks under slip."""

import numpy as np
import pytest

from marls_agents import Policy, evaluate, lawnmower, plan
from marls_agents.dp.first_detection import FirstDetection
from marls_agents.planners import route_search as search
from marls_agents.planners.routes.graph import MoveGraph, intended_moves
from marls_agents.planners.routes.tracking import track
from marls_agents.planners.sampling import value_under_slip
from tests.problems import drawn_mission, open_ground


def test_the_pace_counts_what_each_slip_costs():
    # Of 100 moves, 92 arrive, 2 stay, and 6 go astray and take another to mend. Walls turn a few into stays.
    assert intended_moves(open_ground(60, 2, slip=0.1).dynamics, 0).pace == pytest.approx(0.86, abs=0.002)


def test_a_walk_that_crosses_itself_is_followed_to_its_end():
    # Out and back along each arm of a cross, three times over the middle.
    mdp = open_ground(41, 220, slip=0.1, starts=(20, 20))
    arm = np.r_[1:21, 19:-1:-1]
    walk = np.r_[840, *(840 + stride * arm for stride in (1, 41, -1, -41))].astype(np.int32)
    actions = np.zeros((mdp.horizon, mdp.n_states), np.uint8)
    track(MoveGraph.of(mdp), intended_moves(mdp.dynamics, 0), 0, walk, actions)
    sightings = mdp.reward.detection_model()
    missed = FirstDetection(mdp, sightings, 0).missed(actions, 1e-12)
    by_state = sightings.detection.matrix(0, mdp.n_states, len(missed)) @ missed
    assert by_state[walk].mean() < 0.05
    assert by_state[840 + 15 * np.array([1, 41, -1, -41])].max() < 0.03


def test_a_short_memory_estimates_a_long_walk_closely_and_for_less():
    mdp = open_ground(40, 300, slip=0.1)
    actions, sightings = lawnmower(mdp).policy.compact(mdp), mdp.reward.detection_model()
    whole, short = FirstDetection(mdp, sightings, 0), FirstDetection(mdp, sightings, 0, memory=3)
    value = evaluate(mdp, Policy(actions)).value
    assert 1 - whole.missed(actions[0], 1e-14).mean() == pytest.approx(value, abs=1e-9)
    assert 1 - short.missed(actions[0], 1e-7).mean() == pytest.approx(value, abs=2e-3)
    assert short.size(actions[0], 1e-4) < 0.7 * whole.size(actions[0], 1e-4)
    improved = short.improve(actions[0], sightings.weights[:1], 1e-6)
    assert evaluate(mdp, Policy(improved[None])).value > 1.01 * value


def test_a_sampled_value_has_an_honest_error():
    mdp = drawn_mission(3, 60, n_agents=2, slip=0.2)
    actions, sightings = lawnmower(mdp).policy.compact(mdp), mdp.reward.detection_model()
    true = value_under_slip(mdp, sightings, actions, 100, 0)
    sampled = [value_under_slip(mdp, sightings, actions, 0, seed) for seed in range(60)]
    scores = np.array([(each.value - true.value) / each.stderr for each in sampled])
    assert true.stderr == 0 and abs(scores.mean()) < 0.5 and 0.7 < scores.std() < 1.3
    assert np.mean([each.contributions for each in sampled], axis=0) == pytest.approx(
        true.contributions, rel=0.01
    )


@pytest.mark.parametrize("slip", [0.1, [0, 0.2]])
@pytest.mark.slow
def test_slip_costs_a_long_mission_little_more_than_the_lost_moves(slip, monkeypatch):
    monkeypatch.setattr(search, "usual_effort", lambda steps: 1.0)
    mdp = open_ground(40, 400, n_agents=2, slip=slip)
    result = plan(mdp)
    assert result.value * 1600 > 0.84 * 800
    assert result.value > lawnmower(mdp).value
    assert result.value == pytest.approx(evaluate(mdp, result.policy).value, abs=4 * result.stderr + 1e-9)
