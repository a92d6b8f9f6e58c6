"""The certificate against flights that were drawn to break it.

Any flights are a survey of the ground that they cover, so the bound for that ground may not pass their time.
"""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from marls_agents.planners.survey.bound import least_seconds
from marls_envs import Frame, Scene
from marls_envs.model.survey.problem import Drone, SurveyProblem
from marls_envs.model.survey.vehicle import Vehicle

WIDTH = 10.0


def problem_of(ground, drones, altitude=0.0, **more):
    scene = Scene("survey", Frame("metres"))
    return SurveyProblem(scene, ground, shapely.Polygon(), tuple(drones), WIDTH, altitude, **more)


def seconds_of(path, vehicle, altitude):
    speed, rate, total = vehicle.speed, vehicle.acceleration, 0.0
    for length in np.hypot(*np.diff(path, axis=0).T):
        total += length / speed + speed / rate if length > speed**2 / rate else 2 * math.sqrt(length / rate)
    return total + altitude / 2.5 + max(altitude - 10, 0) / 1.5 + min(altitude, 10) / 0.5


def swept_by(path):
    legs = shapely.linestrings(np.stack([path[:-1], path[1:]], axis=1))
    return shapely.union_all(shapely.buffer(legs[shapely.length(legs) > 0], WIDTH / 2, cap_style="square"))


def loop(rng, kind):
    """A closed path from 0, 0."""
    count, size = int(rng.integers(2, 30)), WIDTH * 10 ** rng.uniform(-3, 2)
    angles = np.linspace(0, 2 * np.pi, count + 1)
    if kind == "ring":  # the corners of its strips stick out at every waypoint
        path = size * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    elif kind == "comb":  # it covers nothing twice
        teeth = [
            (x, WIDTH * (2 * row + dy))
            for row in range(count)
            for x, dy in [(size, 0), (size, 1), (WIDTH, 1), (WIDTH, 2)]
        ]
        path = np.array([(0, 0), *teeth[:-2], (0, teeth[-3][1])])
    elif kind == "spins":  # it turns on the spot at each stop, at almost no cost
        stops = rng.normal(size=(4, 1, 2)) * size * [[[0]], [[1]], [[1]], [[1]]]
        path = (stops + 1e-5 * rng.normal(size=(4, count, 2))).reshape(-1, 2)
    else:
        path = size * rng.normal(size=(1 if kind == "line" else count, 2))
    return np.vstack([(0, 0), path, (0, 0)])


@settings(max_examples=240)
@given(st.integers(0, 2**32), st.sampled_from(["ring", "comb", "spins", "line", "scribble"]))
def test_no_flights_beat_the_bound(seed, kind):
    rng = np.random.default_rng(seed)
    altitude, drones, swept, ends = rng.choice([0.0, 30.0]), [], [], []
    for _ in range(rng.choice([1, 1, 2, 3])):
        vehicle = Vehicle(rng.uniform(1, 15), 10 ** rng.uniform(-1, 4))
        pad, swap, ready = (
            rng.normal(size=2) * rng.choice([0, 300]),
            rng.choice([0, 40.0]),
            rng.choice([0, 25.0]),
        )
        paths = [pad + loop(rng, kind) * rng.choice([-1, 1], 2) for _ in range(rng.choice([1, 1, 3]))]
        times = [seconds_of(path, vehicle, altitude) for path in paths]
        drones.append(Drone(vehicle, tuple(pad), max(times) if rng.random() < 0.7 else None, swap, ready))
        swept += map(swept_by, paths)
        ends.append(ready + sum(times) + swap * (len(times) - 1))
    covered = shapely.union_all(swept)
    far = covered - shapely.multipoints([drone.pad for drone in drones]).buffer(covered.length / 20)
    rim = covered - covered.buffer(-WIDTH / 50)
    ground = [covered, far, rim, covered.buffer(3 * WIDTH), covered | shapely.box(5e3, 0, 5.1e3, 50)][
        rng.integers(5)
    ]
    if area := (ground & covered).area:
        assert least_seconds(problem_of(ground, drones, altitude, until=area / ground.area)) <= max(ends)


def test_it_is_nearly_met_by_a_comb_that_covers_nothing_twice():
    path = np.array([(0, 0), (2000, 0), (2000, WIDTH), (0, WIDTH), (0, 0)])
    drone, seconds = Drone(Vehicle(), (0, 0)), seconds_of(path, Vehicle(), 50)
    assert 0.96 * seconds < least_seconds(problem_of(swept_by(path), [drone], 50)) <= seconds


def test_it_counts_the_way_to_a_thin_far_shape():
    seconds = seconds_of(np.array([(0, 0), (2995, 0), (0, 0)]), Vehicle(), 0)
    bound = least_seconds(
        problem_of(shapely.box(2000, 0, 3000, 0.1), [Drone(Vehicle(), (0, 0))] * 3, until=1)
    )
    assert 0.99 * seconds < bound <= seconds


@pytest.mark.parametrize("side", [70.1, 100 / 3, 91.7])
def test_a_far_field_does_not_count_if_the_near_one_just_meets_the_goal(side):
    near = shapely.box(0, 0, side, side)
    fields, drones = near | shapely.box(9000, 0, 9000 + side, side), [Drone(Vehicle(), (0, 0))]
    assert least_seconds(problem_of(fields, drones, until=near.area / fields.area)) < 200


def test_it_counts_stops_and_swaps():
    field = shapely.box(0, 0, 500, 500)
    flying = field.area * 0.999 / WIDTH / 10
    assert least_seconds(problem_of(field, [Drone(Vehicle(), (0, 0))])) > 1.04 * flying
    unlimited, limited = (
        least_seconds(problem_of(field, [Drone(Vehicle(), (0, 0), endurance, swap=100)], 10))
        for endurance in (None, 1000)
    )
    assert limited - unlimited == pytest.approx(2 * (100 + 4 + 20))
