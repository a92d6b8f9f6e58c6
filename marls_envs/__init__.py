"""Problems for teams whose work overlaps: the model, rewards and environments."""

from marls_envs.api.central import CentralEnv
from marls_envs.api.one_agent import OneAgentEnv
from marls_envs.api.parallel import Briefing, TeamEnv
from marls_envs.api.registry import env, make, make_mdp, parallel_env, register
from marls_envs.api.vector import TeamVectorEnv
from marls_envs.limits import TooLargeError
from marls_envs.model.geometry import Frame, GridMap
from marls_envs.model.mdp import TeamMDP
from marls_envs.model.scene import Scene
from marls_envs.rewards.base import Reward
from marls_envs.rewards.checker import Counterexample, check_submodular
from marls_envs.rewards.coverage import Coverage
from marls_envs.rewards.facility import FacilityLocation
from marls_envs.rewards.information import InformationGain
from marls_envs.rewards.set_function import SetFunction

__all__ = [
    "Briefing",
    "CentralEnv",
    "Counterexample",
    "Coverage",
    "FacilityLocation",
    "Frame",
    "GridMap",
    "InformationGain",
    "OneAgentEnv",
    "Reward",
    "Scene",
    "SetFunction",
    "TeamEnv",
    "TeamMDP",
    "TeamVectorEnv",
    "TooLargeError",
    "check_submodular",
    "env",
    "make",
    "make_mdp",
    "parallel_env",
]

register()
