"""Planned surveys, checked by a pilot's arithmetic and by flying them in simulation."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity

from marls_agents import solve
from marls_agents.planners.survey.separation import risks_of
from marls_envs.model.survey.sortie import Sortie

pytestmark = pytest.mark.filterwarnings("ignore:the drones are not sure")
FIELD = shapely.box(0, 0, 400, 240)


def survey(area=FIELD, **options):
    return solve("survey", area=area, **{"frame": "metres", "spacing": 40, "time_limit": 0.3} | options)


def level_seconds(offset, vehicle, wind):
    """The fastest ground speed, up to the vehicle's, whose airspeed is also within that."""
    if not (length := math.hypot(*offset)):
        return 0.0
    speeds = np.linspace(0, vehicle.speed, 100_001)
    airspeeds = np.hypot(*(speeds[:, None] * offset / length - wind).T)
    speed, rate = speeds[airspeeds <= vehicle.speed * (1 + 1e-12)].max(), vehicle.acceleration
    return length / speed + speed / rate if length > speed**2 / rate else 2 * math.sqrt(length / rate)


def check(plan, zones=None):
    """Everything that a plan promises, but for keeping apart."""
    problem, strips = plan.problem, []
    for agent, drone in enumerate(problem.drones):
        ready = drone.ready
        for sortie in (each for each in plan.sorties if each.agent == agent):
            points = sortie.points
            assert points[0].tolist() == points[-1].tolist() == [*drone.pad, 0]
            assert points[1, :2].tolist() == points[-2, :2].tolist() == [*drone.pad]
            seconds = [
                max(level_seconds(leg[:2], drone.vehicle, problem.wind), leg[2] / 2.5, -leg[2] / 1.5)
                for leg in np.diff(points[:-1], axis=0)
            ]
            assert np.diff(sortie.times) == pytest.approx(
                [*seconds, (points[-2, 2] - 10) / 1.5 + 20], rel=1e-3
            )
            assert sortie.start >= ready - 1e-6
            assert sortie.seconds <= (drone.endurance or math.inf) + 1e-6
            ready = sortie.times[-1] + drone.swap
            legs = shapely.linestrings(np.stack([points[:-1, :2], points[1:, :2]], axis=1))
            assert zones is None or not shapely.intersects(legs, zones).any()
            strips += [leg.buffer(problem.spacing / 2, cap_style="square") for leg in legs[sortie.surveying]]
            if problem.terrain is None:
                assert (points[1:][sortie.surveying, 2] == problem.altitude).all()
    covered = (shapely.union_all(strips) & problem.ground).area / problem.ground.area
    assert covered == pytest.approx(plan.covered, abs=1e-7) and covered >= problem.until - 2e-6
    assert plan.missed.area == pytest.approx((1 - covered) * problem.ground.area, abs=0.1)
    assert 0 < plan.lower_bound <= plan.seconds


def test_a_rectangle_is_flown_as_a_comb():
    plan = survey(starts=[(20, 20)], until=1, time_limit=1)
    check(plan)
    # 2,400 m in 12 legs cover nothing twice. The climb takes 20 s, and the landing 46.7 s.
    assert plan.seconds <= 240 + 12 * 4 + 66.7


@settings(max_examples=24)
@given(st.integers(0, 2**32))
def test_any_job_is_flown_as_promised(seed):
    rng, angles = np.random.default_rng(seed), np.linspace(0, 2 * np.pi, 9, endpoint=False)
    star = shapely.Polygon(rng.uniform(60, 250, (9, 1)) * np.column_stack([np.cos(angles), np.sin(angles)]))
    shapes = (
        star,
        shapely.LineString(rng.uniform(-250, 250, (4, 2))).buffer(rng.uniform(1, 30)),
        shapely.MultiPoint(rng.uniform(-200, 200, (3, 2))).buffer(rng.uniform(3, 70)),
    )
    zones = shapely.Point(rng.uniform(-60, 60, 2)).buffer(25) | affinity.rotate(
        shapely.box(100, -90, 110, 90), rng.uniform(0, 90)
    )
    team = [
        {"speed": rng.uniform(8, 14), "battery": rng.uniform(500, 900)} for _ in range(rng.integers(1, 4))
    ]
    plan = survey(
        shapes[rng.integers(3)],
        no_fly=zones,
        team=team,
        starts=[(0, -280)],
        until=rng.choice([0.6, 0.999, 1]),
        robot_radius=(radius := rng.choice([0, 5, 30])),
        wind_speed=rng.choice([0, 4]),
        wind_from=rng.uniform(0, 360),
        cross_holes=True,
    )
    check(plan, zones.buffer(0.99 * radius))


