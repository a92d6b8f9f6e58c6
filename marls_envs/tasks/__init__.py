"""Builders of the built-in problems. Each returns a `TeamMDP` with a `Scene`."""

from marls_envs.tasks.drone_coverage import drone_coverage
from marls_envs.tasks.facility_placement import facility_placement
from marls_envs.tasks.map_exploration import map_exploration

TASKS = {
    "DroneCoverage-v0": drone_coverage,
    "MapExploration-v0": map_exploration,
    "FacilityPlacement-v0": facility_placement,
}

__all__ = ["TASKS", "drone_coverage", "facility_placement", "map_exploration"]
