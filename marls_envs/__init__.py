"""Problems for teams whose work overlaps: the model, rewards and environments."""

from typing import TYPE_CHECKING

from marls_envs.api.ids import register
from marls_envs.common.lazy import lazy_names

if TYPE_CHECKING:
    from marls_envs.api.briefing import Briefing as Briefing
    from marls_envs.api.central import CentralEnv as CentralEnv
    from marls_envs.api.ids import register_task as register_task
    from marls_envs.api.one_agent import OneAgentEnv as OneAgentEnv
    from marls_envs.api.parallel import TeamEnv as TeamEnv
    from marls_envs.api.registry import env as env
    from marls_envs.api.registry import make as make
    from marls_envs.api.registry import make_mdp as make_mdp
    from marls_envs.api.registry import parallel_env as parallel_env
    from marls_envs.api.sensing import Sensing as Sensing
    from marls_envs.api.vector import TeamVectorEnv as TeamVectorEnv
    from marls_envs.beliefs.situation import GroupSituation as GroupSituation
    from marls_envs.common.limits import TooLargeError as TooLargeError
    from marls_envs.geo.geometry import Frame as Frame
    from marls_envs.geo.geometry import GridMap as GridMap
    from marls_envs.model.hidden.briefing import HiddenBriefing as HiddenBriefing
    from marls_envs.model.hidden.problem import MappingProblem as MappingProblem
    from marls_envs.model.hidden.problem import TrackingProblem as TrackingProblem
    from marls_envs.model.mdp import TeamMDP as TeamMDP
    from marls_envs.model.objective import Objective as Objective
    from marls_envs.model.reward import Reward as Reward
    from marls_envs.model.rules import Rules as Rules
    from marls_envs.model.scene import Scene as Scene
    from marls_envs.model.wording import Wording as Wording
    from marls_envs.rewards.checker import Counterexample as Counterexample
    from marls_envs.rewards.checker import check_submodular as check_submodular
    from marls_envs.rewards.coverage.reward import Coverage as Coverage
    from marls_envs.rewards.facility.reward import FacilityLocation as FacilityLocation
    from marls_envs.rewards.information import InformationGain as InformationGain
    from marls_envs.rewards.registry import register_reward as register_reward
    from marls_envs.rewards.set_function import SetFunction as SetFunction
    from marls_envs.tasks.instances import Instances as Instances

_HOMES = {
    "Briefing": "marls_envs.api.briefing",
    "CentralEnv": "marls_envs.api.central",
    "Counterexample": "marls_envs.rewards.checker",
    "Coverage": "marls_envs.rewards.coverage.reward",
    "FacilityLocation": "marls_envs.rewards.facility.reward",
    "Frame": "marls_envs.geo.geometry",
    "GridMap": "marls_envs.geo.geometry",
    "GroupSituation": "marls_envs.beliefs.situation",
    "HiddenBriefing": "marls_envs.model.hidden.briefing",
    "InformationGain": "marls_envs.rewards.information",
    "Instances": "marls_envs.tasks.instances",
    "MappingProblem": "marls_envs.model.hidden.problem",
    "Objective": "marls_envs.model.objective",
    "OneAgentEnv": "marls_envs.api.one_agent",
    "Reward": "marls_envs.model.reward",
    "Rules": "marls_envs.model.rules",
    "Scene": "marls_envs.model.scene",
    "Sensing": "marls_envs.api.sensing",
    "SetFunction": "marls_envs.rewards.set_function",
    "TeamEnv": "marls_envs.api.parallel",
    "TeamMDP": "marls_envs.model.mdp",
    "TeamVectorEnv": "marls_envs.api.vector",
    "TooLargeError": "marls_envs.common.limits",
    "TrackingProblem": "marls_envs.model.hidden.problem",
    "Wording": "marls_envs.model.wording",
    "check_submodular": "marls_envs.rewards.checker",
    "env": "marls_envs.api.registry",
    "make": "marls_envs.api.registry",
    "make_mdp": "marls_envs.api.registry",
    "parallel_env": "marls_envs.api.registry",
    "register_reward": "marls_envs.rewards.registry",
    "register_task": "marls_envs.api.ids",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_names(globals(), _HOMES)

register()