def test_holes_are_obstacles_unless_they_may_be_crossed():
    area = FIELD - (ditch := shapely.box(195, 10, 205, 230))
    check(around := survey(area), ditch)
    assert survey(area, cross_holes=True).seconds < around.seconds


def test_no_leg_leaves_the_fence():
    fence = shapely.box(0, 0, 400, 400) - shapely.box(90, 90, 310, 400)
    plan = survey(fence - shapely.box(0, 0, 400, 200), fence=fence, starts=[(40, 390)], battery="7min")
    check(plan, shapely.box(-50, -50, 450, 450) - fence)


def test_a_corridor_is_flown_out_and_back_along_its_bends():
    line = shapely.LineString([(0, 0), (700, 100), (1100, 600), (1700, 700)])
    check(plan := survey(line, corridor=80, starts=[(0, 0)]))
    assert plan.summary().length < 2.05 * line.length and plan.summary().turns <= 9


@pytest.mark.parametrize("width", [25, 40.2, 75])
def test_a_narrow_polygon_is_flown_out_along_one_side_and_back_along_the_other(width):
    line = shapely.LineString([(0, 0), (900, 0), (1500, 800)])
    check(plan := survey(line.buffer(width / 2), starts=[(0, 0)], time_limit=1))
    assert plan.summary().length < 2.1 * line.length


def test_each_arm_of_an_area_gets_its_own_angle():
    arms = shapely.box(0, 0, 1200, 160) | shapely.box(0, 0, 160, 1000)
    assert survey(arms, starts=[(0, 0)], time_limit=1).summary().turns < 24  # one angle takes over 45


def test_the_faster_drone_does_more_and_both_land_together():
    plan = survey(shapely.box(0, 0, 900, 600), team=["speed=5", "speed=15"])
    check(plan)
    slow, fast = plan.sorties
    assert fast.lengths.sum() > 1.8 * slow.lengths.sum()
    assert slow.times[-1] == pytest.approx(fast.times[-1], rel=0.03)


def test_a_small_battery_serves_the_ground_near_it():
    fields = FIELD | affinity.translate(FIELD, 9000)
    check(survey(fields, starts=[(9000, -30), (0, -30)], battery="6min"))


def test_a_share_of_the_ground_is_taken_from_what_is_in_reach():
    check(survey(shapely.box(0, 0, 4000, 120), starts=[(0, 0)], battery="10min", until=0.3))


def test_heights_follow_the_terrain(tmp_path):
    def hill(x, y):
        return 300 + 60 * np.exp(-((x - 200) ** 2 + (y - 100) ** 2) / 90**2)

    x, y = np.meshgrid(np.arange(-200, 601, 10), np.arange(500, -201, -10))
    header = f"ncols {x.shape[1]}\nnrows {len(x)}\nxllcenter -200\nyllcenter -200\ncellsize 10"
    np.savetxt(tmp_path / "hill.asc", hill(x, y), header=header, comments="")
    check(plan := survey(terrain=tmp_path / "hill.asc", starts=[(0, -30)], agents=2, battery="7min"))
    for sortie in plan.sorties:
        x, y, z = np.linspace(sortie.points[1:-2], sortie.points[2:-1], 50).T
        above = z + hill(*sortie.points[0, :2]) - hill(x, y)
        assert above.min() > 44.5 and above[sortie.surveying[1:-1]].max() < 55.5


