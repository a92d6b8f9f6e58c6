"""Planners, learners and baselines for `marls_envs` problems."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from marls_agents.baselines.acting import evaluate_controller as evaluate_controller
    from marls_agents.baselines.ppo import IPPO as IPPO
    from marls_agents.baselines.ppo import CentralPPO as CentralPPO
    from marls_agents.baselines.simple import EachAlone as EachAlone
    from marls_agents.baselines.simple import OneStepGreedy as OneStepGreedy
    from marls_agents.baselines.simple import RandomTeam as RandomTeam
    from marls_agents.experiments.comparison import compare as compare
    from marls_agents.experiments.methods import Method as Method
    from marls_agents.experiments.report import write_report as write_report
    from marls_agents.exports import export as export
    from marls_agents.exports import likeliest_run as likeliest_run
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
    "CentralPPO": "baselines.ppo",
    "EachAlone": "baselines.simple",
    "Evaluation": "planners.evaluation",
    "IPPO": "baselines.ppo",
    "Method": "experiments.methods",
    "OneStepGreedy": "baselines.simple",
    "Plan": "result",
    "Policy": "policy",
    "RandomTeam": "baselines.simple",
    "UCBGVI": "learners.ucb_gvi",
    "compare": "experiments.comparison",
    "evaluate": "planners.evaluation",
    "evaluate_controller": "baselines.acting",
    "exact": "planners.joint",
    "export": "exports",
    "gpo": "planners.greedy",
    "likeliest_run": "exports",
    "load": "result",
    "plan": "planners.anytime",
    "plan_by_team_size": "planners.team_size",
    "write_report": "experiments.report",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_HOMES])
