"""A vehicle's times, against a simulation of its throttle and its brakes."""

import pytest

from marls_envs.model.survey.vehicle import Vehicle


@pytest.mark.parametrize("length", [0, 3, 32, 33, 250])
def test_a_leg_takes_as_long_as_a_simulation_of_it(length):
    tick, seconds, done, speed = 1e-3, 0.0, 0.0, 0.0
    while done < length and (speed > 0 or not done):
        braking = speed**2 / (2 * 2) >= length - done
        speed = speed - 2 * tick if braking else min(speed + 2 * tick, 8)
        seconds, done = seconds + tick, done + speed * tick
    assert Vehicle(8, 2).leg_seconds(length) == pytest.approx(seconds, abs=0.15)
    assert Vehicle(20, 2).leg_seconds(length, speed=8) == Vehicle(8, 2).leg_seconds(length)


def test_the_climb_the_descent_and_the_landing():
    assert Vehicle().vertical_seconds([50, 0, -30]).tolist() == [20, 0, 20]
    assert Vehicle().landing_seconds([40, 4, 0]).tolist() == [40, 8, 0]


@pytest.mark.parametrize("acceleration", [0, -1, float("nan")])
def test_a_vehicle_that_cannot_move_is_refused(acceleration):
    with pytest.raises(ValueError, match="acceleration"):
        Vehicle(acceleration=acceleration)
