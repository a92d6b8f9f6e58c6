"""Released names, with their signatures, fields and documented members."""

import dataclasses
import importlib
import inspect
import json
from functools import cached_property
from pathlib import Path

import gymnasium
import pytest
from gymnasium import Env
from gymnasium.vector import VectorEnv
from pettingzoo import ParallelEnv

import marls_agents as agents
import marls_envs as envs
from marls_agents.dp.conduct import Conduct
from marls_agents.learners.regret import RegretLog
from marls_envs import inputs, tasks
from marls_envs.inputs.problems import build_problem
from marls_envs.render import Viewer
from marls_envs.tasks.greedy_trap import greedy_trap
from marls_envs.tasks.options import AGENTS
from tests.released.names import EXPORTED_BY_PACKAGES
from tests.released.pinning import Accepted, Including, Parameters

EXPORTED = EXPORTED_BY_PACKAGES | {
    "marls_envs.render": "MODES Viewer",
    "marls_agents.exports": "Run check_exportable export likeliest_run random_run",
    "marls_agents.experiments.report": "comparison_report write_report",
}
FOR_TASKS = {
    "kinds": """Chance Choice Context Count Duration Kind Length Names Number Numbers Seed Share Speed Switch
        TeamSizes""",
    "data_kinds": "Columns Data Frames MapData Places Positions Shapes System",
    "team": "horizon_of team_size",
    "items": "check_columns_used frame_of read_items",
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
    "marls_agents.dp.conduct.Conduct",
    "marls_agents.planners.placement.fewest.fewest_sites",
    "marls_envs.common.spelling.option",
    *(f"marls_envs.tasks.{module}.{name}" for module, names in FOR_TASKS.items() for name in names.split()),
]
NEED_TORCH = dict.fromkeys(["IPPO", "CentralPPO", "MAPPO"], "stable_baselines3")
NEED_TORCH |= dict.fromkeys(["VDN", "QMIX"], "torchrl")
BASES = ValueError, UserWarning, tuple, envs.Reward, Env, VectorEnv, ParallelEnv


def env():
    return envs.make("DroneCoverage-v0", n_agents=2, horizon=3)


def on_one_state(reward):
    return envs.TeamMDP([[[1.0]]], [0], 2, reward).reward


def comparison():
    return agents.compare(["random"], ["coverage-tiny"], seeds=1, workers=0)


def task():
    return tasks.Task("fence", "", [AGENTS], build=lambda setup: greedy_trap())


def paid_once():
    return on_one_state(envs.Coverage([[1.0]], cumulative=True))


class Nothing(envs.Reward):
    def values(self, step, rows, memory=None):
        return 0.0 * rows[:, 0]


REWARD = """arguments default_samples dual fit fitted gains_effort kind marginals mean_gains n_choices n_items
    n_rows new_memory pricing_effort rows scale sightings sites sizes subteam values varies_by_step"""
ENV = "action_masks action_space close mdp metadata observation_space render render_mode reset step"
METHOD = "act episodes given learn predict"

# An instance, and documented members that its class may not show. A key in lower case is a result whose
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
    # Since 621edb5.
    "Briefing": (lambda: env().briefing, ""),
    "Conduct": (lambda: Conduct(1.0, 0.0, True), "of_table"),
    "Demonstrations": (lambda: agents.Demonstrations(*[None] * 10), ""),
    "Instances": (
        lambda: envs.Instances("coverage"),
        "__getitem__ __iter__ __len__ horizon n_actions n_agents n_places name numbers options task",
    ),
    **{
        name: (lambda name=name: getattr(agents, name)(env()), "episodes observations seed settings")
        for name in ("MAPPO", "QMIX", "VDN")
    },
    "Objective": (envs.Objective, ""),
    "Option": (lambda: AGENTS, ""),
    "RandomLogs": (lambda: agents.RandomLogs(env()), "episodes given"),
    "Rules": (envs.Rules, ""),
    "Sensing": (lambda: envs.Sensing.of(env().mdp.reward), ""),
    "Setup": (lambda: task().setup({}), "__contains__ __getitem__ given is_instance notes pinned"),
    "Study": (agents.Study, ""),
    "Summary": (lambda: agents.gpo(greedy_trap()).summary(), ""),
    "Task": (task, ""),
    "plan.score": (lambda: agents.gpo(greedy_trap()).score, ""),
    "reward.item_table()": (lambda: paid_once().item_table(), ""),
    "reward.sightings()": (lambda: paid_once().sightings(), ""),
    "summary.team[0]": (lambda: agents.gpo(greedy_trap()).summary().team[0], ""),
    "evaluate_policy()": (
        lambda: agents.evaluate_policy(env(), agents.gpo(env().mdp).policy, bounds=False),
        "",
    ),
}


