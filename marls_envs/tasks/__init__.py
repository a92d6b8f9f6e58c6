"""The tasks. Each is a folder whose `TASK` describes it; docs/extending.md shows how to add one."""

from marls_envs.options.option import Option
from marls_envs.options.setup import Setup
from marls_envs.tasks.registry import TASKS
from marls_envs.tasks.task import Task

__all__ = ["TASKS", "Option", "Setup", "Task", "drone_coverage", "facility_placement", "map_exploration"]

drone_coverage = TASKS["DroneCoverage-v0"]
facility_placement = TASKS["FacilityPlacement-v0"]
map_exploration = TASKS["MapExploration-v0"]

for _name in __all__[-3:]:  # so that they pickle, and show their own names
    _builder = globals()[_name]
    _builder.__name__, _builder.__qualname__, _builder.__module__ = _name, _name, __name__
