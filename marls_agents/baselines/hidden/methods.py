"""The controllers by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from marls_agents.baselines.hidden.mappers import CoordinatedFrontier, GreedyMappers, NearestFrontier
from marls_agents.baselines.hidden.open_loop import PriorGPO
from marls_agents.baselines.hidden.trackers import Chasers, GreedyTrackers, PeakSeekers, Wanderers
from marls_agents.control.hidden.controller import BeliefController
from marls_agents.control.hidden.receding import RecedingGPO
from marls_envs.model.hidden.briefing import TARGETS, WALLS

_EITHER = {"receding": RecedingGPO, "random": Wanderers}
CONTROLLERS: dict[str, dict[str, Callable[..., BeliefController]]] = {
    WALLS: {
        **_EITHER,
        "frontier": NearestFrontier,
        "greedy": GreedyMappers,
        "coordinated": CoordinatedFrontier,
        "assignment": partial(CoordinatedFrontier, assignment=True),
    },
    TARGETS: {**_EITHER, "chase": Chasers, "peak": PeakSeekers, "greedy": GreedyTrackers, "gpo": PriorGPO},
}
"""By what is hidden. Each is called as `controller(env, seed=)`."""

RIVALS = {
    "frontier": "the nearest frontier",
    "coordinated": "coordinated frontiers",
    "assignment": "assigned frontiers",
    "chase": "chasing the last sighting",
    "peak": "heading for the peak",
    "greedy": "one-step greedy",
    "gpo": "GPO on the prior",
}
"""What a report calls those that it compares with."""
