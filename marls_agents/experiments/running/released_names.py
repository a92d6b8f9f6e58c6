"""The names that our classes and functions had when they were released.

A stored run is found by a digest that holds these names. Whoever moves or renames a public definition, or a
class that a problem holds, lists its released name here, so that users' runs are not done again.
"""

from __future__ import annotations

from typing import Any

from marls_agents.results.base import BasePlan

_MODULES = {
    "marls_agents.control.acting": "marls_agents.baselines.acting",
    "marls_agents.experiments.analysis.report": "marls_agents.experiments.report",
    "marls_agents.experiments.running.demonstrations": "marls_agents.experiments.demonstrations",
    "marls_agents.experiments.running.methods": "marls_agents.experiments.methods",
    "marls_agents.experiments.running.policy_evaluation": "marls_agents.experiments.policy_evaluation",
    "marls_agents.experiments.running.suites": "marls_agents.experiments.suites",
    "marls_agents.planners.facility.fewest": "marls_agents.planners.placement.fewest",
    "marls_envs.geo.geometry": "marls_envs.model.geometry",
    "marls_envs.geo.lines": "marls_envs.model.lines",
    "marls_envs.model.facility.trips": "marls_envs.model.trips",
    "marls_envs.options.data_types": "marls_envs.tasks.data_kinds",
    "marls_envs.options.members": "marls_envs.tasks.members",
    "marls_envs.options.option": "marls_envs.tasks.option",
    "marls_envs.options.setup": "marls_envs.tasks.setup",
    "marls_envs.options.types": "marls_envs.tasks.kinds",
    "marls_envs.tasks.building.items": "marls_envs.tasks.items",
    "marls_envs.tasks.building.team": "marls_envs.tasks.team",
}
_DEFINITIONS = {
    "marls_agents.constraints.summary:ComplianceSummary": "marls_agents.dp.conduct:Conduct",
    "marls_agents.exports:check_exportable": "marls_agents.outputs.exports.formats:check_exportable",
    "marls_agents.results.plan_summary:summarise": "marls_agents.results.summary:summarise",
    "marls_envs.geo.geometry:Polylines": "marls_envs.model.scene:Polylines",
    "marls_envs.model.reward:DetectionModel": "marls_envs.model.reward:Sightings",
}


def released_type(value: Any) -> type:
    """`type(value)`. The classes of plans were released without a protocol's metaclass."""
    return type if isinstance(value, type) and issubclass(value, BasePlan) else type(value)


def released_name(definition: Any) -> tuple[str, str]:
    """The module and the qualified name of a class or a function. Only ours can differ from today's."""
    module = definition.__module__
    outer, dot, member = definition.__qualname__.partition(".")
    if released := _DEFINITIONS.get(f"{module}:{outer}"):
        module, outer = released.split(":")
        return module, outer + dot + member
    return _MODULES.get(module, module), definition.__qualname__