def positions(sortie, times):
    """(T, 3), with the usual vehicle's speeding up and braking, and its slow landing."""
    leg = np.clip(np.searchsorted(sortie.times, times) - 1, 0, len(sortie.times) - 2)
    start, offset = sortie.points[leg], np.diff(sortie.points, axis=0)[leg]
    since, whole = times - sortie.times[leg], np.diff(sortie.times)[leg]
    ramp = np.where(offset[:, :2].any(axis=1), np.minimum(whole / 2, 4), 1e-9)
    moved = (
        np.minimum(since, ramp) ** 2 / 2 / ramp
        + np.maximum(since - ramp, 0)
        - np.maximum(since - whole + ramp, 0) ** 2 / 2 / ramp
    )
    points = start + offset * (moved / (whole - ramp))[:, None]
    left = (sortie.times[-1] - times)[landing := leg == len(sortie.times) - 2]
    points[landing, 2] = 0.5 * np.minimum(left, 20) + 1.5 * np.maximum(left - 20, 0)
    return points


def can_meet(one, other, distance, height):
    """Whether two sorties come this close at moments that a fifth of drift can bring together."""
    first, second = (np.arange(each.times[0], each.times[-1], 0.25) for each in (one, other))
    gaps = positions(one, first)[:, None] - positions(other, second)
    together = (0.8 * first[:, None] <= 1.2 * second) & (0.8 * second <= 1.2 * first[:, None])
    return (together & (np.hypot(gaps[..., 0], gaps[..., 1]) < distance) & (abs(gaps[..., 2]) < height)).any()


def test_a_team_from_one_start_keeps_apart_without_keeping_time():
    check(plan := survey(shapely.box(0, 0, 480, 480), agents=3, separation=20, time_limit=1))
    assert plan.summary().rules_kept and "stay 20 m apart" in str(plan)
    assert len({sortie.points[:, 2].max() for sortie in plan.sorties}) == 3
    assert not any(can_meet(*pair, 19.99, 19.99) for pair in itertools.combinations(plan.sorties, 2))


def test_risks_are_those_that_a_simulation_finds():
    problem, rng, found = survey(agents=2, time_limit=0).problem, np.random.default_rng(3), []
    for _ in range(40):
        sorties = []
        for agent in 0, 1:
            height, (pad, *stops) = rng.choice([30, 35, 45]), rng.uniform(0, 120, (3, 2))
            points = np.array([(*pad, 0), *((*each, height) for each in (pad, *stops, pad)), (*pad, 0)])
            legs = [
                level_seconds(leg, problem.drones[0].vehicle, (0, 0))
                for leg in np.diff(points[1:-1, :2], axis=0)
            ]
            times = np.cumsum([rng.uniform(0, 60), height / 2.5, *legs, (height - 10) / 1.5 + 20])
            sorties.append(Sortie(agent, points, times, np.full(5, False)))
        found.append(
            (can_meet(*sorties, 9.99, 9.99), bool(risks_of(problem, sorties)), can_meet(*sorties, 30, 13))
        )
    assert all(sure <= reported <= possible for sure, reported, possible in found)
    assert 5 < sum(sure for sure, _, _ in found) <= sum(reported for _, reported, _ in found) < 35


def test_a_risk_that_remains_is_said():
    with pytest.warns(UserWarning, match="not sure to keep apart"):
        plan = survey(agents=4, separation=150, height_step=5, starts=[(200, 120)], battery="4min")
    assert plan.summary().to_dict()["risks"] and plan.summary().rules_kept is False
    assert "may NOT stay 150 m apart" in str(plan)


def test_without_a_limit_a_seed_gives_one_plan():
    one, other = (
        survey(shapely.Point(0, 0).buffer(45, quad_segs=2), time_limit=None, seed=4) for _ in range(2)
    )
    assert one.sorties[0].points.tolist() == other.sorties[0].points.tolist()


def test_an_interrupt_gives_the_best_plan_so_far():
    def progress(stage, share, status):
        if share > 0.6:
            raise KeyboardInterrupt

    check(plan := survey(agents=2, time_limit=1, progress=progress))
    assert plan.stopped == "interrupted"


@pytest.mark.slow
def test_a_first_survey_compiles_nothing(tmp_path):
    code = """
from numba.core import event
from marls_agents import solve
with event.install_recorder("numba:compiler_lock") as recorder:  # loading a cached kernel takes it too
    str(solve("survey", area=[(0, 0), (300, 0), (0, 99)], frame="metres", spacing=30, agents=2, time_limit=1))
print(len(recorder.buffer))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "0"