def skip_without_torch(name):
    if name in NEED_TORCH:
        pytest.importorskip(NEED_TORCH[name], reason="needs marls[baselines]")


def parameters(function):
    words = Parameters()
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not {"*", "*args"} & set(words):
            words.append("*")
        name = {each.VAR_POSITIONAL: "*args", each.VAR_KEYWORD: "**"}.get(each.kind, each.name)
        name += " (by position only)" * (each.kind is each.POSITIONAL_ONLY)
        default = getattr(each.default, "value", each.default)  # an enum's repr belongs to its library
        shown = "<function>" if inspect.isfunction(default) else repr(default)
        words.append(name if default is each.empty else f"{name}={shown}")
    return words


def fields_of(kind):
    names = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return names or list(getattr(kind, "_fields", ()))


def attributes(owner, names):
    """A field may become a property. The order of fields is held by the class's signature."""
    return Accepted(names, lambda name: name in {*dir(owner), *fields_of(owner)} or hasattr(owner, name))


def described(thing):
    if not callable(thing):
        return {"holds": Including(thing)}
    if not inspect.isclass(thing):
        return {"call": parameters(thing)}
    found = {"bases": Including(base.__name__ for base in BASES if issubclass(thing, base))}
    if not issubclass(thing, Exception):
        found["call"] = parameters(thing)
    if dataclasses.is_dataclass(thing) or issubclass(thing, tuple):
        found["fields"] = attributes(thing, fields_of(thing))
    if issubclass(thing, tuple):
        found["length"] = len(thing._fields)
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
    kind, members = type(instance), {member: getattr(instance, member) for member in names.split()}
    inherited = {member for base in (tuple, Env, VectorEnv, ParallelEnv) for member in dir(base)}
    public = {member for member in {*dir(kind), *fields_of(kind)} - inherited if member[0] != "_"}
    for member in public - {*fields_of(kind)}:
        if not isinstance(getattr(kind, member), property | cached_property):
            members[member] = getattr(instance, member)
    methods = {key: parameters(value) for key, value in sorted(members.items()) if inspect.isroutine(value)}
    values = attributes(instance, sorted((public | members.keys()) - methods.keys()))
    pin(f"members of {name}", {"values": values, "methods": methods})


def test_modules_for_tasks(pin):
    from marls_envs.tasks import data_kinds, kinds, options

    assert isinstance(options.HORIZON.kind, kinds.Count) and isinstance(options.MAP.kind, data_kinds.MapData)
    shared = importlib.import_module("marls_envs.tasks.options")
    names = [name for name in dir(shared) if isinstance(getattr(shared, name), tasks.Option)]
    pin("shared options", {name: getattr(shared, name).name for name in names})
    pin("headings of options", [shared.FILES, shared.TEAM, shared.MISSION, shared.GENERATED])


def test_scenario_keys(pin, marls):
    """Which task takes which is held by the signatures of the builders."""

    def is_key(key):
        Path("job.yaml").write_text(json.dumps({"task": "coverage", key: 1}))
        try:
            return inputs.load_scenario("job.yaml").task == "coverage"
        except ValueError as error:  # a known key may refuse this value
            return "unknown key" not in str(error)

    flags = [word[2:].replace("-", "_") for word in marls("plan --help").split() if word.startswith("--")]
    assert is_key("agents") and not is_key("no_such_key")
    pin("scenario keys", Accepted(sorted({*flags, "n_agents"}), is_key))


def test_environment_ids(pin):
    pin(
        "environment ids", Including(sorted(name for name in gymnasium.registry if name.startswith("marls/")))
    )


@pytest.mark.parametrize("name", sorted(NEED_TORCH))
def test_settings_of_a_network(name, pin):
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
