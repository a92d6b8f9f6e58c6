"""Planners, learners and baselines for `marls_envs` problems."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from marls_agents.baselines.acting import evaluate_controller as evaluate_controller
    from marls_agents.baselines.deep.mappo import MAPPO as MAPPO
    from marls_agents.baselines.deep.ppo import IPPO as IPPO
    from marls_agents.baselines.deep.ppo import CentralPPO as CentralPPO
    from marls_agents.baselines.deep.q_learning import QMIX as QMIX
    from marls_agents.baselines.deep.q_learning import VDN as VDN
    from marls_agents.baselines.lawnmower import lawnmower as lawnmower
    from marls_agents.baselines.simple import EachAlone as EachAlone
    from marls_agents.baselines.simple import OneStepGreedy as OneStepGreedy
    from marls_agents.baselines.simple import RandomTeam as RandomTeam
    from marls_agents.baselines.trainers import sb3_vec_env as sb3_vec_env
    from marls_agents.experiments.comparison import compare as compare
    from marls_agents.experiments.demonstrations import Demonstrations as Demonstrations
    from marls_agents.experiments.demonstrations import demonstrate as demonstrate
    from marls_agents.experiments.methods import Method as Method
    from marls_agents.experiments.policy_evaluation import evaluate_policy as evaluate_policy
    from marls_agents.experiments.study import Study as Study
    from marls_agents.experiments.study import read_study as read_study
    from marls_agents.experiments.suites import suite_values as suite_values
    from marls_agents.learners.random_logs import RandomLogs as RandomLogs
    from marls_agents.learners.ucb_gvi.learner import UCBGVI as UCBGVI
    from marls_agents.outputs.exports.formats import export as export
    from marls_agents.outputs.report.plan_page import write_report as write_report
    from marls_agents.planners.evaluation import Evaluation as Evaluation
    from marls_agents.planners.evaluation import evaluate as evaluate
    from marls_agents.planners.exact import exact as exact
    from marls_agents.planners.goal import plan_for_goal as plan_for_goal
    from marls_agents.planners.gpo import gpo as gpo
    from marls_agents.planners.plan import plan as plan
    from marls_agents.planners.replan import replan as replan
    from marls_agents.planners.team_size import plan_by_team_size as plan_by_team_size
    from marls_agents.policy import Policy as Policy
    from marls_agents.results.plan import Plan as Plan
    from marls_agents.results.plan import load as load
    from marls_agents.results.runs import likeliest_run as likeliest_run
    from marls_agents.results.summary import Summary as Summary
    from marls_agents.run import learn as learn
    from marls_agents.run import solve as solve

# Loaded on first use, so that `marls --help` is instant and torch stays optional.
_HOMES = {
    "CentralPPO": "baselines.deep.ppo",
    "Demonstrations": "experiments.demonstrations",
    "EachAlone": "baselines.simple",
    "Evaluation": "planners.evaluation",
    "IPPO": "baselines.deep.ppo",
    "MAPPO": "baselines.deep.mappo",
    "Method": "experiments.methods",
    "OneStepGreedy": "baselines.simple",
    "Plan": "results.plan",
    "Policy": "policy",
    "QMIX": "baselines.deep.q_learning",
    "RandomLogs": "learners.random_logs",
    "RandomTeam": "baselines.simple",
    "Summary": "results.summary",
    "Study": "experiments.study",
    "UCBGVI": "learners.ucb_gvi.learner",
    "VDN": "baselines.deep.q_learning",
    "compare": "experiments.comparison",
    "demonstrate": "experiments.demonstrations",
    "evaluate": "planners.evaluation",
    "evaluate_controller": "baselines.acting",
    "evaluate_policy": "experiments.policy_evaluation",
    "exact": "planners.exact",
    "export": "outputs.exports.formats",
    "gpo": "planners.gpo",
    "learn": "run",
    "lawnmower": "baselines.lawnmower",
    "likeliest_run": "results.runs",
    "load": "results.plan",
    "plan": "planners.plan",
    "plan_for_goal": "planners.goal",
    "plan_by_team_size": "planners.team_size",
    "sb3_vec_env": "baselines.trainers",
    "solve": "run",
    "replan": "planners.replan",
    "read_study": "experiments.study",
    "suite_values": "experiments.suites",
    "write_report": "outputs.report.plan_page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_HOMES])
