"""Released names, with their signatures, fields and documented members."""

import dataclasses
import importlib
import inspect

import pytest
from gymnasium import Env
from gymnasium.vector import VectorEnv
from pettingzoo import ParallelEnv

import marls_agents as agents
import marls_envs as envs
from marls_agents.learners.regret import RegretLog
from marls_envs import inputs
from marls_envs.inputs.problems import build_problem
from marls_envs.render import Viewer
from marls_envs.tasks.greedy_trap import greedy_trap
from tests.released.pinning import Growing, Including, Parameters

EXPORTED = {
    "marls_envs": """Briefing CentralEnv Counterexample Coverage FacilityLocation Frame GridMap
        InformationGain OneAgentEnv Reward Scene SetFunction TeamEnv TeamMDP TeamVectorEnv TooLargeError
        check_submodular env make make_mdp parallel_env""",
    "marls_envs.inputs": """Distances Graph InputError InputWarning Member Points Scen Scenario coarsen
        load_scenario parse_ascii_map read_distances read_graph read_map read_points read_scen""",
    "marls_envs.tasks": "TASKS drone_coverage facility_placement map_exploration",
    "marls_envs.render": "MODES Viewer",
    "marls_agents": """CentralPPO EachAlone Evaluation IPPO Method OneStepGreedy Plan Policy RandomTeam UCBGVI
        compare evaluate evaluate_controller exact export gpo likeliest_run load plan plan_by_team_size
        write_report""",
    "marls_agents.exports": "Run check_exportable export likeliest_run random_run",
    "marls_agents.experiments.report": "comparison_report write_report",
}
PATHS = [
    *(f"{package}.{name}" for package, names in EXPORTED.items() for name in names.split()),
    "marls_envs.compiled.kernel",
    "marls_envs.inputs.problems.build_problem",
    "marls_envs.rewards.base.Sizes",
    "marls_envs.tasks.corridor.corridor",
    "marls_envs.tasks.greedy_trap.greedy_trap",
    "marls_agents.baselines.frontier.nearest_frontier",
    "marls_agents.learners.regret.RegretLog",
    "marls_agents.summary.summarise",
]
NEED_TORCH = {"IPPO", "CentralPPO"}
BASES = ValueError, UserWarning, tuple, envs.Reward, Env, VectorEnv, ParallelEnv


def env():
    return envs.make("DroneCoverage-v0", n_agents=2, horizon=3)


def on_one_state(reward):
    return envs.TeamMDP([[[1.0]]], [0], 2, reward).reward


def comparison():
    return agents.compare(["random"], ["coverage-tiny"], seeds=1, workers=0)


class Nothing(envs.Reward):
    def values(self, step, rows, memory=None):
        return 0.0 * rows[:, 0]


REWARD = """arguments default_samples dual fit fitted gains_effort kind marginals mean_gains n_choices n_items
    n_rows new_memory pricing_effort rows scale sightings sites sizes subteam values varies_by_step"""
ENV = "action_masks action_space close mdp metadata observation_space render render_mode reset step"
METHOD = "act episodes given learn predict"

