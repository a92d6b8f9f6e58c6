"""Planners, learners and baselines for `marls_envs` problems."""

from typing import TYPE_CHECKING

import marls_agents.cli.starting  # noqa: F401
from marls_envs.common.lazy import lazy_names

if TYPE_CHECKING:
    from marls_agents.baselines.deep.mappo import MAPPO as MAPPO
    from marls_agents.baselines.deep.marginal_ppo import MarginalPPO as MarginalPPO
    from marls_agents.baselines.deep.ppo import IPPO as IPPO
    from marls_agents.baselines.deep.ppo import CentralPPO as CentralPPO
    from marls_agents.baselines.deep.q_learning import QMIX as QMIX
    from marls_agents.baselines.deep.q_learning import VDN as VDN
    from marls_agents.baselines.hidden.mappers import CoordinatedFrontier as CoordinatedFrontier
    from marls_agents.baselines.hidden.mappers import NearestFrontier as NearestFrontier
    from marls_agents.baselines.hidden.open_loop import PriorGPO as PriorGPO
    from marls_agents.baselines.hidden.trackers import Chasers as Chasers
    from marls_agents.baselines.hidden.trackers import GreedyTrackers as GreedyTrackers
    from marls_agents.baselines.hidden.trackers import PeakSeekers as PeakSeekers
    from marls_agents.baselines.lawnmower import lawnmower as lawnmower
    from marls_agents.baselines.scripted import Scripted as Scripted
    from marls_agents.baselines.simple import EachAlone as EachAlone
    from marls_agents.baselines.simple import OneStepGreedy as OneStepGreedy
    from marls_agents.baselines.simple import RandomTeam as RandomTeam
    from marls_agents.baselines.trainers import sb3_vec_env as sb3_vec_env
    from marls_agents.control.acting import evaluate_controller as evaluate_controller
    from marls_agents.control.hidden.controller import BeliefController as BeliefController
    from marls_agents.control.hidden.receding import RecedingGPO as RecedingGPO
    from marls_agents.experiments.comparison import compare as compare
    from marls_agents.experiments.running.demonstrations import Demonstrations as Demonstrations
    from marls_agents.experiments.running.demonstrations import demonstrate as demonstrate
    from marls_agents.experiments.running.methods import Method as Method
    from marls_agents.experiments.running.policy_evaluation import evaluate_policy as evaluate_policy
    from marls_agents.experiments.running.suites import suite_values as suite_values
    from marls_agents.experiments.study import Study as Study
    from marls_agents.experiments.study import read_study as read_study
    from marls_agents.learners.random_logs import RandomLogs as RandomLogs
    from marls_agents.learners.ucb_gvi.learner import UCBGVI as UCBGVI
    from marls_agents.outputs.exports.formats import export as export
    from marls_agents.outputs.report.plan_page import write_report as write_report
    from marls_agents.planners.evaluation import Evaluation as Evaluation
    from marls_agents.planners.evaluation import evaluate as evaluate
    from marls_agents.planners.exact import exact as exact
    from marls_agents.planners.goal import plan_for_goal as plan_for_goal
    from marls_agents.planners.gpo import gpo as gpo
    from marls_agents.planners.hidden.ceilings import ceiling as ceiling
    from marls_agents.planners.plan import plan as plan
    from marls_agents.planners.replan import replan as replan
    from marls_agents.planners.team_size import plan_by_team_size as plan_by_team_size
    from marls_agents.policy import Policy as Policy
    from marls_agents.results.hidden import HiddenResult as HiddenResult
    from marls_agents.results.plan import Plan as Plan
    from marls_agents.results.plan import load as load
    from marls_agents.results.runs import likeliest_run as likeliest_run
    from marls_agents.results.siting_plan import SitingPlan as SitingPlan
    from marls_agents.results.summary import Summary as Summary
    from marls_agents.results.survey_plan import SurveyPlan as SurveyPlan
    from marls_agents.run import learn as learn
    from marls_agents.run import simulate as simulate
    from marls_agents.run import solve as solve

# Loaded on first use, so that `marls --help` is instant and torch stays optional.
_HOMES = {
    "BeliefController": "marls_agents.control.hidden.controller",
    "CentralPPO": "marls_agents.baselines.deep.ppo",
    "Chasers": "marls_agents.baselines.hidden.trackers",
    "CoordinatedFrontier": "marls_agents.baselines.hidden.mappers",
    "Demonstrations": "marls_agents.experiments.running.demonstrations",
    "EachAlone": "marls_agents.baselines.simple",
    "Evaluation": "marls_agents.planners.evaluation",
    "GreedyTrackers": "marls_agents.baselines.hidden.trackers",
    "HiddenResult": "marls_agents.results.hidden",
    "IPPO": "marls_agents.baselines.deep.ppo",
    "MAPPO": "marls_agents.baselines.deep.mappo",
    "MarginalPPO": "marls_agents.baselines.deep.marginal_ppo",
    "Method": "marls_agents.experiments.running.methods",
    "NearestFrontier": "marls_agents.baselines.hidden.mappers",
    "OneStepGreedy": "marls_agents.baselines.simple",
    "PeakSeekers": "marls_agents.baselines.hidden.trackers",
    "Plan": "marls_agents.results.plan",
    "Policy": "marls_agents.policy",
    "PriorGPO": "marls_agents.baselines.hidden.open_loop",
    "QMIX": "marls_agents.baselines.deep.q_learning",
    "RandomLogs": "marls_agents.learners.random_logs",
    "RandomTeam": "marls_agents.baselines.simple",
    "RecedingGPO": "marls_agents.control.hidden.receding",
    "Scripted": "marls_agents.baselines.scripted",
    "SitingPlan": "marls_agents.results.siting_plan",
    "Study": "marls_agents.experiments.study",
    "Summary": "marls_agents.results.summary",
    "SurveyPlan": "marls_agents.results.survey_plan",
    "UCBGVI": "marls_agents.learners.ucb_gvi.learner",
    "VDN": "marls_agents.baselines.deep.q_learning",
    "ceiling": "marls_agents.planners.hidden.ceilings",
    "compare": "marls_agents.experiments.comparison",
    "demonstrate": "marls_agents.experiments.running.demonstrations",
    "evaluate": "marls_agents.planners.evaluation",
    "evaluate_controller": "marls_agents.control.acting",
    "evaluate_policy": "marls_agents.experiments.running.policy_evaluation",
    "exact": "marls_agents.planners.exact",
    "export": "marls_agents.outputs.exports.formats",
    "gpo": "marls_agents.planners.gpo",
    "lawnmower": "marls_agents.baselines.lawnmower",
    "learn": "marls_agents.run",
    "likeliest_run": "marls_agents.results.runs",
    "load": "marls_agents.results.plan",
    "plan": "marls_agents.planners.plan",
    "plan_by_team_size": "marls_agents.planners.team_size",
    "plan_for_goal": "marls_agents.planners.goal",
    "read_study": "marls_agents.experiments.study",
    "replan": "marls_agents.planners.replan",
    "sb3_vec_env": "marls_agents.baselines.trainers",
    "simulate": "marls_agents.run",
    "solve": "marls_agents.run",
    "suite_values": "marls_agents.experiments.running.suites",
    "write_report": "marls_agents.outputs.report.plan_page",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(globals(), _HOMES)
