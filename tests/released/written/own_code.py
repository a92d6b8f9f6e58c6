"""A user's rewards and methods. Stored runs are found by this code, so add to it and change nothing."""

import numpy as np

import marls_agents
import marls_envs
from marls_agents import UCBGVI, Policy, RandomTeam, evaluate, gpo, plan
from marls_agents.baselines.frontier import nearest_frontier
from marls_agents.dp.conduct import Conduct
from marls_agents.learners.regret import RegretLog
from marls_agents.planners.placement.fewest import fewest_sites
from marls_agents.summary import summarise
from marls_envs import Coverage, Reward, TeamMDP, inputs, tasks
from marls_envs.common.spelling import option
from marls_envs.compiled import kernel
from marls_envs.inputs.problems import build_problem
from marls_envs.render import Viewer
from marls_envs.rewards.base import Sizes
from marls_envs.tasks.corridor import corridor
from marls_envs.tasks.greedy_trap import greedy_trap


class Spread(Reward):
    """An eighth for each state that is occupied."""

    def fit(self, sizes):
        self.n_choices = 1

    def values(self, step, rows, memory=None):
        return np.array([len(set(team) - {-1}) / 8 for team in rows.tolist()])


class Halved(Coverage):
    def values(self, step, rows, memory=None):
        return super().values(step, rows, memory) / 2


def distinct(pairs):
    return len({state for state, _ in pairs}) / 8


def better_of_two(env, seed):
    mdp: TeamMDP = env.mdp
    assert isinstance(mdp, TeamMDP)
    plans = gpo(mdp, seed=seed), plan(mdp, seed=seed)
    return max(plans, key=lambda each: evaluate(mdp, each.policy).value)


class Still:
    given = "nothing"

    def __init__(self, env, seed, action=0):
        self.policy = Policy(np.full(Sizes(*env.mdp.sizes)[:3], action))


class Eager(UCBGVI):
    def __init__(self, env, seed):
        super().__init__(env, seed=seed, exploration=2)


def holding(env, seed, things):
    """Each of `things` counts in the run's key, as it would if the code named it."""
    return RandomTeam(env, seed=seed)


def through_packages(env, seed):
    assert isinstance(env, marls_envs.TeamEnv) and inputs.Scenario and tasks.TASKS
    return marls_agents.gpo(env.mdp, seed=seed)


BY_PATH = [
    *(nearest_frontier, Conduct, RegretLog, fewest_sites, summarise, option, kernel, build_problem),
    *(Viewer, Sizes, corridor, greedy_trap),
]
