"""Planners, learners and baselines for `marls_envs` problems."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from marls_agents.learners.ucb_gvi import UCBGVI as UCBGVI
    from marls_agents.planners.anytime import plan as plan
    from marls_agents.planners.evaluation import Evaluation as Evaluation
    from marls_agents.planners.evaluation import evaluate as evaluate
    from marls_agents.planners.greedy import gpo as gpo
    from marls_agents.planners.joint import exact as exact
    from marls_agents.planners.team_size import plan_by_team_size as plan_by_team_size
    from marls_agents.policy import Policy as Policy
    from marls_agents.result import Plan as Plan
    from marls_agents.result import load as load

# Loaded on first use, so that `marls --help` is instant and torch stays optional.
_HOMES = {
    "Evaluation": "planners.evaluation",
    "Plan": "result",
    "Policy": "policy",
    "UCBGVI": "learners.ucb_gvi",
    "evaluate": "planners.evaluation",
    "exact": "planners.joint",
    "gpo": "planners.greedy",
    "load": "result",
    "plan": "planners.anytime",
    "plan_by_team_size": "planners.team_size",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_HOMES])
