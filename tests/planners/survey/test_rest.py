"""Replanning a survey, checked by what was flown before and what is flown after."""

import itertools
import json

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from marls_agents import load, replan
from marls_agents.cli.main import main
from marls_agents.planners.survey import rest as rest_module
from marls_agents.planners.survey.tour_search import UncoveredError
from tests.planners.survey.test_search import can_meet, positions, survey

pytestmark = pytest.mark.filterwarnings("ignore:the drones are not sure")
FIELD = shapely.box(0, 0, 800, 600)


@pytest.fixture(scope="module")
def first():
    return survey(FIELD, agents=3, battery="6min", swap=60, starts=[(400, -40)], time_limit=1)


def swept(plan, until=np.inf):
    """The strips of a plan, as far as a simulated drone has flown them."""
    strips = []
    for sortie in plan.sorties:
        for leg in np.flatnonzero(sortie.surveying & (sortie.times[:-1] < until)):
            is_done = sortie.times[leg + 1] <= until
            end = sortie.points[leg + 1] if is_done else positions(sortie, np.array([until]))[0]
            strips.append(
                shapely.LineString([sortie.points[leg, :2], end[:2]]).buffer(20, cap_style="square")
            )
    return shapely.union_all(strips)


@pytest.mark.parametrize("now", [0, 100, 300, 420])
def test_the_rest_cover_what_a_lost_drone_has_not(first, now):
    rest = replan(first, now, lost=1)
    assert (swept(first, now) | swept(rest)).intersection(FIELD).area > 0.999 * FIELD.area
    assert rest.agent_numbers == [0, 2] and 0 < rest.lower_bound <= rest.seconds
    old = dict(zip(first.names, first.sorties, strict=True))
    for name, sortie in zip(rest.names, rest.sorties, strict=True):
        if sortie.start < now:
            assert np.array_equal(sortie.points, old[name].points)
        else:
            assert name not in old or old[name].start >= now
        assert sortie.seconds <= 288 + 1e-6
    for agent, number in enumerate(rest.agent_numbers):
        landed = [each for each in first.sorties if each.agent == number and each.times[-1] <= now]
        flights = landed + [each for each in rest.sorties if each.agent == agent]
        assert all(two.start >= one.times[-1] + 60 - 1e-6 for one, two in itertools.pairwise(flights))
    pairs = [pair for pair in itertools.combinations(rest.sorties, 2) if pair[0].agent != pair[1].agent]
    assert rest.risks or not any(can_meet(*pair, 9.99, 9.99) for pair in pairs)


def test_a_drone_that_was_left_to_finish_its_sortie_can_be_lost_too(first):
    second = replan(first, 60, lost=1)
    third = replan(second, 120, lost=0)
    covered = swept(first, 60) | swept(second, 120) | swept(third)
    assert (covered & FIELD).area > 0.999 * FIELD.area and {agent for agent, _ in third.names} == {2}


def test_a_goal_that_cannot_be_kept_is_lowered_with_a_warning(first, monkeypatch):
    plan_survey = rest_module.plan_survey

    def fussy(problem, *arguments):
        if problem.until > 0.99:
            raise UncoveredError
        return plan_survey(problem, *arguments)

    monkeypatch.setattr(rest_module, "plan_survey", fussy)
    rest = replan(first, 270, lost=[0, 1])
    assert "found no way to keep the first goal" in rest.warnings[-1] and rest.covered > 0.97


def test_a_share_is_of_what_is_left(first):
    rest = replan(first, 270, lost=[0, 1], until="50%")
    left = FIELD - swept(first, 270)
    assert 0.49 < (swept(rest) & left).area / left.area < 0.7


def test_the_command_keeps_the_numbers(first, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first.save("a.plan")
    outcome = CliRunner().invoke(main, "replan a.plan --step 400 --lost 0 --json --out b.plan --export b.csv")
    result = json.loads(outcome.stdout)
    assert {each["agent"] for each in result["sorties"]} == {1, 2} and result["lost"] == [0]
    assert min(each["sortie"] for each in result["sorties"]) == 1
    assert load("b.plan").summary().to_dict() == result


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (10**6, {}, "the seconds since the start: 0 to"),
        (5, {"lost": 3}, "from 0 to 2"),
        (5, {"lost": [0, 1, 2]}, "nobody to plan for"),
        (5, {"positions": "1,2"}, "no effect on a survey"),
        (None, {}, "nothing is left"),
    ],
)
def test_errors(first, step, options, message):
    with pytest.raises(ValueError, match=message):
        replan(first, step or int(first.seconds), **options)