# An instance, and its documented members other than fields. A key in lower case is a result whose
# class is not released by name.
MEMBERS = {
    "CentralEnv": (lambda: envs.CentralEnv(env().mdp), ENV),
    "CentralPPO": (lambda: agents.CentralPPO(env()), f"{METHOD} load save seed settings"),
    "Coverage": (lambda: env().mdp.reward, f"{REWARD} cumulative table weights weights_at"),
    "EachAlone": (lambda: agents.EachAlone(env()), f"{METHOD} policy"),
    "Evaluation": (lambda: agents.Evaluation(0.0, 0.0, [0.0]), "of_prefixes"),
    "FacilityLocation": (
        lambda: on_one_state(envs.FacilityLocation([[1.0]])),
        f"{REWARD} resolution table weights weights_at",
    ),
    "Frame": (envs.Frame, "around distances to_input to_plane unit"),
    "Graph": (lambda: inputs.read_graph("roads.csv"), "distances"),
    "GridMap": (lambda: inputs.read_map("office.txt"), "cell_size cells centres positions"),
    "IPPO": (lambda: agents.IPPO(env()), f"{METHOD} load policy save seed settings"),
    "InformationGain": (lambda: on_one_state(envs.InformationGain([[1.0]], 1.0)), REWARD),
    "Method": (lambda: agents.Method("gpo"), "check edition factory label path"),
    "OneAgentEnv": (lambda: envs.OneAgentEnv(env().mdp), f"{ENV} agent"),
    "OneStepGreedy": (lambda: agents.OneStepGreedy(env()), METHOD),
    "Plan": (lambda: agents.gpo(greedy_trap()), "certified save"),
    "Points": (lambda: inputs.read_points("homes.csv"), "__len__"),
    "Policy": (lambda: agents.Policy([[[0]]]), "act actions compact shape"),
    "RandomTeam": (lambda: agents.RandomTeam(env()), METHOD),
    "RegretLog": (lambda: RegretLog(greedy_trap()), "__call__ curves optimum regret values"),
    "Reward": (lambda: on_one_state(Nothing()), REWARD),
    "Scenario": (lambda: inputs.Scenario("coverage"), "files n_agents on_grid"),
    "Scene": (lambda: env().mdp.scene, "position_of state_at"),
    "SetFunction": (lambda: on_one_state(envs.SetFunction(lambda pairs: 0.0)), REWARD),
    "TeamEnv": (
        env,
        f"""{ENV} action_spaces aec agents briefing encoding max_cycles observation_spaces possible_agents
        state state_space vector""",
    ),
    "TeamMDP": (
        greedy_trap,
        "alike_agents dynamics horizon n_actions n_agents n_states reward scene sizes starts subteam",
    ),
    "TeamVectorEnv": (
        lambda: env().vector(2),
        f"{ENV} num_envs single_action_space single_observation_space",
    ),
    "UCBGVI": (
        lambda: agents.UCBGVI(env()),
        """details env episodes last_return learn load mode observe played policy predict save seed settings
        starts""",
    ),
    "Viewer": (lambda: Viewer(env().mdp, "ansi"), "close render reset step"),
    "build_problem()": (lambda: build_problem(inputs.Scenario("coverage")), "inputs mdp notes"),
    "compare()": (comparison, "curve done failures methods notes references reused rows runs tasks"),
    "compare().rows()[0]": (
        lambda: comparison().rows()[0],
        "episodes given method reach runs seconds share_of_bound share_of_gpo task value",
    ),
    "compare().rows()[0].value": (lambda: comparison().rows()[0].value, "centre high low"),
    "env.encoding()": (lambda: env().encoding("features"), "each"),
    "exact()": (lambda: agents.exact(greedy_trap()), "value"),
    "log.regret()": (lambda: RegretLog(greedy_trap()).regret(), "high low"),
    "mdp.dynamics": (lambda: greedy_trap().dynamics, "matrix"),
}


def skip_without_torch(name):
    if name in NEED_TORCH:
        pytest.importorskip("stable_baselines3", reason="needs marls[baselines]")


def parameters(function):
    words = Parameters()
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not {"*", "*args"} & set(words):
            words.append("*")
        name = {each.VAR_POSITIONAL: "*args", each.VAR_KEYWORD: "**"}.get(each.kind, each.name)
        name += " (by position only)" * (each.kind is each.POSITIONAL_ONLY)
        default = getattr(each.default, "value", each.default)  # an enum's repr belongs to its library
        words.append(name if default is each.empty else f"{name}={default!r}")
    return words


def described(thing):
    if not callable(thing):
        return {"holds": Including(thing)}
    if not inspect.isclass(thing):
        return {"call": parameters(thing)}
    found = {"bases": Including(base.__name__ for base in BASES if issubclass(thing, base))}
    if not issubclass(thing, Exception):
        found["call"] = parameters(thing)
    if dataclasses.is_dataclass(thing):
        found["fields"] = Growing(field.name for field in dataclasses.fields(thing))
    elif issubclass(thing, tuple):
        found["fields"] = list(thing._fields)
    return found | {"abstract": sorted(getattr(thing, "__abstractmethods__", ()))}


@pytest.mark.parametrize("path", PATHS)
def test_name(path, pin):
    home, _, name = path.rpartition(".")
    module = importlib.import_module(home)
    assert home not in EXPORTED or name in module.__all__
    skip_without_torch(name)
    pin(path, described(getattr(module, name)))


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name, pin):
    skip_without_torch(name)
    make, names = MEMBERS[name]
    instance = make()
    members = {member: getattr(instance, member) for member in sorted(names.split())}
    methods = {member: parameters(value) for member, value in members.items() if inspect.isroutine(value)}
    pin(f"members of {name}", {"values": Including(sorted(members.keys() - methods)), "methods": methods})


@pytest.mark.parametrize("name", sorted(NEED_TORCH))
def test_settings_of_ppo(name, pin):
    """They are keywords that no signature shows."""
    skip_without_torch(name)
    learner = getattr(agents, name)
    defaults = dataclasses.asdict(learner(env()).settings)
    pin(f"settings of {name}", defaults)
    assert dataclasses.asdict(learner(env(), **defaults).settings) == defaults


@pytest.mark.parametrize(
    ("mode", "settings"),
    [
        ("practical", {"exploration": 2}),
        ("paper", {"epsilon": 0.5, "delta": 0.2, "planned_episodes": 70, "clip": True}),
    ],
)
def test_settings_of_ucb_gvi(mode, settings, pin):
    pin(f"settings of UCBGVI, {mode}", agents.UCBGVI(env(), mode=mode).settings)
    assert agents.UCBGVI(env(), mode=mode, **settings).settings.items() >= settings.items()
