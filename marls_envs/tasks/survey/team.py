"""The members of a survey's team."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from marls_envs.common.number_format import figure
from marls_envs.common.spelling import option
from marls_envs.model.survey.problem import Drone
from marls_envs.model.survey.vehicle import Vehicle
from marls_envs.options.setup import Setup
from marls_envs.tasks.building.team import per_agent, team_size

MOST_DRONES = 64
_RELAUNCH = 60.0
"""The seconds to load the next mission, where no battery is swapped."""


def read_team(setup: Setup, starts: np.ndarray | None, trigger: float | None) -> tuple[Drone, ...]:
    """The team, as yet without pads."""
    if (n_agents := team_size(setup, starts)) > MOST_DRONES:
        raise ValueError(f"a survey takes at most {MOST_DRONES} agents, not {n_agents:,}")

    def each(key: str, default: float | None = None) -> list[Any]:
        return per_agent(setup, key, n_agents, default)

    fastest = math.inf if trigger is None else trigger / setup["camera"].interval
    speeds, wind = each("speed", min(Vehicle.speed, fastest)), setup.get("wind_speed", 0)
    if (speed := max(speeds)) > fastest * (1 + 1e-9):
        raise ValueError(
            f"the camera cannot keep up with agent {speeds.index(speed)}: at {speed:.3g} m/s it "
            f"must shoot every {(trigger or 0) / speed:.2g} s, and it needs {setup['camera'].interval:g} s. "
            f"Lower {option('speed')} to {figure(fastest, math.floor)} m/s, or fly higher"
        )
    if wind >= (speed := min(speeds)):
        raise ValueError(
            f"agent {speeds.index(speed)} flies at {speed:.3g} m/s, and cannot come back against a wind of "
            f"{wind:.3g} m/s: raise {option('speed')}"
        )
    batteries = each("battery")
    swaps = each("swap") if any(batteries) else [_RELAUNCH] * n_agents
    endurances = [battery and battery * (1 - setup["reserve"]) for battery in batteries]
    vehicles = [Vehicle(float(speed), rate) for speed, rate in zip(speeds, each("acceleration"), strict=True)]
    return tuple(
        Drone(vehicle, (), *rest) for vehicle, *rest in zip(vehicles, endurances, swaps, strict=True)
    )
